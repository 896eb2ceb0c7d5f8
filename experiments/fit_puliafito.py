"""What Puliafito's colony area and density say about v_max and alpha."""

import pandas as pd

import cellca_jax as ca
from experiments.common import SEED, put_table, save

fit = ca.fit_colony(
    ca.datasets.puliafito_area(), ca.datasets.puliafito_density(), free="alpha,v_max", seed=SEED
)
print(fit)
save(ca.plots.fit_overview(fit), "puliafito_fit")
save(ca.plots.pair_plot(fit), "puliafito_pairs")


def errors(check: dict) -> list[str]:
    return [f"{check['misfit']:.1f}", *(f"{error:.2f}" for error in check["rms_error"].values())]


table = {
    "": [
        "alpha (1/d)",
        "v_max (µm/h)",
        "misfit (−ln likelihood)",
        "RMS error of ln area",
        "RMS error of ln density",
    ],
    "paper": ["1.3", "100", *errors(fit.details["start"])],
    "fitted (95% interval)": [
        *(f"{value:.3g} ({low:.3g} to {high:.3g})" for value, low, high in fit.estimates.values()),
        *errors(fit.details["fitted"]),
    ],
}
put_table("inference.md", "puliafito", pd.DataFrame(table))
