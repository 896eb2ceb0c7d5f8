"""`cellca doctor`: what is installed, and whether each device gives the right numbers."""

import platform
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import xarray as xr

from cellca_jax import nvidia
from cellca_jax.api.running import simulate
from cellca_jax.benchmark.machine import processor
from cellca_jax.devices import devices, first_line, free_bytes
from cellca_jax.ensemble.executing import hardware
from cellca_jax.model.scenarios import Box, Disc, Scenario
from cellca_jax.runtime.disk_cache import enable_disk_cache
from cellca_jax.version import __version__

_PACKAGES = ("jax", "jaxlib", "jax-cuda12-plugin", "jax-cuda13-plugin", "numpy", "xarray")
DAYS, _REPLICAS = 3, 16
_ALLOWANCE, _STANDARD_ERRORS = 0.03, 4


class Reference(NamedTuple):
    """The last day of an ensemble of the C program."""

    scenario: Scenario
    engine: str
    replicas: int
    mean_and_sd: Mapping[str, tuple[float, float]]


REFERENCES = {
    "disc": Reference(
        Disc(radius=630, density=8080.808, cell_area=120),
        "cells",
        48,
        {
            "cell_count": (63054.1, 400.5),
            "colony_area": (8.67896e6, 5.491e4),
            "median_cell_area": (69.4984, 0.2538),
        },
    ),
    "box": Reference(
        Box(),
        "squares",
        200,
        {"cell_count": (1339.7, 62.59), "colony_area": (142560, 0), "median_cell_area": (72.3752, 2.833)},
    ),
}


class Check(NamedTuple):
    subject: str
    passed: bool
    finding: str

    def __str__(self) -> str:
        return f"{'ok' if self.passed else 'FAILED':<7}{self.subject}: {self.finding}"


@dataclass(repr=False)
class Checkup:
    """Print it for a report that can be pasted into a bug report."""

    facts: dict[str, str]
    checks: list[Check] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    def __repr__(self) -> str:
        failed = sum(not check.passed for check in self.checks)
        verdict = f"{failed} of {len(self.checks)} checks failed." if failed else "All checks passed."
        facts = [f"{name + ':':<10}{fact}" for name, fact in self.facts.items()]
        return "\n".join([*facts, "", *map(str, self.checks), "", verdict])


def _installed() -> str:
    found = [f"cellca_jax {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        try:
            found.append(f"{name} {version(name)}")
        except PackageNotFoundError:
            continue
    return ", ".join(found)


def _cache() -> str:
    if (folder := enable_disk_cache()) is None:
        return "none of our own; it is off, JAX has another, or its folder is not private or not writable"
    megabytes = sum(entry.stat().st_size for entry in folder.iterdir()) / 1e6
    # A report is made public, and the home folder names its owner.
    shown = "~" / folder.relative_to(Path.home()) if folder.is_relative_to(Path.home()) else folder
    return f"{shown}, {megabytes:.0f} MB"


def _facts() -> dict[str, str]:
    memory = psutil.virtual_memory()
    gpus = [f"{gpu.device_kind}, {free_bytes(gpu) / 1e9:.1f} GB usable" for gpu in devices().gpus]
    return {
        "Versions": _installed(),
        "System": platform.platform(),
        "CPU": f"{processor()}, {hardware.core_count()} cores",
        "Memory": f"{memory.total / 1e9:.1f} GB, {hardware.host_memory() / 1e9:.1f} GB usable",
        "GPU": "; ".join(gpus) or f"none, since {hardware.why_no_usable_gpu()}",
        "Cache": _cache(),
    }


def _agreement(subject: str, result: xr.Dataset, reference: Reference) -> Check:
    deviations, passed = {}, True
    for name, (mean, sd) in reference.mean_and_sd.items():
        found = float(result[name].isel(time=-1).mean(skipna=False))
        error = sd * np.sqrt(1 / reference.replicas + 1 / _REPLICAS)
        deviations[name] = found / mean - 1
        passed &= bool(abs(found - mean) <= _ALLOWANCE * mean + _STANDARD_ERRORS * error)
    listed = ", ".join(f"{name} {deviation:+.1%}" for name, deviation in deviations.items())
    return Check(f"{subject}, against the reference", passed, listed)


def _checks(subject: str, reference: Reference, device: str) -> list[Check]:
    results, seconds = [], []
    try:
        for _ in range(2):
            start = time.perf_counter()
            results.append(
                simulate(
                    reference.scenario,
                    engine=reference.engine,
                    device=device,
                    replicas=_REPLICAS,
                    days=DAYS,
                    seed=1,
                    maps="none",
                    progress=False,
                )
            )
            seconds.append(time.perf_counter() - start)
    except Exception as error:  # Whatever goes wrong belongs in the report.
        return [Check(subject, False, f"{type(error).__name__}: {first_line(error)}")]
    is_same = results[0].equals(results[1])
    replay = (
        f"{'the same' if is_same else 'other'} numbers; {seconds[0]:.2f} s at first, then {seconds[1]:.2f} s"
    )
    return [_agreement(subject, results[0], reference), Check(f"{subject}, run again", is_same, replay)]


def doctor(show: Callable[[str], object] | None = None) -> Checkup:
    """Describe this installation, and run two short ensembles on the CPU, and on the GPUs if there are any.

    Each must agree with reference values, within 3% and four standard errors, and must give exactly the
    same numbers when it runs again. `.passed` says whether all did.

    Args:
        show: Called with a line before each ensemble, as in `show=print`.
    """
    checkup, has_gpu = Checkup(_facts()), bool(hardware.usable_gpus())
    if not has_gpu and nvidia.has_card():
        checkup.checks.append(
            Check("gpu", False, f"the card is not used, since {hardware.why_no_usable_gpu()}")
        )
    for device in ("cpu", "gpu")[: 1 + has_gpu]:
        for name, reference in REFERENCES.items():
            subject = f"{device}, {name} on {reference.engine}"
            if show:
                show(f"Checking {subject} ...")
            checkup.checks += _checks(subject, reference, device)
    return checkup
