"""Running a fresh Python, with a cache of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping

from cellca_jax.errors import CellcaError


def environment(cache: str, variables: Mapping[str, str]) -> dict[str, str]:
    # Several probes may share a GPU.
    found = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ, "CELLCA_CACHE": cache, **variables}
    found.pop("JAX_COMPILATION_CACHE_DIR", None)
    return found


def failure(errors: str, status: int) -> CellcaError:
    last = (errors.strip() or f"exit status {status}").splitlines()[-1]
    return CellcaError(f"A measurement failed: {last}. Try --quick, or other parts with --only.")


def time_python(*arguments: str, cache: str = "off") -> float:
    """The seconds from the start of a fresh Python to its end."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], env=environment(cache, {}), capture_output=True, errors="replace"
    )
    if done.returncode:
        raise failure(done.stderr, done.returncode)
    return time.perf_counter() - start
