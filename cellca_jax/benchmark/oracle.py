"""The fastest sequential code at hand: the C program that made the reference ensembles."""

import os
import shutil
import subprocess
import time
from importlib import resources
from pathlib import Path

SCENARIOS = ("colony", "box")


def compiler() -> str | None:
    return next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)


def build(folder: Path) -> Path | None:
    """The program, unless the compiler fails."""
    program = folder / ("oracle.exe" if os.name == "nt" else "oracle")
    with resources.as_file(resources.files(__package__) / "oracle.c") as source:
        for tuning in (["-march=native"], []):  # Not every compiler knows that flag.
            line = [str(compiler()), "-O3", *tuning, "-o", str(program), str(source), "-lm"]
            if not subprocess.run(line, capture_output=True).returncode:
                return program
    return None


def _run(program: Path, scenario: str, days: float, replicas: int) -> tuple[float, float]:
    line = [str(program), f"scenario={scenario}", f"days={days}", f"replicas={replicas}", "quiet=1", "seed=1"]
    start = time.perf_counter()
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    return float(done.stderr.split()[-1]), time.perf_counter() - start


def added(program: Path, scenario: str, days: float, replicas: int) -> tuple[float, float]:
    """The cell-steps and the seconds of so many added replicas, timed from outside."""
    one, more = (_run(program, scenario, days, count) for count in (1, 1 + replicas))
    return more[0] - one[0], more[1] - one[1]
