"""The benchmark's tables. Each function's docstring is its table's caption."""

import importlib.util
import math
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from cellca_jax.benchmark import oracle
from cellca_jax.benchmark.gpu_parts import gpu, layouts
from cellca_jax.benchmark.launch import probe, run_python
from cellca_jax.ensemble.hardware import core_count
from cellca_jax.model.scenarios import SCENARIOS

Rows = list[dict[str, Any]]

_REPLICAS = {"colony": 8, "box": 16, "disc": 4}
_QUICK_DAYS = 0.5
_THROUGHPUT_SECONDS = 15
_PACE = "10⁶ cell-steps/s"


def _ensemble(
    scenario: str, quick: bool, cores: int = 1, fields: Any = None, **options: Any
) -> dict[str, Any]:
    options = {"replicas": _REPLICAS[scenario], "workers": cores, **options}
    if quick:
        options["days"] = _QUICK_DAYS
    return probe("ensemble", cores, scenario=scenario, fields=fields or {}, **options)


def _has_sequential() -> bool:
    return importlib.util.find_spec("numba") is not None


def _engine_rows(scenario: str, quick: bool) -> Rows:
    rows = []
    days = _QUICK_DAYS if quick else SCENARIOS[scenario].default_days
    if scenario in oracle.SCENARIOS and (timed := oracle.measure(scenario, days, _REPLICAS[scenario])):
        rows.append({"engine": "oracle.c", "warm (s)": timed[1], _PACE: timed[0] / timed[1] / 1e6})
    for engine in ("sequential", "squares", "cells")[not _has_sequential() :]:
        found = _ensemble(scenario, quick, engine=engine)
        rows.append(
            {
                "engine": engine,
                "cold (s)": found["cold"],
                "warm (s)": found["warm"],
                _PACE: found["cell_steps"] / found["warm"] / 1e6,
                "peak (MB)": found["memory"],
                **({"device (MB)": found["device_memory"]} if found["device_memory"] else {}),
            }
        )
    pace = {row["engine"]: row[_PACE] for row in rows}
    first = {"scenario": scenario, "engine": "", "replicas": _REPLICAS[scenario], "cold (s)": math.nan}
    return [
        {**first, "warm (s)": math.nan, _PACE: math.nan, "peak (MB)": math.nan, **row}
        | {f"over {name}": row[_PACE] / pace.get(name, math.nan) for name in ("sequential", "oracle.c")}
        for row in rows
    ]


def engines(quick: bool) -> Rows:
    """One core. Ratios are of warm cell-steps per second, and need the `reference` extra and a C compiler."""
    return [row for scenario in _REPLICAS for row in _engine_rows(scenario, quick)]


def _colonies_per_second(processes: int, workers: int, quick: bool) -> float:
    days, seconds = (_QUICK_DAYS, 0) if quick else (SCENARIOS["colony"].default_days, _THROUGHPUT_SECONDS)
    with tempfile.TemporaryDirectory() as meeting, ThreadPoolExecutor() as threads:
        settings = {"workers": workers, "days": days, "seconds": seconds, "meeting": meeting}
        found = threads.map(
            lambda core: probe("throughput", workers, core, {}, processes=processes, **settings),
            range(processes),
        )
        return float(sum(one["pace"] for one in found))


def cores(quick: bool) -> Rows:
    """Colonies, warm. Two processes that share nothing show the most that two cores can give."""
    ways = {"one core": (1, 1), "two cores": (1, 2), "two processes": (2, 1)}
    pace = {
        name: _colonies_per_second(processes, workers, quick)
        for name, (processes, workers) in ways.items()
        if processes * workers <= core_count()
    }
    most = pace.get("two processes", math.nan)
    return [
        {
            "run": name,
            "colonies/s": one,
            "speed-up": one / pace["one core"],
            "share of two processes": one / most,
        }
        for name, one in pace.items()
    ]


def replicas(quick: bool) -> Rows:
    """Ten times the replicas."""
    rows = []
    for scenario, few in (("colony", 8), ("box", 32)):
        found = [_ensemble(scenario, quick, replicas=count) for count in (few, 10 * few)]
        rows += [
            {
                "scenario": scenario,
                "replicas": one["runs"],
                "warm (s)": one["warm"],
                "time ratio": one["warm"] / found[0]["warm"],
                "peak (MB)": one["memory"],
                "result (MB)": one["result"],
            }
            for one in found
        ]
    return rows


