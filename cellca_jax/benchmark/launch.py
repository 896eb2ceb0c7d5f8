"""Starting a measurement in a fresh process."""

import json
import os
import subprocess
import sys
import time
from typing import Any

from cellca_jax.errors import CellcaError


def run_python(*arguments: str, cache: str = "off") -> tuple[str, float]:
    """The output of a fresh Python, and the seconds from its start to its end."""
    environment = {**os.environ, "CELLCA_CACHE": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        last = (done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1]
        raise CellcaError(f"A measurement failed: {last}. Try --quick, or other parts with --only.")
    return done.stdout, time.perf_counter() - start


def probe(name: str, cores: int = 1, **settings: Any) -> dict[str, Any]:
    """Call a function of `probes`, with no compiled code at hand."""
    output, _ = run_python("-m", "cellca_jax.benchmark.probes", name, str(cores), json.dumps(settings))
    return dict(json.loads(output.splitlines()[-1]))
