"""The benchmark's tables. Each function's docstring is its table's caption."""

import importlib.util
import math
import os
import tempfile
from collections.abc import Callable, Iterable
from statistics import median
from typing import Any

from cellca_jax.benchmark import oracle
from cellca_jax.benchmark.fresh_python import time_python
from cellca_jax.benchmark.gpu_parts import gpu, layouts
from cellca_jax.benchmark.launch import Findings, Probe, in_turns, measure
from cellca_jax.ensemble.executing.hardware import core_count
from cellca_jax.model.scenarios import SCENARIOS

Rows = list[dict[str, Any]]

# For the JAX engines, and for sequential code.
_REPLICAS = {"colony": (8, 1), "box": (16, 4), "disc": (4, 1), "sheet": (8, 2), "scratch": (8, 2)}
_EXAMPLES = (
    "turnover",
    "competition",
    "wound",
    "persistent",
    "spreading",
    "adder",
    "washout",
    "round",
    "steered",
    "medium",
    "nutrient",
    "necrosis",
)
_REFERENCE_DISC = {"radius": 630, "density": 8080.808, "cell_area": 120}
_QUICK_DAYS = 0.5
_ROUNDS = 5


def _ensemble(scenario: str, quick: bool, replicas: int, cores: int = 1, **options: object) -> Probe:
    settings = {"scenario": scenario, "fields": {}, "replicas": replicas, "workers": cores, **options}
    return Probe("ensemble", settings | ({"days": _QUICK_DAYS} if quick else {}), cores)


def _compared(probes: Iterable[Probe], quick: bool) -> list[Findings]:
    return [found for (found,) in in_turns([[probe] for probe in probes], 1 if quick else _ROUNDS)]


def _has_sequential() -> bool:
    return importlib.util.find_spec("numba") is not None


def _engine_rows(scenario: str, quick: bool) -> Rows:
    (many, few), probes = _REPLICAS[scenario], {}
    if scenario in oracle.SCENARIOS and oracle.compiler():
        days = _QUICK_DAYS if quick else SCENARIOS[scenario].default_days
        probes["oracle.c"] = Probe("c_program", {"scenario": scenario, "days": days, "replicas": few})
    if _has_sequential():
        probes["sequential"] = _ensemble(scenario, quick, few, engine="sequential")
    probes |= {engine: _ensemble(scenario, quick, many, engine=engine) for engine in ("squares", "cells")}
    findings = dict(zip(probes, _compared(probes.values(), quick), strict=True))
    pace = {engine: found["cell_steps"] / found["warm"] for engine, found in findings.items()}
    return [
        {
            "scenario": scenario,
            "engine": engine,
            "replicas": found["runs"],
            "cold (s)": found.get("cold", math.nan),
            "warm (s)": found["warm"],
            "10⁶ cell-steps/s": pace[engine] / 1e6,
            "peak (MB)": found.get("memory", math.nan),
            **{
                f"over {name}": pace[engine] / pace.get(name, math.nan) for name in ("sequential", "oracle.c")
            },
            **({"device (MB)": found["device_memory"]} if found.get("device_memory") else {}),
        }
        for engine, found in findings.items()
    ]


def engines(quick: bool) -> Rows:
    """One core. Ratios are of warm cell-steps per second, and need the `reference` extra and a C compiler."""
    return [row for scenario in _REPLICAS for row in _engine_rows(scenario, quick)]


def rules(quick: bool) -> Rows:
    """The examples that have a reference ensemble, on one core. Ratios are of warm cell-steps per second."""
    rows = []
    for name in _EXAMPLES:
        counts = {"cells": 8} | ({"sequential": 1} if _has_sequential() else {})
        probes = (
            _ensemble("colony", quick, count, engine=engine, example=name) for engine, count in counts.items()
        )
        found = dict(zip(counts, _compared(probes, quick), strict=True))
        pace = {engine: one["cell_steps"] / one["warm"] for engine, one in found.items()}
        rows.append(
            {
                "example": name,
                "8 replicas on cells, cold (s)": found["cells"]["cold"],
                "warm (s)": found["cells"]["warm"],
                "sequential, 10⁶ cell-steps/s": pace.get("sequential", math.nan) / 1e6,
                "cells over it": pace["cells"] / pace.get("sequential", math.nan),
            }
        )
    return rows


