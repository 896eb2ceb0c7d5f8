"""Cell sizes and division times."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cellca_jax.analysis import results
from cellca_jax.analysis.lineage import division_time_distribution, division_times
from cellca_jax.model.observables import BINS_PER_DECADE
from cellca_jax.plots import style
from cellca_jax.plots.maps import spaced

_LEAST_DIVISIONS = 10


def plot_sizes(result: xr.Dataset, times: Iterable[float] | None = None, ax: Axes | None = None) -> Axes:
    """The number density per log area, pooled over replicas."""
    results.require_one_point(result)
    counts = results.with_replicas(result.size_distribution).sum("replica")
    space = results.space(result)
    bins, symbol = counts[f"{space.size}_bin"], space.size[0].upper()
    chosen = (
        spaced(counts.time[1:] if counts.time.size > 1 else counts.time, 5) if times is None else list(times)
    )
    ax = style.axes(ax)
    for index, (time, colour) in enumerate(zip(chosen, style.ordered_colours(len(chosen)), strict=True)):
        at = results.at_time(counts, "time", time, "every")
        ax.plot(
            bins,
            at / max(1, int(at.sum())) * BINS_PER_DECADE / math.log(10),
            style.DASHES[index % 4],
            color=colour,
            label=f"Day {time:g}",
        )
    filled = bins[(counts.sum("time") > 0) | (counts.sum() == 0)]
    ax.set(
        xscale="log",
        xlim=(float(filled[0]) / 1.3, float(filled[-1]) * 1.3),
        xlabel=f"Cell {space.size} {symbol} ({space.unit})",
        ylabel=f"Share of cells per unit of ln {symbol}",
    )
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax)
    return ax


def plot_measured_division_times(ax: Axes, measured: Any) -> None:
    from cellca_jax.data.tables import read_division_times

    points = read_division_times(measured)
    ax.plot(
        points.area,
        points.time,
        "o",
        color="black",
        markersize=3,
        label=style.plain(points.label),
    )


def plot_division_times(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    born_after: float = 0.0,
    measured: Any = None,
    type: str | None = None,
) -> Axes:
    """Division time against size at birth, with ln 2 / γ(A). `measured` is a table of area and time.

    γ(A) is left out if division depends on more than the area. `type` picks the cells born as one type.
    """
    said = results.space(result).said
    table = division_times(result, born_after=born_after, type=type).rename(
        columns={said("area_um2"): "area_um2"}
    )
    table = table[table.divided >= min(_LEAST_DIVISIONS, table.divided.max())]
    ax = style.axes(ax)
    blue, orange, green = style.COLOURS[:3]
    area = np.geomspace(table.area_um2.min(), table.area_um2.max(), 100 * (not table.empty))
    behaviour = results.behaviour(result)
    for kind, dashes in zip(behaviour.kinds, cycle(style.DASHES)):
        if (
            type in (None, kind.name)
            and (rate := behaviour.division_rate(area, kind)) is not None
            and rate.any()
        ):
            label = "ln 2 / γ(A)" + (f" of {kind.name}" if kind.name else "")
            ax.plot(area, math.log(2) / np.maximum(rate, 1e-9), dashes, color=blue, label=label)
    ax.plot(table.area_um2, table.tau2_d, "^", color=orange, label="Model: τ₂, from all cells")
    ax.plot(table.area_um2, table.mean_d, "--", color=green, label="Model: mean ± SD, of cells that divided")
    ax.fill_between(
        table.area_um2,
        (table.mean_d - table.sd_d).clip(lower=0),
        table.mean_d + table.sd_d,
        color=green,
        alpha=0.2,
        linewidth=0,
    )
    if measured is not None:
        plot_measured_division_times(ax, measured)
    top = np.nan_to_num((table.mean_d + table.sd_d).max() * 1.5, nan=1)
    ax.set(xscale="log", ylim=(0, top), xlabel=said("Cell area at birth (µm²)"), ylabel="Division time (d)")
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax)
    return ax


def plot_division_time_distribution(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    born_after: float = 0.0,
    least_area: float = 0.0,
    type: str | None = None,
) -> Axes:
    """The Kaplan-Meier density of the time from birth to division."""
    table = division_time_distribution(result, born_after=born_after, least_area=least_area, type=type)
    ax = style.axes(ax)
    label = (
        f"Model, cells born over {least_area:g} {results.space(result).unit}"
        if least_area
        else "Model, all cells"
    )
    label += f" of {type}" if type else ""
    ax.bar(
        table.age_d,
        table.density_per_d,
        width=0.9 * table.age_d.diff().iloc[1],
        color=style.COLOURS[0],
        label=label,
    )
    ax.set(xlabel="Time from birth to division (d)", ylabel="Probability density (1/d)")
    style.legend(ax)
    return ax
