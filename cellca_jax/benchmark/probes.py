"""The measurements themselves. Each runs in a process of its own, and prints JSON when it is asked.

One that can be repeated is a generator: first it tells of its cold run, and then of each warm one.
"""

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import psutil
import xarray as xr

import cellca_jax as ca
from cellca_jax.benchmark import oracle
from cellca_jax.benchmark.fresh_python import time_python
from cellca_jax.model.scenarios import SCENARIOS

_REPEAT_SECONDS, _FIRST_REPLICAS = 1.5, 16


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def _typical_time(work: Callable[[], Any]) -> float:
    """Short work is repeated. Its least time would flatter it beside long work, so the median counts."""
    times = [_timed(work)[1]]
    while sum(times) < _REPEAT_SECONDS and len(times) < 5:
        times.append(_timed(work)[1])
    return float(np.median(times))


def _peak_megabytes() -> float:
    try:
        import resource
    except ImportError:  # Windows.
        memory = psutil.Process().memory_info()
        return float(getattr(memory, "peak_wset", memory.rss) / 1e6)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _cell_steps(result: xr.Dataset) -> float:
    return float(result.cell_count.integrate("time").sum() / ca.Parameters().step_days)


def _config(name: str, fields: Mapping[str, object]) -> dict[str, object]:
    """Of a scenario or an example, with other values of the scenario's fields."""
    if name in SCENARIOS:
        return {"scenario": SCENARIOS[name](**fields)}
    given = ca.example(name)
    return given | {"scenario": cast(ca.Scenario, given["scenario"]).replace(**fields)}


def versions() -> dict[str, Any]:
    import jax

    from cellca_jax.devices import devices

    device = [*devices().gpus, *devices().cpus][0]
    return {"jax": jax.__version__, "device": device.device_kind, "platform": device.platform}


def ensemble(
    scenario: str, fields: dict[str, Any], vary: Any = None, example: str = "", **options: Any
) -> Iterator[dict[str, float]]:
    import jax

    given = _config(example or scenario, fields)
    options = {**given, "seed": 1, "progress": False, "maps": "none", "device": "cpu", **options}

    def work() -> Any:
        return ca.sweep(vary=vary, **options) if vary else ca.simulate(**options)

    result, cold = _timed(work)
    counts = result.cell_count.transpose(..., "time").values.reshape(-1, result.time.size)
    on_device = {} if result.attrs["device"] == "cpu" else jax.local_devices()[0].memory_stats() or {}
    yield {
        "runs": len(counts),
        "cold": cold,
        "cell_steps": _cell_steps(result),
        "cells": float(counts[:, 0].mean()),
        "memory": _peak_megabytes(),
        "device_memory": on_device.get("peak_bytes_in_use", 0) / 1e6,
        "result": result.nbytes / 1e6,
    }
    while True:
        yield {"warm": _typical_time(work)}


def public_step(
    layout: str, fields: dict[str, float], days: float, replicas: int
) -> Iterator[dict[str, float]]:
    """As a user would write it, with no option for the compiler."""
    import jax

    system = ca.core.System(SCENARIOS["disc"](**fields), days=days, layout=layout)

    def replica(key: jax.Array) -> jax.Array:
        def step(state: "ca.core.State", _: None) -> tuple["ca.core.State", None]:
            return system.step(state, system.values), None

        last, _ = jax.lax.scan(step, system.init(key, system.values), length=round(days / system.dt))
        return system.observe(last)["ok"]

    run, keys = jax.jit(jax.vmap(replica)), jax.random.split(jax.random.key(1), replicas)

    def work() -> None:
        if not run(keys).all():
            raise ca.LimitError("A replica outgrew its system")

    yield {"runs": replicas, "cold": _timed(work)[1], "memory": _peak_megabytes()}
    while True:
        yield {"warm": _typical_time(work)}


def jacobian(
    scenario: str, fields: dict[str, float], days: float, replicas: int, names: list[str]
) -> Iterator[dict[str, float]]:
    """Of all observables, at two times and under `jit`."""
    import jax

    system = ca.core.System(SCENARIOS[scenario](**fields), days=days)
    means = ca.core.expected(system, [days / 2, days], replicas, device="cpu")
    slopes, values = jax.jit(jax.jacfwd(means)), {name: system.values[name] for name in names}

    def work() -> None:
        jax.block_until_ready(slopes(values, jax.random.key(1)))

    yield {"runs": replicas * (2 * len(names) + 1), "cold": _timed(work)[1]}
    while True:
        yield {"warm": _typical_time(work)}