def spheroid(quick: bool) -> Rows:
    """One replica of the example necrosis in domains of three sizes, on one core."""
    cubes = (17, 35) if quick else (17, 35, 75)
    sizes = [{"radius": 1060 * side / 75, "width": 40 * side} for side in cubes]
    probes = [_ensemble("spheroid", quick, 1, example="necrosis", fields=one) for one in sizes]
    findings = [measure(probe, rounds=1) for probe in probes]
    return [
        {
            "cubes": side**3,
            "first cells": int(found["cells"]),
            "cold (s)": found["cold"],
            "warm (s)": found["warm"],
            "peak (MB)": found["memory"],
            "warm time over the last row's": found["warm"] / before["warm"] if before else math.nan,
        }
        for side, found, before in zip(cubes, findings, [{}, *findings], strict=False)
    ]


def step(quick: bool) -> Rows:
    """The public step under `jit` and `vmap`, on the reference disc and one core."""
    days = _QUICK_DAYS if quick else 3
    engines = {"sequential": 1} if _has_sequential() else {}
    probes = {
        f"simulate, {engine}": _ensemble(
            "disc", False, count, engine=engine, fields=_REFERENCE_DISC, days=days
        )
        for engine, count in (engines | {"cells": 8}).items()
    }
    for layout, count in (("cells", 8), ("squares", 1)):
        settings = {"layout": layout, "fields": _REFERENCE_DISC, "days": days, "replicas": count}
        probes[f"System, {layout}"] = Probe("public_step", settings)
    findings = dict(zip(probes, _compared(probes.values(), quick), strict=True))
    each = {name: found["warm"] / found["runs"] for name, found in findings.items()}
    return [
        {
            "run": name,
            "replicas": found["runs"],
            "cold (s)": found["cold"],
            "warm, per replica (s)": each[name],
            "peak (MB)": found["memory"],
            "speed over sequential": each.get("simulate, sequential", math.nan) / each[name],
            "time over simulate": each[name] / each["simulate, cells"],
        }
        for name, found in findings.items()
    ]


def gradient(quick: bool) -> Rows:
    """A Jacobian of `core.expected`, against as many replicas of `simulate`, on one core."""
    rows, three = [], ["gamma_max", "alpha", "v_max"]
    for scenario, fields, days, replicas, names in (
        ("disc", {"radius": 315}, 2, 8, [*three, "a0", "m", "sigma", "f_min"]),
        ("disc", {"radius": 315}, 2, 32, ["v_max"]),
        ("colony", {}, 10, 4, three),
    ):
        last = _QUICK_DAYS if quick else days
        run = {"scenario": scenario, "fields": fields, "days": last, "replicas": replicas, "names": names}
        probes = [
            Probe("jacobian", run),
            _ensemble(
                scenario, quick, replicas * (2 * len(names) + 1), fields=fields, days=last, every=last / 2
            ),
        ]
        paired, plain = _compared(probes, quick)
        rows.append(
            {
                "scenario": scenario,
                "values": len(names),
                "runs": paired["runs"],
                "cold (s)": paired["cold"],
                "warm (s)": paired["warm"],
                "time over simulate": paired["warm"] / plain["warm"],
            }
        )
    return rows


def cores(quick: bool) -> Rows:
    """32 colonies per core, warm. Two processes that share nothing show the most that two cores can give."""
    alone = _ensemble("colony", quick, 32)
    ways = {"one core": [alone]}
    if core_count() > 1:
        ways["two cores"] = [_ensemble("colony", quick, 64, cores=2)]
        ways["two processes"] = [alone, alone._replace(first_core=1)]
    turns = in_turns(list(ways.values()), 1 if quick else _ROUNDS)
    pace = {
        name: sum(one["runs"] / one["warm"] for one in turn) for name, turn in zip(ways, turns, strict=True)
    }
    return [
        {
            "run": name,
            "colonies/s": one,
            "speed-up": one / pace["one core"],
            "share of two processes": one / pace.get("two processes", math.nan),
        }
        for name, one in pace.items()
    ]


