"""The one figure that every run and sweep writes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax.analysis import results
from cellca_jax.analysis.wound import closure_values, has_front
from cellca_jax.plots import style
from cellca_jax.plots.cells import plot_sizes
from cellca_jax.plots.curves import plot_curve
from cellca_jax.plots.maps import plot_density_map
from cellca_jax.plots.sweeps import plot_against, plot_family, plot_heat_map, plot_sensitivity
from cellca_jax.plots.wound import plot_closure, plot_density_along_x, plot_front_speed

_CURVES = ("colony_area", "cell_count", "density", "median_cell_area")
# Room for tick labels of up to nine characters.
_MARGINS = {"left": 0.07, "right": 0.945, "bottom": 0.075, "top": 0.925, "wspace": 0.33, "hspace": 0.3}


def _sweep_plot(result: xr.Dataset) -> Callable[..., Any] | None:
    names, dims = results.varied_names(result), result.burn_in.ndim - 1
    enough = result.burn_in.notnull().any("replica").sum() >= len(names) + 3
    if dims == 1 and (len(names) == 1 or not enough):
        return plot_family
    return plot_heat_map if dims == 2 else plot_sensitivity if enough else None


def _of_sweep(result: xr.Dataset) -> Figure:
    figure, axs = style.panels(2, 2)
    plot = _sweep_plot(result)
    has_axes = plot is plot_heat_map or len(results.varied_names(result)) == 1
    closure = [values for values in closure_values(result) if has_axes and values.count()]
    names = ("wound_area", *_CURVES[1:]) if "wound_area" in result else _CURVES
    for values, ax in zip(closure, axs, strict=False):
        (plot_heat_map if plot is plot_heat_map else plot_against)(values, ax=ax)
    for name, ax in zip(names, axs[len(closure) :], strict=False):
        if plot:
            plot(result, name, ax)
        else:
            ax.text(0.5, 0.5, "Too few finished points", ha="center")
            ax.set_axis_off()
    return figure


def _panels_of_run(result: xr.Dataset, measured: Mapping[str, object]) -> list[Callable[..., Axes]]:
    """Six functions that take the result and `ax`."""

    def curve(name: str) -> Callable[..., Axes]:
        return partial(plot_curve, name=name, measured=measured.get(name))

    is_mapped = "density_map" in result
    last = plot_density_map if is_mapped else plot_sizes
    further = curve("rms_velocity" if "rms_velocity" in result else "total_cell_area")
    if "wound_area" not in result:
        return [*map(curve, _CURVES), further, last]
    closure = partial(plot_closure, measured=measured.get("wound_area"))
    front = [curve("wound_width"), plot_front_speed] if has_front(result) else list(map(curve, _CURVES[:2]))
    has_start = is_mapped and result.map_time.size > 1
    first = partial(plot_density_map, time=float(result.map_time[0])) if has_start else further
    return [closure, *front, plot_density_along_x, first, last]


def overview(result: xr.Dataset, measured: Mapping[str, Any] | None = None) -> Figure:
    """The curves and maps that suit the scenario; for a sweep, how they depend on what is varied.

    `measured` gives points to draw on top, by the name of their observable.
    """
    if results.varied_names(result):
        figure = _of_sweep(result)
    else:
        figure, axs = style.panels(2, 3, (4.3, 3.4), _MARGINS)
        for plot, ax in zip(_panels_of_run(result, measured or {}), axs, strict=True):
            plot(result, ax=ax)
    attrs = result.attrs
    partial = (
        f" (partial: {attrs['runs_done']} of {attrs['runs']} runs)" if attrs["status"] == "partial" else ""
    )
    figure.suptitle(
        f"{attrs['scenario'].capitalize()}, {attrs['engine']} engine, seed {attrs['seed']}{partial}"
    )
    return figure
