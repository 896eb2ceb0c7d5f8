"""The one figure that every run and sweep writes."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from cellca_jax.analysis import results
from cellca_jax.plots import style
from cellca_jax.plots.cells import plot_sizes
from cellca_jax.plots.curves import plot_curve
from cellca_jax.plots.maps import plot_density_map
from cellca_jax.plots.sweeps import plot_family, plot_heat_map, plot_sensitivity

_CURVES = ("colony_area", "cell_count", "density", "median_cell_area")
# Room for tick labels of up to nine characters.
_MARGINS = {"left": 0.07, "right": 0.945, "bottom": 0.075, "top": 0.925, "wspace": 0.33, "hspace": 0.3}


def _sweep_plot(result: xr.Dataset) -> Callable[..., Any] | None:
    names, dims = results.varied_names(result), result.burn_in.ndim - 1
    enough = result.burn_in.notnull().any("replica").sum() >= len(names) + 3
    if dims == 1 and (len(names) == 1 or not enough):
        return plot_family
    return plot_heat_map if dims == 2 else plot_sensitivity if enough else None


def overview(result: xr.Dataset, measured: Mapping[str, Any] | None = None) -> Figure:
    """The curves with SD bands and the last density map; for a sweep, the figure that suits it.

    `measured` gives points to draw on top, by the name of their observable.
    """
    if results.varied_names(result):
        figure, axs = style.panels(2, 2)
        plot = _sweep_plot(result)
        for name, ax in zip(_CURVES, axs, strict=True):
            if plot:
                plot(result, name, ax)
            else:
                ax.text(0.5, 0.5, "Too few finished points", ha="center")
                ax.set_axis_off()
    else:
        figure, axs = style.panels(2, 3, (4.3, 3.4), _MARGINS)
        last = "rms_velocity" if "rms_velocity" in result else "total_cell_area"
        for name, ax in zip((*_CURVES, last), axs, strict=False):
            plot_curve(result, name, ax, measured=(measured or {}).get(name))
        if "density_map" in result:
            plot_density_map(result, ax=axs[-1])
        else:
            plot_sizes(result, ax=axs[-1])
    attrs = result.attrs
    partial = (
        f" (partial: {attrs['runs_done']} of {attrs['runs']} runs)" if attrs["status"] == "partial" else ""
    )
    figure.suptitle(
        f"{attrs['scenario'].capitalize()}, {attrs['engine']} engine, seed {attrs['seed']}{partial}"
    )
    return figure
