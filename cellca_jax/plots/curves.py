"""Observables over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from cellca_jax.analysis import results
from cellca_jax.data.quantities import OF_A_WOUND
from cellca_jax.plots import style

_LOG_RANGE = 4
_MOST_EVENT_LINES = 20


def scale_for(ax: Axes, values: xr.DataArray) -> None:
    """Logarithmic where the values span a wide range, unless they head for zero."""
    if values.name in OF_A_WOUND:
        ax.set_ylim(bottom=0)
    elif values.count() and 0 < _LOG_RANGE * values.min() < values.max():
        ax.set_yscale("log")
        if values.max() < 1e5:
            style.plain_log_ticks(ax.yaxis)
        else:
            ax.yaxis.set_major_formatter(style.PowersOfTen())


def error_bars(ax: Axes, time: ArrayLike, value: ArrayLike, sd: ArrayLike) -> None:
    """As a collection, so that they don't count among the axes' curves."""
    ax.vlines(time, np.subtract(value, sd), np.add(value, sd), color="black", linewidth=0.8)


def plot_measured(ax: Axes, measured: Any, name: str) -> None:
    from cellca_jax.data.tables import read_curve

    curve = read_curve(measured, name)
    label = style.plain(curve.label) + (
        "" if curve.sd is None else " ± error" if curve.n is None else " ± SD"
    )
    ax.plot(curve.time, curve.value, "o", color="black", markersize=3.5, label=label)
    if curve.sd is not None:
        error_bars(ax, curve.time, curve.value, curve.sd)


def draw_mean(
    ax: Axes, mean: xr.DataArray, sd: xr.DataArray, name: str, band: str, may_be_negative: bool = False
) -> None:
    """Over time, in the next colour that the axes lack."""
    index = sum(line.get_linestyle() != "None" for line in ax.lines)
    colour = style.COLOURS[index % len(style.COLOURS)]
    ax.plot(
        mean.time,
        mean,
        style.DASHES[index % len(style.DASHES)],
        color=colour,
        label=style.plain(name) + (f" ± {band}" if sd.count() else ""),
        marker="." if mean.count() < 2 else "",
    )
    low = (mean - sd).clip(min=-np.inf if may_be_negative else 0)
    ax.fill_between(mean.time, low, mean + sd, color=colour, alpha=0.25, linewidth=0)


def mark_events(ax: Axes, result: xr.Dataset, per_day: float = 1) -> None:
    """As a collection, so that they don't count among the axes' curves. Very many become ticks at the top."""
    label = "Event" * ("Event" not in ax.get_legend_handles_labels()[1])
    if times := results.event_times(result):
        start = 0 if len(times) <= _MOST_EVENT_LINES else 0.97
        marks = LineCollection(
            [[(time * per_day, start), (time * per_day, 1)] for time in times],
            transform=ax.get_xaxis_transform(),
        )
        marks.set(color="0.35", linewidth=0.9, linestyle=(0, (1, 2)) if start == 0 else "-", label=label)
        ax.add_collection(marks, autolim=False)


def curves_by_day(ax: Axes, values: xr.DataArray, places: ArrayLike, days: list[float], flag: str) -> None:
    for index, (day, colour) in enumerate(zip(days, style.ordered_colours(len(days)), strict=True)):
        curve = results.at_time(values, "time", day, flag)
        ax.plot(places, curve, style.DASHES[index % 4], color=colour, label=f"Day {day:g}")


def plot_curve(
    result: xr.Dataset,
    name: str = "colony_area",
    ax: Axes | None = None,
    *,
    measured: Any = None,
    label: str | None = None,
    among_cells: bool = False,
) -> Axes:
    """The mean of an observable, in a band of one SD between replicas.

    Args:
        measured: Points to draw on top: a file, a DataFrame, or a curve from `read_curve`.
        label: The curve's name in the legend. Further calls on the same axes add curves.
        among_cells: For the RMS velocity, shade the SD of speeds among cells, as the paper does.
    """
    results.require_one_point(result)
    values = results.observable(result, name)
    mean, sd = results.mean_and_sd(values)
    band = f"SD of {len(results.replicas(result))} replicas"
    if among_cells and name == "rms_velocity":
        sd, band = results.mean_and_sd(results.observable(result, "speed_sd"))[0], "SD among cells"
    ax = style.axes(ax)
    draw_mean(ax, mean, sd, label or "Model", band, bool((values < 0).any()))
    if measured is not None:
        results.require_comparable(result, name)
        plot_measured(ax, measured, name)
    if name not in ("rms_velocity", *results.own_observables(result)):
        scale_for(ax, mean)
    ax.set(xlabel="Time (d)", ylabel=style.label(values))
    mark_events(ax, result)
    style.legend(ax)
    return ax
