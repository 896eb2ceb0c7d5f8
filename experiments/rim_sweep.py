"""How the rim's thickness and the transition time depend on v_max and alpha."""

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, panels, put_table, save

vary = {"v_max": [12.5, 25, 50, 100, 200], "alpha": [1.0, 1.3, 1.6, 2.0]}
grid = ca.sweep(ca.Colony(), vary, replicas=10, days=12, every=0.25, seed=SEED)

# The last three days lie after the transition at every point.
rim = ca.rim_fit(grid, start=9, stop=12).rim_thickness
transition = ca.transition_time(grid).mean("replica", skipna=False, keep_attrs=True)
figure, (left, right) = panels(1, 2, 5.2, 3.8)
ca.plots.plot_heat_map(rim, ax=left)
ca.plots.plot_heat_map(transition, ax=right)
save(figure, "rim_sweep")

rows = {
    "alpha (1/d)": [f"{alpha:g}" for alpha in vary["alpha"]],
    "ΔR grows as v_max to the power": [f"{b:.2f}" for b in np.polyfit(np.log(grid.v_max), np.log(rim), 1)[0]],
    "delay of the transition per doubling of v_max (d)": [
        f"{b:.2f}" for b in np.polyfit(np.log2(grid.v_max), transition, 1)[0]
    ],
}
put_table("sweeps.md", "rim", pd.DataFrame(rows))
