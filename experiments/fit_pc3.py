"""Fit the example `pc3` to three seedings of Jin's scratches, and predict the other three.

python -m experiments.fit_pc3
"""

import cellca_jax as ca
from experiments.common import panels, save
from experiments.real_tissue import Study, put_errors, refitted

HELD_OUT = (12000, 16000, 20000)
RANGES = {
    "v_max": "10:1000:log",
    "gamma_max": "0.1:5:log",
    "reach": "30:600:log",
    "crowded": "400:5000:log",
    "recovery": "0.1:2:log",
}

study = Study(
    "pc3",
    "scratch",
    ca.datasets.jin_scratches(),
    compared=lambda table: (table.time_d > 0) & (table.position_um > 25),
    pooled=lambda tissue: tissue.partition("/")[0],
)
table = put_errors(study, refitted(study, RANGES, hold_out={"seeded_cells_per_well": HELD_OUT}))

means = table.groupby([table.tissue.map(study.pooled), "time_d", "position_um"]).mean(numeric_only=True)
figure, axes = panels(1, len(HELD_OUT), 4.2, 3.4)
for seeding, ax in zip(HELD_OUT, axes, strict=True):
    ca.plots.plot_profiles(means.reset_index(), str(seeding), ax).set_title(
        f"{seeding:,} cells seeded, held out"
    )
save(figure, "pc3_prediction")
