"""How often the intervals of effects hold the truth, on synthetic plates whose wells differ.

python -m experiments.synthetic_plates
"""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import on_each_core, put_table

QUIET = {"progress": False, "workers": 1}
PLATES, RUNS = 60, 800
V_MAX, SPREAD, NOISE = 80, 0.15, 6  # The noise is in µm.
SCRATCH = ca.Scratch(width=1500, height=500, ragged=True)
# With each one's true ratio. Half of the plates have only the first four, and so are fitted by the search.
EFFECTS = {"Control": 1.0, "drug 1 µM": 0.8, "drug 3 µM": 0.5, "drug 10 µM": 0.25, "EGF": 1.5, "inert": 1.0}


def write_plate(folder: Path, seed: int) -> None:
    """A file for each well, and the layout. A group has one to three wells, each with a gap of its own."""
    rng, groups = np.random.default_rng(seed), list(EFFECTS)[: 4 + 2 * (seed % 2)]
    wells = [
        (f"{'ABCDEF'[row]}{column + 1}", group)
        for row, group in enumerate(groups)
        for column in range(rng.integers(1, 4))
    ]
    layout = pd.DataFrame(wells, columns=["Well", "Treatment"])
    points = {
        "v_max": V_MAX * layout.Treatment.map(EFFECTS) * np.exp(SPREAD * rng.standard_normal(len(layout))),
        "gap": rng.uniform(200, 450, len(layout)),
    }
    options = {"days": 0.5, "every": "30 min", "replicas": 1, "seed": 10**6 + seed, **QUIET}
    runs = ca.sweep(SCRATCH, points=points, independent=True, **options)
    for well, width in zip(layout.Well, runs.wound_width.isel(replica=0).values, strict=True):
        measured = (width + NOISE * rng.standard_normal(width.size)).clip(min=0)
        table = pd.DataFrame({"Time (d)": runs.time, "Wound width (µm)": measured})
        table.to_csv(folder / f"{well}.csv", index=False)
    layout.to_csv(folder / "layout.csv", index=False)


def effects(seed: int) -> pd.DataFrame:
    with TemporaryDirectory() as name, warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        write_plate(folder := Path(name), seed)
        options = {"per_group": "v_max", "simulations": RUNS, "seed": seed, **QUIET}
        fit = ca.fit_scratch(folder, layout=folder / "layout.csv", config={"scenario": SCRATCH}, **options)
    return fit.effects().query("group != control").assign(method=fit.details["method"])


def coverage() -> pd.DataFrame:
    """A row for each treatment."""
    found = pd.concat(on_each_core(effects, [(seed,) for seed in range(PLATES)]))
    found["truth"] = found.group.map(EFFECTS)
    return pd.DataFrame(
        {
            "treatment": group,
            "true ratio": f"{rows.truth.iloc[0]:g}",
            "median ratio found": f"{rows.ratio.median():.2f}",
            "plates": len(rows),
            "intervals that hold the truth": rows.truth.between(rows.low, rows.high).sum(),
            "median of high / low": f"{(rows.high / rows.low).median():.1f}",
        }
        for group, rows in found.groupby("group", sort=False)
    )


if __name__ == "__main__":
    put_table("plates.md", "coverage", coverage())