def replicas(quick: bool) -> Rows:
    """Ten times the replicas."""
    rows = []
    for scenario, few in (("colony", 4), ("box", 32)):
        found = _compared((_ensemble(scenario, quick, count) for count in (few, 10 * few)), quick)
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
    radii = [(500 if quick else 3200) * factor for factor in (1, 10**0.5)]
    found = _compared((_ensemble("disc", quick, 1, fields={"radius": radius}) for radius in radii), quick)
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
    commands: dict[str, list[str]] = {"auto, empty cache": [], "auto, second time": []} | (
        {"sequential": ["--engine", "sequential"]} if _has_sequential() else {}
    )
    commands["auto, second time, one colony for no time"] = ["--days", "0", "--replicas", "1"]
    times: dict[str, list[float]] = {name: [] for name in commands}
    run = ["-m", "cellca_jax", "run", "colony", "--seed", "1", "--workers", "2"]
    run += ["--days", str(_QUICK_DAYS)] * quick
    for _ in range(1 if quick else 3):
        with tempfile.TemporaryDirectory() as folder:
            for name, flags in commands.items():
                out, cache = (os.path.join(folder, part) for part in (name, "cache"))
                times[name].append(time_python(*run, *flags, "--out", out, cache=cache))
    seconds = {name: median(found) for name, found in times.items()}
    baseline = seconds.get("sequential", math.nan)
    *whole, trivial = ({"run": name, "time (s)": time} for name, time in seconds.items())
    asking = min(time_python("-m", "cellca_jax", "--help") for _ in range(3))
    ratios = [
        row | {"over sequential": baseline / time} for row, time in zip(whole, seconds.values(), strict=False)
    ]
    return [*ratios, trivial, {"run": "cellca --help", "time (s)": asking}]


def outside(quick: bool) -> Rows:
    """What a further replica adds to all of `cellca run`, with its files, on one core."""
    rows = []
    for scenario, added in (("colony", 64), ("box", 1024)):
        added, days = (16, _QUICK_DAYS) if quick else (added, SCENARIOS[scenario].default_days)
        probes = {"ours": Probe("command", {"scenario": scenario, "days": days, "replicas": added})}
        if oracle.compiler():
            settings = {"scenario": scenario, "days": days, "replicas": _REPLICAS[scenario][1]}
            probes["oracle.c"] = Probe("c_program", settings)
        findings = dict(zip(probes, _compared(probes.values(), quick), strict=True))
        pace = {name: found["cell_steps"] / found["warm"] for name, found in findings.items()}
        rows.append(
            {
                "scenario": scenario,
                "per replica (ms)": 1e3 * findings["ours"]["warm"] / added,
                "10⁶ cell-steps/s": pace["ours"] / 1e6,
                "over oracle.c": pace["ours"] / pace.get("oracle.c", math.nan),
            }
        )
    return rows


def tracking(quick: bool) -> Rows:
    """What `--track` costs, warm."""
    rows = []
    runs = [
        ("colony", "cells", 4),
        ("box", "squares", 16),
        ("colony", "squares", 2),
        ("colony", "sequential", 1),
    ]
    for scenario, engine, count in runs[: 3 + _has_sequential()]:
        probes = (_ensemble(scenario, quick, count, engine=engine, track=track) for track in (False, True))
        plain, tracked = (found["warm"] for found in _compared(probes, quick))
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
        vary = {"alpha": f"1.29:1.31:{points}"}
        plain, swept = _compared(
            [_ensemble(scenario, quick, 2 * points), _ensemble(scenario, quick, 2, vary=vary)], quick
        )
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
    found = measure(Probe("division_fit", {"starts": 2 if quick else 8}))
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
        settings = {"points": points, "replicas": 10, "days": _QUICK_DAYS if quick else 15}
        found = measure(Probe("long_sweep", settings, core_count()))
        rows.append({"runs": 10 * points, "time (s)": found["seconds"], "peak (MB)": found["memory"]})
    return rows


PARTS: dict[str, Callable[[bool], Rows]] = {
    part.__name__: part
    for part in (
        engines,
        rules,
        spheroid,
        step,
        gradient,
        cores,
        replicas,
        size,
        process,
        outside,
        tracking,
        sweep,
        fit,
        memory,
        gpu,
        layouts,
    )
}
