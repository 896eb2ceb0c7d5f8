"""Each engine's deviation from the reference ensembles, and how it shrinks with the time step."""

import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, put_table
from tests.reference import (
    CROWDED_DISC,
    ENGINES,
    FIELDS,
    RULES,
    RUNS,
    SOLIDS,
    VARIABLES,
    compare,
    config_of,
    statistics,
    table,
    table_of_example,
)


def replicas_for(name: str, engine: str) -> int:
    """Colonies scatter most, and only the cells engine runs them cheaply."""
    return 64 if "colony" not in name else 256 if engine == "cells" else 24


def largest(found: pd.DataFrame) -> str:
    """The row that is farthest off once its own noise is allowed for."""
    if found.empty:
        return ""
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


def run_example(name: str, engine: str) -> pd.DataFrame:
    options = {
        "engine": engine,
        "replicas": 8 if (name, engine) == ("spheroid", "sequential") else 32,
        "seed": SEED,
        "maps": "none",
    }
    return statistics(ca.simulate(**config_of(name) | options))


def row(found: dict[str, pd.DataFrame], truth: pd.DataFrame) -> dict[str, str]:
    """A column for each engine's areas, counts and densities, and then one for its velocities."""
    worst = {engine: by_kind(compare(one, truth)) for engine, one in found.items()}
    sizes = {engine: size for engine, (size, _) in worst.items()}
    return sizes | {f"velocity, {engine}": velocity for engine, (_, velocity) in worst.items()}


rows = []
for name in RUNS:
    found = {engine: run(*RUNS[name], engine, replicas_for(name, engine)) for engine in ENGINES}
    rows.append({"reference": name} | row(found, table(name)))
for name in (*RULES, *VARIABLES, *FIELDS, *SOLIDS):
    engines = [engine for engine in ENGINES if engine != "squares" or name not in SOLIDS]
    found = {engine: run_example(name, engine) for engine in engines}
    rows.append({"reference": name} | row(found, table_of_example(name)))
put_table("performance.md", "reference", pd.DataFrame(rows).fillna(""))

rows = []
for dt in (6, 3, 1.5):
    found = {engine: run(CROWDED_DISC, ca.Parameters(dt=dt), 3, engine, 32) for engine in ENGINES}
    truth = found.pop("sequential")
    rows.append({"dt (min)": f"{dt:g}"} | row(found, truth))
put_table("performance.md", "steps", pd.DataFrame(rows))
