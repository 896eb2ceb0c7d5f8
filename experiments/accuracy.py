"""Each engine's deviation from the reference ensembles, and how it shrinks with the time step."""

import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, put_table
from tests.reference import CROWDED_DISC, ENGINES, JAX_ENGINES, RULES, RUNS, compare, statistics, table


def replicas_for(name: str, engine: str) -> int:
    """Colonies scatter most, and only the cells engine runs them cheaply."""
    return 64 if "colony" not in name else 256 if engine == "cells" else 24


def largest(found: pd.DataFrame) -> str:
    """The row that is farthest off once its own noise is allowed for."""
    if found.empty:
        return "not in the table"
    worst = found.loc[(found.deviation.abs() - 2 * found.error).idxmax()]
    return f"{100 * worst.deviation:+.2f} ± {100 * worst.error:.2f}"


def by_kind(found: pd.DataFrame) -> list[str]:
    is_velocity = found.index.get_level_values("observable") == "rms_velocity_um_h"
    return [largest(found[~is_velocity & (found.error > 1e-9)]), largest(found[is_velocity])]


def run(
    scenario: ca.Disc, parameters: ca.Parameters, days: float, engine: str, replicas: int
) -> pd.DataFrame:
    options = {"days": days, "engine": engine, "replicas": replicas, "seed": SEED}
    return statistics(ca.simulate(scenario, parameters, track=True, cells="none", maps="none", **options))


rows = [
    [name, engine, *by_kind(compare(run(*RUNS[name], engine, replicas_for(name, engine)), table(name)))]
    for name in RUNS
    for engine in ENGINES
]
columns = ["areas, counts and density (%)", "RMS velocity (%)"]
put_table("performance.md", "reference", pd.DataFrame(rows, columns=["table", "engine", *columns]))


def example_deviation(name: str, engine: str) -> str:
    result = ca.simulate(
        **ca.example(name) | {"engine": engine, "replicas": 32, "seed": SEED, "maps": "none"}
    )
    return by_kind(compare(statistics(result), table(f"rules/{name}")))[0]


rows = [[name, *(example_deviation(name, engine) for engine in ENGINES)] for name in RULES]
put_table("performance.md", "rules", pd.DataFrame(rows, columns=["example", *ENGINES]))

rows = []
for dt in (6, 3, 1.5):
    found = {engine: run(CROWDED_DISC, ca.Parameters(dt=dt), 3, engine, 32) for engine in ENGINES}
    rows += [
        [engine, f"{dt:g}", *by_kind(compare(found[engine], found["sequential"]))] for engine in JAX_ENGINES
    ]
rows.sort(key=lambda row: row[0], reverse=True)
put_table("performance.md", "steps", pd.DataFrame(rows, columns=["engine", "dt (min)", *columns]))
