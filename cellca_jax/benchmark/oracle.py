"""The fastest sequential code at hand: the C program that made the reference ensembles."""

import os
import shutil
import subprocess
import tempfile
import time
from functools import partial
from importlib import resources
from pathlib import Path

from cellca_jax.benchmark.launch import hold_to_cores

SCENARIOS = ("colony", "box")


def _build(folder: Path) -> Path | None:
    compiler, program = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None), folder / "oracle"
    if compiler is None:
        return None
    with resources.as_file(resources.files(__package__) / "oracle.c") as source:
        for tuning in (["-march=native"], []):  # Not every compiler knows that flag.
            line = [compiler, "-O3", *tuning, "-o", str(program), str(source), "-lm"]
            if not subprocess.run(line, capture_output=True).returncode:
                return program
    return None


def _run(program: Path, scenario: str, days: float, replicas: int) -> tuple[float, float]:
    line = [str(program), f"scenario={scenario}", f"days={days}", f"replicas={replicas}", "quiet=1", "seed=1"]
    hold = partial(hold_to_cores, 0, 1) if os.name == "posix" else None
    start = time.perf_counter()
    done = subprocess.run(line, capture_output=True, text=True, check=True, preexec_fn=hold)
    return float(done.stderr.split()[-1]), time.perf_counter() - start


def measure(scenario: str, days: float, replicas: int) -> tuple[float, float] | None:
    """Cell-steps and seconds of so many added replicas, timed from outside; None without a C compiler."""
    with tempfile.TemporaryDirectory() as folder:
        program = _build(Path(folder))
        if program is None:
            return None
        one, more = (_run(program, scenario, days, count) for count in (1, 1 + replicas))
    return more[0] - one[0], more[1] - one[1]
