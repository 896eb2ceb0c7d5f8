"""Starting a measurement in a fresh process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from typing import Any

from cellca_jax.errors import CellcaError


def hold_to_cores(first: int, count: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[first : first + count])


def run_python(*arguments: str, cache: str = "off", variables: Mapping[str, str] = {}) -> tuple[str, float]:
    """The output of a fresh Python, and the seconds from its start to its end."""
    environment = {**os.environ, "CELLCA_CACHE": cache, **variables}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        last = (done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1]
        raise CellcaError(f"A measurement failed: {last}. Try --quick, or other parts with --only.")
    return done.stdout, time.perf_counter() - start


def probe(
    name: str, cores: int = 1, first_core: int = 0, variables: Mapping[str, str] = {}, **settings: object
) -> dict[str, Any]:
    """Call a function of `probes`, with no compiled code at hand."""
    call = name, str(first_core), str(cores), json.dumps(settings)
    output, _ = run_python("-m", "cellca_jax.benchmark.probes", *call, variables=variables)
    return dict(json.loads(output.splitlines()[-1]))
