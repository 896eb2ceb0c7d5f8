"""The benchmark's tables on the GPU path. Each function's docstring is its table's caption."""

from collections.abc import Mapping, Sequence

from cellca_jax.benchmark.launch import Probe, measure
from cellca_jax.devices import cuda_plugins
from cellca_jax.ensemble.executing.hardware import core_count
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import SCENARIOS

_REPLICAS, _FEW_HISTORIES = 1000, 32
_ROWS = {
    "engine": "engine",
    "compilations": "compilations",
    "launches": "kernel launches",
    "waits": "waits of the host",
    "open_loops": "loops of unknown length",
    "to_host_kb": "copied to the host per replica (kB)",
    "host_ms": "the host's own work per replica (ms), measured",
    "waste_percent": "work wasted on padding and waiting (%)",
    "traffic_tb": "traffic to the device's memory (TB)",
    "memory_gb": "device memory (GB)",
    "seconds": "time (s), ESTIMATED",
    "compile_seconds": "compiling on this machine (s), measured",
    "cold_seconds": "time with compiling (s), ESTIMATED",
}


def count(
    scenario: str, histories: int, engine: str = "auto", cards: Sequence[str] = ("A100",)
) -> Mapping[str, Mapping[str, float]]:
    """By card, for 1,000 replicas that grow as so many real ones did."""
    if not cuda_plugins():
        raise InputError(
            "Counting for a GPU needs XLA's GPU compiler, which exists for Linux and needs no GPU. "
            "In the project's folder, run: pip install '.[gpu-compiler]'"
        )
    # Otherwise the plugin looks for a GPU, and withdraws its compiler when it finds none.
    variables = {"JAX_PLATFORMS": "cpu", "CELLCA_GPU_PATH": "0"}
    settings = {"scenario": scenario, "engine": engine, "replicas": _REPLICAS, "histories": histories}
    return measure(Probe("gpu_counts", settings | {"cards": cards}, core_count(), variables=variables))


def gpu(quick: bool) -> list[dict[str, object]]:
    """1,000 default replicas: counts from code compiled for each card, and a replay of the scheduler.

    ESTIMATED times are not measured. They assume 5 µs per launch, 15 µs per wait, 80% of the memory's
    bandwidth, 32 bytes per scattered read and 64 per write, no help from caches, and no overlap.
    The examples nutrient and necrosis, which have fields, grow as 32 real replicas did."""
    scenarios = ("colony", "box", *["nutrient", "necrosis"] * (not quick))
    cards = ("A100", "H100")[: 2 - quick]
    counts = {
        f"{name}, {card}": found
        for name in scenarios
        for card, found in count(
            name, _FEW_HISTORIES if quick or name not in SCENARIOS else _REPLICAS, cards=cards
        ).items()
    }
    rows: list[dict[str, object]] = [
        {"count": label} | {name: found[key] for name, found in counts.items()}
        for key, label in _ROWS.items()
    ]
    device = measure(Probe("versions"))
    if device["platform"] != "cpu":
        options = {"fields": {}, "replicas": _REPLICAS, "workers": 1, "maps": None, "device": "gpu"}
        timed = {
            f"{name}, {device['device']}": measure(
                Probe("ensemble", {"scenario": name, **options}, core_count()), rounds=3
            )
            for name in scenarios
        }
        for key, label in (("warm", "time"), ("cold", "time with compiling")):
            measured = {name: found[key] for name, found in timed.items()}
            rows.append({"count": f"{label} (s), measured", **measured})
    return rows


def layouts(quick: bool) -> list[dict[str, object]]:
    """Both layouts on an A100, counted and estimated as in `gpu`, but from 32 real replicas."""
    return [
        {"scenario": scenario}
        | {_ROWS[key]: found[key] for key in ("engine", "compilations", "waste_percent", "seconds")}
        for scenario in (("box",) if quick else ("colony", "disc", "box"))
        for found in (count(scenario, _FEW_HISTORIES, engine)["A100"] for engine in ("cells", "squares"))
    ]
