"""Figures of a wound assay."""

from collections.abc import Iterable

import xarray as xr
from matplotlib.axes import Axes

from cellca_jax.analysis import results
from cellca_jax.analysis.wound import density_along_x, front_speed, half_closure_time
from cellca_jax.plots import style
from cellca_jax.plots.curves import curves_by_day, draw_mean, plot_curve
from cellca_jax.plots.maps import spaced

_MOST_STRIPS = 120


def _make_room_for_legend(ax: Axes) -> None:
    ax.set_ylim(min(0, ax.dataLim.ymin), 1.3 * ax.get_ylim()[1])


def plot_closure(result: xr.Dataset, ax: Axes | None = None, *, measured: object = None) -> Axes:
    """The open wound area over time, with the time to half closure."""
    ax = plot_curve(result, "wound_area", ax, measured=measured)
    times = half_closure_time(result)
    half = float(results.observable(result, "wound_area").isel(time=0).mean()) / 2
    text = f"Half closure: {results.summary_text(times, len(results.replicas(result)))}"
    ax.axhline(half, color="black", linestyle=":", linewidth=0.8, label=text)
    if times.count():
        ax.plot(float(times.mean()), half, "D", color=style.COLOURS[1], markersize=5)
    style.legend(ax)
    return ax


def plot_front_speed(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The speed of each front between outputs, and its mean until half closure."""
    results.require_one_point(result)
    ax, speeds, overall = style.axes(ax), front_speed(result, over_time=True), front_speed(result)
    draw_mean(ax, *results.mean_and_sd(speeds), "Model", f"SD of {int(overall.count())} replicas")
    end = float(half_closure_time(result).fillna(result.time[-1]).mean())
    text = f"Mean to day {end:.2g}: {results.summary_text(overall, int(overall.count()))}"
    ax.plot([0, end], [float(overall.mean())] * 2, "--", color=style.COLOURS[1], label=text)
    ax.set(xlabel="Time (d)", ylabel=style.label(speeds))
    _make_room_for_legend(ax)
    style.legend(ax)
    return ax


def plot_density_along_x(
    result: xr.Dataset, times: Iterable[float] | None = None, ax: Axes | None = None
) -> Axes:
    """The density across the tissue at several times (by default up to five), averaged over replicas."""
    results.require_one_point(result)
    side, axis = results.square_side(result), results.geometry(result).x
    profile = density_along_x(result).isel(x=slice(axis.squares))
    profile["x"] = axis.position(results.squares_of(profile.x, axis, side), side) / 1000
    joined = profile.coarsen(x=-(-axis.squares // _MOST_STRIPS), boundary="pad")
    mean = results.mean_and_sd(joined.mean())[0]
    ax = style.axes(ax)
    curves_by_day(ax, mean, mean.x, spaced(mean.time, 5) if times is None else list(times), "every")
    ax.set(xlabel="x (mm)", ylabel="Density (cells/mm²)")
    _make_room_for_legend(ax)
    style.legend(ax, ncols=3, loc="upper center", columnspacing=1)
    return ax
