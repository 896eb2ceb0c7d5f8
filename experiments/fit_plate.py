"""What each treatment did on the real plate. A second fit checks what the first says of the density."""

import pandas as pd

import cellca_jax as ca
from experiments.common import DOCS, SEED, put_table, save

PLATE = DOCS.parent / "tests" / "data" / "pyscratch_plate"
READING = {"layout": PLATE / "layout_20210423.csv", "where": "Cell=PC3", "until": "12h", "pixel_size": 1.612}


def fitted(density: float) -> ca.Fit:
    fixed = {"height": 1457, "density": density}
    return ca.fit_scratch(PLATE, fixed=fixed, per_group="v_max", group_by="Treatment", seed=SEED, **READING)


fit = fitted(3300)
print(fit)
for name, draw in ca.plots.figures_of_fit(fit).items():
    if name not in ("fit", "pairs"):
        save(draw(), f"plate_{name}")
effects, foretold = fit.effects(), fit.curves["assumptions"].query("assumed == 'density'")
again = fitted(foretold.lower.iloc[0]).effects()
columns = {
    "closure, measured (µm/h)": effects.measured_closure_um_h.map("{:.0f}".format),
    "in the model": effects.model_closure_um_h.map("{:.0f}".format),
    "ratio of `v_max`": effects.ratio.map("{:.2f}".format),
    "at 2,200 cells/mm², as foretold": foretold.effect_if_lower.map("{:.2f}".format),
    "as a second fit finds": again.ratio.map("{:.2f}".format),
}
print("v_max at that density:", foretold.value_if_lower.round().tolist(), again.value.round().tolist())
put_table("plates.md", "effects", pd.DataFrame({"group": effects.group, **columns}))
