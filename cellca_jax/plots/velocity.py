"""Velocity fields and their radial profiles."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from cellca_jax.analysis import results
from cellca_jax.analysis.velocity import radial_velocity, velocity_field
from cellca_jax.errors import unknown_name
from cellca_jax.plots import style
from cellca_jax.plots.domain import show_geometry
from cellca_jax.plots.maps import spaced

_PARTS = {
    "speed": ("speed_um_h", "cells", "Mean speed (µm/h)"),
    "radial": ("radial", "moving", "Radial part, r·v / (r v)"),
    "angular": ("angular", "moving", "Angular part, r×v / (r v)"),
}
_LEAST_CELLS = 100


def _finish(
    ax: Axes, result: xr.Dataset, field: xr.Dataset, drawn: Any, time: float | None, squares: int
) -> Axes:
    margin = field.attrs["bin_um"]
    x, y = ((float(field[axis][0]) - margin, float(field[axis][-1]) + margin) for axis in "xy")
    day = float(np.max(result.table_time)) if time is None else time
    ax.set_title(f"Day {day:g}, {squares}×{squares} squares")
    bar = ax.figure.colorbar(
        drawn,
        ax=ax,
        label="Mean velocity (µm/h)",
        extend="both" if isinstance(drawn.norm, LogNorm) else "max",
        shrink=0.9,
    )
    if isinstance(drawn.norm, LogNorm):
        style.plain_log_ticks(bar.ax.yaxis)
    show_geometry(ax, results.geometry(result), results.square_side(result), x, y)
    return ax


def _top_speed(field: xr.Dataset) -> float:
    return max(float(field.speed.quantile(0.98)), 1e-3)


def plot_velocity_field(
    result: xr.Dataset,
    time: float | None = None,
    ax: Axes | None = None,
    *,
    squares: int = 4,
    replica: int | None = None,
) -> Axes:
    """Arrows for the direction of the binned velocity, coloured by its size."""
    results.require_plane(result, "a map of velocities", "Use plot_radial_velocity.")
    field = velocity_field(result, time, squares, replica)
    speed = field.speed.where(field.speed > 0)
    ax, length = style.axes(ax), field.attrs["bin_um"]
    arrows = ax.quiver(
        field.x,
        field.y,
        field.vx / speed,
        field.vy / speed,
        speed,
        cmap="viridis",
        norm=Normalize(0, _top_speed(field)),
        pivot="middle",
        angles="xy",
        scale_units="xy",
        scale=0.9 / length,
        units="xy",
        width=length / 6,
        headlength=3,
        headaxislength=2.8,
    )
    return _finish(ax, result, field, arrows, time, squares)


def plot_speed_map(
    result: xr.Dataset,
    time: float | None = None,
    ax: Axes | None = None,
    *,
    squares: int = 2,
    replica: int | None = None,
) -> Axes:
    """The size of the binned velocity, on a logarithmic scale. White means no cell or no motion."""
    results.require_plane(result, "a map of velocities", "Use plot_radial_velocity.")
    field = velocity_field(result, time, squares, replica)
    ax, top = style.axes(ax), _top_speed(field)
    mesh = ax.pcolormesh(
        field.x,
        field.y,
        field.speed.where(field.speed > 0),
        cmap="viridis",
        norm=LogNorm(top / 100, top),
        shading="nearest",
    )
    return _finish(ax, result, field, mesh, time, squares)


def plot_radial_velocity(
    result: xr.Dataset, part: str = "speed", ax: Axes | None = None, *, times: Iterable[float] | None = None
) -> Axes:
    """Radial profiles of "speed", "radial" or "angular". Rings of under 100 cells are left out."""
    if part not in _PARTS:
        raise unknown_name("part", part, _PARTS)
    results.require_tracking(result, "velocities")
    column, count, label = _PARTS[part]
    chosen = spaced(velocity_times(result), 6) if times is None else list(times)
    ax = style.axes(ax)
    for index, (time, colour) in enumerate(zip(chosen, style.ordered_colours(len(chosen)), strict=True)):
        rings = radial_velocity(result, time)
        shown = rings[column].where(rings[count] >= min(_LEAST_CELLS, rings[count].max() / 2))
        ax.plot(
            rings.radius_um / 1000,
            shown,
            marker="os^vD<"[index % 6],
            markersize=3.5,
            color=colour,
            label=f"Day {time:g}",
        )
    if part != "speed":
        ax.axhline(0, color="black", linestyle="--", linewidth=0.8)
        ax.set_ylim(min(-0.25, ax.get_ylim()[0]), max(0.25, ax.get_ylim()[1]))
    ax.set(xlabel="Distance from the centre (mm)", ylabel=label)
    style.legend(ax, ncols=1 if part == "speed" else 3)
    return ax


def velocity_times(result: xr.Dataset, replica: int | None = None) -> list[float]:
    """The times of per-cell tables that have displacements, in one replica or in any."""
    if "table_dx" not in result:
        return []
    chosen = results.replicas(result) if replica is None else [replica]
    starts, rows = (
        results.with_replicas(result[name]).sel(replica=chosen) for name in ("table_start", "table_rows")
    )
    has_cells = (rows > 0).any("replica")
    first = starts.where(rows > 0).min("replica")[has_cells]
    return [float(start.table_time) for start in first if result.table_dx[int(start)].notnull()]
