"""How often the 95% intervals hold the mean value, on synthetic tissues whose values differ by 10%.

python -m experiments.spread_of_tissues
"""

import warnings

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import on_each_core, put_table

QUIET = {"progress": False, "workers": 1}
PROBLEMS, SPREAD, NOISE = 60, 0.1, 0.02
SCRATCH = ca.Scratch(width=1500, height=500, gap=500, density=2000, cell_area=250)
# Each with its scenario, its days, what is measured, and the mean values.
KINDS = {
    "curves": (SCRATCH, 1, ["cell_count", "wound_width"], {"v_max": 40, "gamma_max": 1.0}),
    "scratch": (SCRATCH, 1, ["wound_width"], {"v_max": 40}),
    "colony": (ca.Colony(), 4, ["colony_area", "density"], {"alpha": 1.3}),
}
HEADERS = {
    "time": "time_d",
    "wound_width": "wound_width_um",
    "colony_area": "area_um2",
    "density": "density_per_mm2",
}


def tissues(kind: str, seed: int) -> pd.DataFrame:
    """Three to six, with noise on all but the first measurement of each."""
    (scenario, days, measured, means), rng, count = KINDS[kind], np.random.default_rng(seed), 3 + seed % 4
    points = {name: mean * (1 + SPREAD * rng.standard_normal(count)) for name, mean in means.items()}
    options = {"days": days, "every": days / 8, "replicas": 1, "seed": 10**6 + seed, **QUIET}
    runs = ca.sweep(scenario, points=points, independent=True, **options)
    table = runs[measured].isel(replica=0).to_dataframe().reset_index()
    table[measured] *= 1 + NOISE * rng.standard_normal(table[measured].shape) * (
        table[["time"]].to_numpy() > 0
    )
    return table[["point", "time", *measured]].rename(columns={"point": "replicate", **HEADERS})


def fitted(kind: str, seed: int) -> ca.Fit:
    (scenario, _, _, means), table = KINDS[kind], tissues(kind, seed)
    options = {"config": {"scenario": scenario}, "free": [*means], "seed": seed, **QUIET}
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        if kind == "colony":
            return ca.fit_colony(table, table, **options)
        return (ca.fit_curves if kind == "curves" else ca.fit_scratch)(table, **options)


def coverage(kind: str) -> pd.DataFrame:
    """A row for each free value."""
    fits = on_each_core(fitted, [(kind, seed) for seed in range(PROBLEMS)])
    return pd.DataFrame(
        {
            "fit": kind,
            "value": name,
            "intervals that hold the mean": sum(fit[name].low <= mean <= fit[name].high for fit in fits),
            "median width": f"{np.median([(fit[name].high - fit[name].low) / mean for fit in fits]):.0%}",
            "median spread found": f"{np.median([fit.details['spread'][name] for fit in fits]):.0%}",
        }
        for name, mean in KINDS[kind][3].items()
    )


if __name__ == "__main__":
    put_table("inference.md", "spread", pd.concat(map(coverage, KINDS)))
