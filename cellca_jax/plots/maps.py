"""Maps of the density, of types, of variables and of fields. Of three dimensions they show slices."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cellca_jax.analysis import results
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.model.observables import count_maps
from cellca_jax.model.tissue import Tissue
from cellca_jax.plots import style
from cellca_jax.plots.layers import Colours, in_a_plane, layer_names, layer_of, of_density

_SLICES = 5


def draw_start(ax: Axes, tissue: Tissue, lattice: Lattice, a_max: float, types: Sequence[str]) -> None:
    """The density or the types of freshly seeded cells, with the size and the edges of their frame."""
    counts, (*below, top, left) = count_maps(tissue.position, tissue.types(), len(types) or 1)
    if below:
        counts = counts[:, counts.shape[1] // 2]
        ax.set_title("The middle slice", fontsize="medium")
    space, side = lattice.space, math.sqrt(a_max)
    density, region = counts * space.per_mm / space.full_size(a_max), Region(counts.shape[:0:-1], (left, top))
    colours = Colours(None, types=types) if types[1:] else of_density(space, a_max, density.max())
    colours.explain(
        colours.draw(ax, density if types[1:] else density[0], region, in_a_plane(lattice), side), [ax]
    )
    if types[1:]:
        ax.xaxis.set_label_position("top")
    if not lattice.is_plane:
        x, y = (
            f"{name}: {axis.squares * side:,.0f} µm, {axis.edge}"
            for name, axis in zip("xy", lattice.axes, strict=False)
        )
        ax.set(xlabel=x, ylabel=y)
    if lattice.obstacles is not None:
        ax.set_title("Obstacles are grey", fontsize="medium")


def _plot_map(
    result: xr.Dataset, name: str, time: float | None, ax: Axes | None, replica: int | None
) -> Axes:
    layer = layer_of(result, name, replica)
    frame, ax = layer.frame(time), style.axes(ax)
    layer.colours.explain(layer.draw(ax, frame), [ax])
    return ax


def plot_density_map(
    result: xr.Dataset, time: float | None = None, ax: Axes | None = None, *, replica: int | None = None
) -> Axes:
    """One replica's density at a mapped time, by default the last. Free room is white, obstacles grey."""
    return _plot_map(result, "density", time, ax, replica)


def plot_type_map(
    result: xr.Dataset, time: float | None = None, ax: Axes | None = None, *, replica: int | None = None
) -> Axes:
    """One replica's types at a mapped time, by default the last. A square mixes the colours of its cells."""
    return _plot_map(result, "type", time, ax, replica)


def plot_variable_map(
    result: xr.Dataset,
    name: str,
    time: float | None = None,
    ax: Axes | None = None,
    *,
    replica: int | None = None,
) -> Axes:
    """One replica at a mapped time, by default the last, coloured by a variable's mean in each square."""
    if name not in results.variable_names(result):
        raise unknown_name("variable", name, results.variable_names(result))
    return _plot_map(result, name, time, ax, replica)


def plot_field_map(
    result: xr.Dataset,
    name: str,
    time: float | None = None,
    ax: Axes | None = None,
    *,
    replica: int | None = None,
) -> Axes:
    """One replica's field at a mapped time, by default the last."""
    if name not in results.field_names(result):
        raise unknown_name("field", name, results.field_names(result))
    return _plot_map(result, name, time, ax, replica)


def spaced(times: ArrayLike, most: int) -> list[float]:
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

    They show the density, unless `variable` is "type" or the name of a variable or a field.
    """
    layer = layer_of(result, variable or "density", replica)
    frames = [*map(layer.frame, spaced(layer.maps.map_time, 8) if times is None else times)]
    if axs is None:
        from matplotlib import pyplot

        rows = math.ceil(len(frames) / 4)
        axs = list(
            pyplot.subplots(
                rows, min(4, len(frames)), figsize=(12, 2.9 * rows), layout="constrained", squeeze=False
            )[1].ravel()
        )
    flat = list(np.ravel(np.array(axs)))
    images = [layer.draw(ax, frame) for ax, frame in zip(flat, frames, strict=False)]
    for spare in flat[len(frames) :]:
        spare.set_axis_off()
    layer.colours.explain(images[0], flat[: len(frames)] if variable == "type" else flat)
    return axs


def slices(result: xr.Dataset, time: float | None = None, *, replica: int | None = None) -> Figure:
    """A tissue in three dimensions at a mapped time, by default the last, cut at up to five heights.

    There is a row for the types or the density, and one for each field and each variable.
    """
    layers = [layer_of(result, name, replica) for name in layer_names(result)]
    density = results.at_time(layers[0].density, "map_time", time, "maps")
    if "z" not in density.dims:
        raise InputError(
            "This result is of a plane, and has no slices. Use plot_density_map, or run a spheroid."
        )
    filled, middle = np.flatnonzero((density > 0).any(["x", "y"])), layers[0].frame(time).z
    gap = max(1, round((filled.size or density.z.size) / (_SLICES + 1)))  # So that none is a mere cap.
    levels = np.searchsorted(density.z, middle) + gap * (np.arange(_SLICES) - _SLICES // 2)
    heights = density.z.values[levels[(levels >= 0) & (levels < density.z.size)]]
    figure, axs = style.panels(len(layers), heights.size, (2.6 + 1.2 / heights.size, 2.8))
    for number, layer in enumerate(layers):
        row = axs[number * heights.size :][: heights.size]
        images = [layer.draw(ax, layer.frame(time, z)) for ax, z in zip(row, heights, strict=True)]
        layer.colours.explain(images[0], row)
    return figure