def c_program(scenario: str, days: float, replicas: int) -> Iterator[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        program = oracle.build(Path(folder))
        while True:
            steps, seconds = (
                oracle.added(program, scenario, days, replicas) if program else (math.nan, math.nan)
            )
            yield {"runs": replicas, "cell_steps": steps, "warm": seconds}


def command(scenario: str, days: float, replicas: int) -> Iterator[dict[str, float]]:
    """So many replicas beyond the first few, timed from outside."""
    with tempfile.TemporaryDirectory() as folder:
        out, cache = Path(folder, "out"), str(Path(folder, "cache"))

        def run(count: int) -> tuple[float, float]:
            flags = f"--days {days} --replicas {count} --seed 1 --workers 1 --device cpu --overwrite".split()
            seconds = time_python("-m", "cellca_jax", "run", scenario, *flags, "--out", str(out), cache=cache)
            with ca.load(out) as result:
                return _cell_steps(result), seconds

        run(_FIRST_REPLICAS)
        while True:
            steps, seconds = np.subtract(run(_FIRST_REPLICAS + replicas), run(_FIRST_REPLICAS))
            yield {"cell_steps": steps, "warm": seconds}


def gpu_counts(scenario: str, engine: str, replicas: int, histories: int, cards: list[str]) -> dict[str, Any]:
    """By card, for a scenario or an example."""
    from cellca_jax.api.running import RunSettings, plan_of
    from cellca_jax.benchmark.gpu.cards import CARDS
    from cellca_jax.benchmark.gpu.histories import record
    from cellca_jax.benchmark.gpu.replay import replay
    from cellca_jax.ensemble.executing.runner import with_engine

    given = _config(scenario, {}) | {"replicas": replicas, "seed": 1, "engine": engine}
    kind = cast(ca.Scenario, given["scenario"])
    parameters = cast(ca.Parameters | None, given.get("parameters"))
    plan = with_engine(plan_of(kind, parameters, cast(RunSettings, given)))
    recorded = record(plan, histories)
    return {
        card: {
            "engine": plan.engine,
            "compilations": counts.compilations,
            "launches": float(counts.cost.launches),
            "waits": counts.cost.waits,
            "open_loops": counts.cost.open_loops,
            "to_host_kb": counts.to_host / replicas / 1e3,
            "host_ms": counts.host_seconds / replicas * 1e3,
            "waste_percent": 100 * counts.waste,
            "traffic_tb": counts.cost.traffic / 1e12,
            "memory_gb": counts.memory / 1e9,
            "seconds": counts.seconds,
            "compile_seconds": counts.compile_seconds,
            "cold_seconds": counts.seconds + counts.compile_seconds,
        }
        for card, counts in ((card, replay(plan, recorded, CARDS[card])) for card in cards)
    }


def long_sweep(points: int, replicas: int, days: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {
            "replicas": replicas,
            "days": days,
            "seed": 1,
            "progress": False,
            "out": folder,
        }
        result, seconds = _timed(lambda: ca.sweep(ca.Box(), {"a0": f"75:100:{points}"}, **options))
        result.close()
    return {"seconds": seconds, "memory": _peak_megabytes()}


def division_fit(starts: int) -> dict[str, Any]:
    from cellca_jax.benchmark.paper_method import fit_as_in_paper
    from cellca_jax.calibration.division.fitting import RATE_NAMES, DivisionFit

    sizes = ca.datasets.synthetic_sizes(seed=1)
    fit = DivisionFit(ca.read_sizes(sizes), ca.Parameters(), RATE_NAMES, "l2")
    found, cold = _timed(lambda: fit.descend(starts))
    theirs = fit_as_in_paper(fit, starts)
    fit.solve(starts)

    def anew(work: Callable[[int], object]) -> None:
        """A fit remembers its descents."""
        fit.descents.clear()
        work(starts)

    return {
        "cold": cold,
        "warm": _typical_time(lambda: anew(fit.descend)),
        "whole": _typical_time(lambda: anew(fit.solve)),
        "paper": _typical_time(lambda: fit_as_in_paper(fit, starts)),
        "ours": np.exp(found.position[found.loss.argmin()]).tolist(),
        "theirs": theirs.tolist(),
    }


if __name__ == "__main__":
    name, first_core, cores, settings = sys.argv[1:]
    if hasattr(process := psutil.Process(), "cpu_affinity"):  # macOS cannot bind a process to cores.
        process.cpu_affinity(sorted(process.cpu_affinity())[int(first_core) :][: int(cores)])
    found = globals()[name](**json.loads(settings))
    for _ in sys.stdin:
        print(json.dumps(found if isinstance(found, dict) else next(found)), flush=True)
