"""Maps of the density, of types and of variables, radial profiles, and the movie."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.image import AxesImage
from numpy.typing import NDArray
from PIL import Image

from cellca_jax.analysis import results
from cellca_jax.analysis.geometry import radial_density
from cellca_jax.data.quantities import of_type, variable_map
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.errors import unknown_name
from cellca_jax.files.atomic import atomic
from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.model.observables import count_maps
from cellca_jax.model.tissue import Tissue
from cellca_jax.plots import style
from cellca_jax.plots.curves import curves_by_day
from cellca_jax.plots.domain import draw_over, show_geometry
from cellca_jax.plots.types import mixed_colours, named_types, type_legend

_MOST_FRAMES = 200


def _maps(result: xr.Dataset, replica: int | None) -> xr.DataArray:
    return results.of_replica(results.density_maps(result), replica, "map_replica")


def _norm(a_max: float, highest: float) -> LogNorm:
    """From one cell per square upward."""
    one_cell = UM2_PER_MM2 / a_max
    return LogNorm(one_cell, max(2 * one_cell, highest))


def _norm_of(result: xr.Dataset, maps: xr.DataArray) -> LogNorm:
    """One scale for all times of a replica."""
    return _norm(results.parameter(result, "a_max"), float(maps.fillna(0).max()))


def _type_maps(result: xr.Dataset, replica: int | None) -> xr.DataArray:
    _maps(result, replica)
    maps = xr.concat([result[of_type("density_map", name)] for name in named_types(result)], "type")
    return results.of_replica(maps, replica, "map_replica")


def _variable_maps(result: xr.Dataset, replica: int | None, name: str) -> xr.DataArray:
    _maps(result, replica)
    if name not in results.variable_names(result):
        raise unknown_name("variable", name, results.variable_names(result))
    return results.of_replica(result[variable_map(name)], replica, "map_replica")


def _scale_of_variable(maps: xr.DataArray) -> Normalize:
    """One for all times. Values of both signs get one with zero in its middle."""
    values = maps.values[np.isfinite(maps.values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    return CenteredNorm(0, max(-low, high)) if low < 0 < high else Normalize(low, high + (low == high))


def _shown(values: NDArray[np.floating], norm: Normalize | None) -> NDArray[np.floating]:
    """Without a scale, they are a density for each type, and become colours."""
    if norm is None:
        return mixed_colours(values)
    return np.where(values > 0, values, np.nan) if isinstance(norm, LogNorm) else values


def _draw_squares(
    ax: Axes,
    density: NDArray[np.floating],
    region: Region,
    lattice: Lattice,
    side: float,
    norm: Normalize | None,
) -> AxesImage:
    colours = "coolwarm" if isinstance(norm, CenteredNorm) else "viridis"
    drawn = draw_over(ax, _shown(density, norm), region, lattice, side, norm=norm, cmap=colours)
    left, right, bottom, top = drawn.get_extent()
    show_geometry(ax, lattice, side, (left, right), (bottom, top))
    return drawn


def _draw(ax: Axes, result: xr.Dataset, frame: xr.DataArray, norm: Normalize | None) -> AxesImage:
    lattice, side = results.geometry(result), results.square_side(result)
    left, top = (
        int(results.squares_of(frame[name], axis, side)[0])
        for name, axis in zip("xy", lattice.axes, strict=True)
    )
    ax.set_title(f"Day {float(frame.map_time):g}")
    return _draw_squares(
        ax, frame.values, Region((frame.x.size, frame.y.size), (left, top)), lattice, side, norm
    )


def draw_start(ax: Axes, tissue: Tissue, lattice: Lattice, a_max: float, types: Sequence[str]) -> None:
    """The density or the types of freshly seeded cells, with the size and the edges of their frame."""
    counts, (top, left) = count_maps(tissue.position, tissue.types(), len(types) or 1)
    density, side = counts * UM2_PER_MM2 / a_max, math.sqrt(a_max)
    region = Region((counts.shape[2], counts.shape[1]), (left, top))
    if len(types) > 1:
        _draw_squares(ax, density, region, lattice, side, None)
        type_legend(ax, types)
        ax.xaxis.set_label_position("top")
    else:
        _colour_bar(_draw_squares(ax, density[0], region, lattice, side, _norm(a_max, density.max())), [ax])
    if not lattice.is_plane:
        x, y = (
            f"{name}: {axis.squares * side:,.0f} µm, {axis.edge}"
            for name, axis in zip("xy", lattice.axes, strict=True)
        )
        ax.set(xlabel=x, ylabel=y)
    if lattice.obstacles is not None:
        ax.set_title("Obstacles are grey", fontsize="medium")


def _colour_bar(image: AxesImage, beside: Sequence[Axes], variable: str | None = None) -> None:
    label = "Local density (cells/mm²)" if variable is None else f"{variable}, mean of a square's cells"
    bar = beside[0].figure.colorbar(image, ax=list(beside), label=label, shrink=0.9)
    if variable is None:
        style.plain_log_ticks(bar.ax.yaxis)


def plot_density_map(
    result: xr.Dataset, time: float | None = None, ax: Axes | None = None, *, replica: int | None = None
) -> Axes:
    """One replica's density at a mapped time, by default the last. Free room is white, obstacles grey."""
    maps = _maps(result, replica)
    frame = results.at_time(maps, "map_time", time, "maps")
    ax = style.axes(ax)
    _colour_bar(_draw(ax, result, frame, _norm_of(result, maps)), [ax])
    return ax


