"""Figures of a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from cellca_jax.analysis import results
from cellca_jax.analysis.sensitivity import sensitivity
from cellca_jax.errors import InputError
from cellca_jax.plots import style
from cellca_jax.plots.curves import mark_events, scale_for

_MOST_CURVES = 8
_MOST_TICKS = 7


def plot_family(result: xr.Dataset, name: str = "colony_area", ax: Axes | None = None) -> Axes:
    """A curve with its SD band per point, for up to eight points spread over the sweep."""
    values, names = results.observable(result, name), results.varied_names(result)
    if values.ndim != 3:
        raise InputError(
            "A family of curves needs one varied name. Select values of the others with result.sel(...)."
        )
    dim = values.dims[0]
    order = np.argsort(values[names[0]].values, kind="stable")
    chosen = order[np.unique(np.linspace(0, order.size - 1, _MOST_CURVES).round().astype(int))]
    mean, sd = results.mean_and_sd(values.isel({dim: chosen}))
    ax = style.axes(ax)
    for index, colour in enumerate(style.ordered_colours(chosen.size)):
        curve, band = mean[index], sd[index]
        text = ", ".join(f"{float(curve[varied]):.4g}" for varied in names) + (
            "" if curve.count() else " (no result)"
        )
        ax.plot(curve.time, curve, style.DASHES[index % 4], color=colour, label=text)
        ax.fill_between(curve.time, curve - band, curve + band, color=colour, alpha=0.2, linewidth=0)
    scale_for(ax, mean)
    ax.set(xlabel="Time (d)", ylabel=style.label(values))
    mark_events(ax, result)
    style.legend(
        ax,
        title=", ".join(style.label(result[varied]) for varied in names),
        title_fontsize="small",
        ncols=1 + (chosen.size > 4),
    )
    return ax


def plot_against(values: xr.DataArray, ax: Axes) -> None:
    """The mean and SD over replicas of one number per run, against the one varied name."""
    mean, sd = results.mean_and_sd(values)
    (name,) = (name for name in mean.coords if name != "point" and mean[name].ndim)
    mean, sd = mean.sortby(name), sd.sortby(name)
    ax.errorbar(mean[name], mean, sd, fmt="o-", color=style.COLOURS[0], markersize=4, capsize=2)
    ax.set(xlabel=style.label(mean[name]), ylabel=style.label(values))
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))


def _label_cells(axis: Any, values: xr.DataArray) -> None:
    ticks = np.arange(0, values.size, -(-values.size // _MOST_TICKS))
    axis.set_ticks(ticks, [f"{value:.4g}" for value in values.values[ticks]])
    axis.set_label_text(style.label(values))


def plot_heat_map(
    result: xr.Dataset | xr.DataArray,
    name: str = "colony_area",
    ax: Axes | None = None,
    *,
    time: float | None = None,
) -> Axes:
    """The replica mean over two varied names, by default at the end. A DataArray is drawn as it is."""
    values = (
        result
        if isinstance(result, xr.DataArray)
        else results.at_time(results.observable(result, name), "time", time, "every")
    )
    mean = results.mean_and_sd(values)[0] if "replica" in values.dims else values
    if mean.ndim != 2:
        raise InputError(
            "A heat map needs a grid over two names. Select values of the others with result.sel(...)."
        )
    mean = mean.sortby(list(mean.dims))
    ax = style.axes(ax)
    wide = mean.count() and 0 < 20 * mean.min() < mean.max()
    image = ax.imshow(mean.T, origin="lower", aspect="auto", cmap="viridis", norm=LogNorm() if wide else None)
    for axis, dim in zip((ax.xaxis, ax.yaxis), mean.dims, strict=True):
        _label_cells(axis, mean[dim])
    ax.figure.colorbar(image, ax=ax, label=style.label(values))
    title = [f"Day {float(mean.time):g}"] if "time" in mean.coords else []
    ax.set_title(", ".join(title + (["white: no result"] if mean.isnull().any() else [])))
    return ax


def plot_sensitivity(
    result: xr.Dataset, name: str = "colony_area", ax: Axes | None = None, *, time: float | None = None
) -> Axes:
    """How strongly each varied name moves an observable, by default at the end."""
    correlation = sensitivity(result, name, time)
    ax = style.axes(ax)
    ax.bar_label(
        ax.barh(correlation.index, correlation, color=style.COLOURS[0], height=0.6), fmt="%.2f", padding=3
    )
    ax.axvline(0, color="black", linewidth=0.8)
    day = float(result.time[-1]) if time is None else time
    ax.set(
        xlim=(-1.3, 1.3),
        xticks=[-1, -0.5, 0, 0.5, 1],
        xlabel="Partial rank correlation",
        title=f"{results.observables(result)[name].label} on day {day:g}",
    )
    ax.invert_yaxis()
    return ax
