"""The paper's calibration from end to end. Its single-cell tables aren't public, so these are synthetic."""

import numpy as np
import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, panels, put_table, save

shares = np.random.default_rng(SEED).normal(0.5, 0.125, 2000)
daughters = pd.DataFrame({"share": shares[np.abs(shares - 0.5) <= 0.25]})

asymmetry = ca.fit_asymmetry(daughters)
division = ca.fit_division(ca.datasets.synthetic_sizes(cells=20_000, seed=SEED), parameters=asymmetry)
speed = ca.fit_speed("0.75±0.14", "6±1", parameters=division)
growth = ca.fit_growth("0.75±0.14", parameters=speed)
asymmetry.data_label = "Synthetic daughters"

figure, axes = panels(2, 3, 4.3)
ca.plots.plot_asymmetry(asymmetry, axes[0])
ca.plots.plot_fitted_sizes(division, axes[1]).set_title("Synthetic sizes")
ca.plots.plot_division_rate(division, axes[2])
ca.plots.plot_speed_range(speed, axes[3])
ca.plots.plot_growth_exponent(growth, axes[4])
colony = ca.simulate(ca.Colony(), growth.parameters, seed=SEED)
ca.plots.plot_curve(colony, ax=axes[5], measured=ca.datasets.puliafito_area(), label="Calibrated model")
save(figure, "calibration_chain")

printed = {
    "sigma": "0.125",
    "gamma_max": "1.3",
    "a0": "80",
    "m": "3",
    "v_max": "9 to 100",
    "alpha": "1.3 ± 0.3",
}
sources = {
    "synthetic daughters": asymmetry,
    "synthetic sizes": division,
    "the paper's cycle and transition times": speed,
    "the paper's cycle time, and the fits above": growth,
    "the paper's cycle time, γ(A) and G(f)": ca.fit_growth("0.75±0.14"),
}
rows = [
    [
        f"`{row.Index}` {row.unit}",
        printed[row.Index],
        f"{row.value:.3g} ({row.low:.3g} to {row.high:.3g})",
        source,
    ]
    for source, fit in sources.items()
    for row in fit.table().itertuples()
]
put_table("paper.md", "chain", pd.DataFrame(rows, columns=["parameter", "paper", "ours", "from"]))