def size(quick: bool) -> Rows:
    """A disc with ten times the cells."""
    least = 500 if quick else 3200
    found = [
        _ensemble("disc", quick, fields={"radius": least * factor}, replicas=1) for factor in (1, 10**0.5)
    ]
    return [
        {
            "cells at the start": one["cells"],
            "warm (s)": one["warm"],
            "time ratio": one["warm"] / found[0]["warm"],
            "peak (MB)": one["memory"],
        }
        for one in found
    ]


def process(quick: bool) -> Rows:
    """The whole process of `cellca run colony` on two cores, with all its files."""
    commands = {"sequential": ["--engine", "sequential"]} if _has_sequential() else {}
    commands |= {"auto, empty cache": [], "auto, second time": []}
    with tempfile.TemporaryDirectory() as folder:
        run = ["-m", "cellca_jax", "run", "colony", "--seed", "1", "--workers", "2"]
        run += ["--days", str(_QUICK_DAYS)] * quick
        seconds = {
            name: run_python(
                *run, *flags, "--out", os.path.join(folder, name), cache=os.path.join(folder, "cache")
            )[1]
            for name, flags in commands.items()
        }
    baseline = seconds.get("sequential", math.nan)
    rows = [
        {"run": name, "time (s)": time, "over sequential": baseline / time} for name, time in seconds.items()
    ]
    asking = min(run_python("-m", "cellca_jax", "--help")[1] for _ in range(3))
    return [*rows, {"run": "cellca --help", "time (s)": asking}]


def tracking(quick: bool) -> Rows:
    """What `--track` costs, warm."""
    rows = []
    runs = [
        ("colony", "cells", 4),
        ("box", "squares", 16),
        ("colony", "squares", 2),
        ("colony", "sequential", 2),
    ]
    for scenario, engine, count in runs[: 3 + _has_sequential()]:
        plain, tracked = (
            _ensemble(scenario, quick, engine=engine, replicas=count, track=track)["warm"]
            for track in (False, True)
        )
        rows.append(
            {
                "scenario": scenario,
                "engine": engine,
                "plain (s)": plain,
                "tracked (s)": tracked,
                "ratio": tracked / plain,
            }
        )
    return rows


def sweep(quick: bool) -> Rows:
    """A sweep in small steps around the paper's values, against an ensemble of as many runs."""
    rows = []
    for scenario, points in (("colony", 8), ("box", 64)):
        plain = _ensemble(scenario, quick, replicas=2 * points)
        swept = _ensemble(scenario, quick, replicas=2, vary={"alpha": f"1.29:1.31:{points}"})
        rows.append(
            {
                "scenario": scenario,
                "runs": plain["runs"],
                "ensemble (s)": plain["warm"],
                "sweep (s)": swept["warm"],
                "ratio": swept["warm"] / plain["warm"],
            }
        )
    return rows


def fit(quick: bool) -> Rows:
    """The division fit by the L2 distance, beside the paper's method, with the same grid and starts."""
    found = probe("division_fit", starts=2 if quick else 8)
    runs = {
        "odeint in scipy.optimize": ("paper", "theirs"),
        "ours, cold": ("cold", "ours"),
        "ours, warm": ("warm", "ours"),
        "ours, warm, with intervals": ("whole", "ours"),
    }
    return [
        {"method": name, "time (s)": found[time], "speed-up": found["paper"] / found[time]}
        | dict(zip(("gamma_max", "a0", "m"), found[optimum], strict=True))
        for name, (time, optimum) in runs.items()
    ]


def memory(quick: bool) -> Rows:
    """Sweeps of the box into a folder, on all cores."""
    rows = []
    for points in (2, 20) if quick else (100, 1000):
        found = probe(
            "long_sweep", core_count(), points=points, replicas=10, days=_QUICK_DAYS if quick else 15
        )
        rows.append({"runs": 10 * points, "time (s)": found["seconds"], "peak (MB)": found["memory"]})
    return rows


PARTS: dict[str, Callable[[bool], Rows]] = {
    part.__name__: part
    for part in (engines, cores, replicas, size, process, tracking, sweep, fit, memory, gpu, layouts)
}
