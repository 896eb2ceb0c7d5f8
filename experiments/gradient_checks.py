"""How true and how noisy the gradients of a small disc are.

python -m experiments.gradient_checks             # for docs/gradients.md, in a minute
python -m experiments.gradient_checks reference   # first makes its reference anew, in five more
"""

import sys

import numpy as np
import pandas as pd

import cellca_jax as ca
from cellca_jax.calibration.gradients.paired import Pairing
from cellca_jax.calibration.gradients.readout import Readout
from cellca_jax.calibration.gradients.stencils import usual_step
from cellca_jax.ensemble.executing.local import LocalPool
from cellca_jax.ensemble.executing.runner import Resources
from cellca_jax.model.point import Point
from experiments.common import DOCS, SEED, put_table, save

DISC, DAYS = ca.Disc(radius=315), 2
NAMES = ("gamma_max", "a0", "m", "sigma", "f_min", "alpha", "v_max")
OTHERS = ("a_max", "death_max", "persistence")  # The first resizes the squares, and the rest are 0.
OBSERVABLES = {"cell_count": "count", "colony_area": "area"}
REFERENCE, LARGE = DOCS.parent / "tests" / "data" / "disc_elasticities.csv", 256


def reference() -> pd.DataFrame:
    """From plain sweeps of `sequential`, which share no random numbers and none of the pairs' code."""
    rows, options = (
        [],
        {"days": DAYS, "every": 1, "replicas": LARGE, "independent": True, "engine": "sequential"},
    )
    for seed, name in enumerate(NAMES):
        sides = getattr(ca.Parameters(), name) * np.exp([-0.1, 0.1])
        runs = ca.sweep(DISC, {name: sides}, seed=100 + seed, **options)[[*OBSERVABLES]].sel(time=[1, DAYS])
        means = runs.to_array("observable").mean("replica")
        variance = (runs.to_array("observable").var("replica", ddof=1) / means**2 / LARGE).sum(name)
        found = (np.log(means).diff(name).squeeze(drop=True) / 0.2).to_dataframe("elasticity")
        rows.append(found.assign(value=name, standard_error=np.sqrt(variance).to_series() / 0.2))
    return pd.concat(rows).reset_index()[["observable", "time", "value", "elasticity", "standard_error"]]


def variance_left() -> dict[tuple[str, str], float]:
    """Of a difference between paired runs, over that between independent ones."""
    point = Point(DISC, ca.Parameters())
    pairing = Pairing(point, Readout((*OBSERVABLES,), (DAYS,)), LARGE, SEED, "cells")
    steps = {name: usual_step(point, name, DAYS) for name in (*NAMES, *OTHERS)}
    return {
        (one, name): np.var(high[one] - low[one]) / (np.var(high[one]) + np.var(low[one]))
        for name, (_, (low, high)) in pairing.run(steps, {}, LocalPool(), Resources())[1].items()
        for one in OBSERVABLES
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["reference"]:
        reference().round(4).to_csv(REFERENCE, index=False)
    known = pd.read_csv(REFERENCE).set_index(["observable", "time", "value"]).to_xarray()
    shown = ca.elasticities(DISC, observables=OBSERVABLES, times=[0.5, 1, DAYS], seed=SEED)
    save(ca.plots.elasticity_overview(shown), "elasticities")
    found = ca.elasticities(DISC, values=NAMES, observables=OBSERVABLES, times=[1, DAYS], seed=SEED)
    print("Largest deviation:", float(abs(found.elasticity - known.elasticity).max()))
    left, table = variance_left(), {"value": [f"`{name}`" for name in NAMES]}
    for one, title in OBSERVABLES.items():
        for source, heading in ((found, title), (known, "with `sequential`")):
            last = source.sel(observable=one, time=DAYS, value=[*NAMES])
            cells = map("{:z.2f} ± {:.3f}".format, last.elasticity.values, last.standard_error.values)
            table[heading + " " * (one == "colony_area")] = [*cells]
        table["variance left" + " " * (one == "colony_area")] = [f"{left[one, name]:.2f}" for name in NAMES]
    print("Variance left:", {key: f"{share:.2f}" for key, share in left.items() if key[1] in OTHERS})
    put_table("gradients.md", "disc", pd.DataFrame(table))
