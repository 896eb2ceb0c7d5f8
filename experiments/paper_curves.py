"""The paper's four curves, at v_max = 100 and 50 µm/h, and its numbers beside ours."""

import pandas as pd
import xarray as xr

import cellca_jax as ca
from experiments.common import SEED, panels, put_table, save

MEASURED = {"colony_area": ca.datasets.puliafito_area(), "density": ca.datasets.puliafito_density()}
PAPER = {
    "Rim thickness ΔR (µm)": "370 ± 10",
    "t₀ of the rim fit (d)": "3.3 ± 0.2",
    "Transition time (d)": "6 ± 1",
    "Colony area on day 10 (mm²)": "18",
    "Median cell area in the box, day 10 (µm²)": "about 40",
    "The same on day 15 (µm²)": "about 40",
    "RMS error of ln area against the measurements": "not given",
    "RMS error of ln density against the measurements": "not given",
}


def with_error(values: xr.DataArray, digits: int = 1) -> str:
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / values.size**0.5:.{digits}f}"


def numbers(colony: xr.Dataset, box: xr.Dataset) -> list[str]:
    rim = ca.rim_fit(colony)
    return [
        f"{rim.rim_thickness:.0f} ± {rim.rim_thickness_error:.0f}",
        f"{rim.t0:.2f} ± {rim.t0_error:.2f}",
        with_error(ca.transition_time(colony), 2),
        with_error(colony.colony_area.sel(time=10) / 1e6),
        *(with_error(box.median_cell_area.sel(time=day), 2) for day in (10, 15)),
        *(f"{ca.log_error(colony, name, curve.time, curve.value):.2f}" for name, curve in MEASURED.items()),
    ]


table = pd.DataFrame({"quantity": list(PAPER), "paper": list(PAPER.values())})
for v_max in (100, 50):
    parameters = ca.Parameters(v_max=v_max)
    colony = ca.simulate(ca.Colony(), parameters, every=0.25, track=True, cells="none", seed=SEED)
    box = ca.simulate(ca.Box(), parameters, every=0.25, seed=SEED)
    figure, axes = panels(2, 2)
    for ax, (name, curve) in zip(axes, MEASURED.items(), strict=False):
        ca.plots.plot_curve(colony, name, ax, measured=curve)
    ca.plots.plot_curve(box, "median_cell_area", axes[2], label="Model, box")
    ca.plots.plot_curve(colony, "rms_velocity", axes[3], among_cells=True)
    figure.suptitle(f"v_max = {v_max} µm/h")
    save(figure, f"curves_v{v_max}")
    table["ours" if v_max == 100 else f"ours at v_max = {v_max}"] = numbers(colony, box)
put_table("paper.md", "curves", table)