def plot_type_map(
    result: xr.Dataset, time: float | None = None, ax: Axes | None = None, *, replica: int | None = None
) -> Axes:
    """One replica's types at a mapped time, by default the last. A square mixes the colours of its cells."""
    frame = results.at_time(_type_maps(result, replica), "map_time", time, "maps")
    ax = style.axes(ax)
    _draw(ax, result, frame, None)
    type_legend(ax, named_types(result))
    return ax


def plot_variable_map(
    result: xr.Dataset,
    name: str,
    time: float | None = None,
    ax: Axes | None = None,
    *,
    replica: int | None = None,
) -> Axes:
    """One replica at a mapped time, by default the last, coloured by a variable's mean in each square."""
    maps = _variable_maps(result, replica, name)
    frame, ax = results.at_time(maps, "map_time", time, "maps"), style.axes(ax)
    _colour_bar(_draw(ax, result, frame, _scale_of_variable(maps)), [ax], name)
    return ax


def spaced(times: Any, most: int) -> list[float]:
    """At most `most` of the times, evenly spread and with both ends."""
    times = np.atleast_1d(times)
    return [
        float(times[index]) for index in np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))
    ]


def plot_density_maps(
    result: xr.Dataset,
    times: Iterable[float] | None = None,
    axs: Sequence[Axes] | None = None,
    *,
    replica: int | None = None,
    variable: str | None = None,
) -> Sequence[Axes]:
    """Maps at several times (by default up to eight), on one colour scale and one length scale.

    With the name of a `variable`, they show that in place of the density.
    """
    maps = _maps(result, replica) if variable is None else _variable_maps(result, replica, variable)
    frames = [
        results.at_time(maps, "map_time", time, "maps")
        for time in (spaced(maps.map_time, 8) if times is None else times)
    ]
    if axs is None:
        from matplotlib import pyplot

        rows = math.ceil(len(frames) / 4)
        axs = list(
            pyplot.subplots(
                rows, min(4, len(frames)), figsize=(12, 2.9 * rows), layout="constrained", squeeze=False
            )[1].ravel()
        )
    flat, norm = (
        list(np.ravel(np.array(axs))),
        _norm_of(result, maps) if variable is None else _scale_of_variable(maps),
    )
    images = [_draw(ax, result, frame, norm) for ax, frame in zip(flat, frames, strict=False)]
    for spare in flat[len(frames) :]:
        spare.set_axis_off()
    _colour_bar(images[0], flat, variable)
    return axs


def plot_radial_density(
    result: xr.Dataset, times: Iterable[float] | None = None, ax: Axes | None = None
) -> Axes:
    """Density against the distance from the centre, averaged over the mapped replicas."""
    profile = radial_density(result).mean("replica")
    chosen = spaced(profile.time, 6) if times is None else list(times)
    ax = style.axes(ax)
    curves_by_day(ax, profile, profile.radius / 1000, chosen, "maps")
    ax.set(xlabel="Distance from the centre (mm)", ylabel="Density (cells/mm²)")
    style.legend(ax)
    return ax


def coloured_by(
    colour: str | None, result: xr.Dataset, replica: int | None
) -> tuple[xr.DataArray, Callable[..., Axes]]:
    """The maps, and what draws them, given `time` and `ax`."""
    colour, names = (
        colour or ("type" if results.type_names(result)[1:] else "density"),
        results.variable_names(result),
    )
    if colour in names:
        return _variable_maps(result, replica, colour), partial(
            plot_variable_map, result, colour, replica=replica
        )
    if colour not in ("density", "type"):
        raise unknown_name("colour", colour, ["density", "type", *names])
    maps_of, plot = (_maps, plot_density_map) if colour == "density" else (_type_maps, plot_type_map)
    return maps_of(result, replica), partial(plot, result, replica=replica)


def save_movie(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    replica: int | None = None,
    frames_per_second: float = 5,
    colour: str | None = None,
) -> None:
    """An animated GIF of the mapped times, up to 200 of them.

    `colour` is "density", "type" or the name of a variable; by default the type, if there are several.
    """
    maps, plot = coloured_by(colour, result, replica)
    figure, (ax,) = style.panels(size=(5.6, 4.6))
    canvas, times = FigureCanvasAgg(figure), spaced(maps.map_time, _MOST_FRAMES)
    plot(time=times[0], ax=ax)
    pictures = []
    for time in times:
        frame = results.at_time(maps, "map_time", time, "maps")
        ax.images[0].set_data(
            _shown(frame.values, None if frame.ndim > 2 else cast(Normalize, ax.images[0].norm))
        )
        ax.set_title(f"Day {time:g}")
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic(Path(path)) as draft:
        durations = [round(1000 / frames_per_second)] * (len(pictures) - 1) + [1500]
        pictures[0].save(
            draft,
            "GIF",
            save_all=True,
            append_images=pictures[1:],
            duration=durations if pictures[1:] else 1500,
            loop=0,
        )
