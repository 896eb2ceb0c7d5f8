"""Density maps, their radial profiles, and the movie."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from PIL import Image

from cellca_jax.analysis import results
from cellca_jax.analysis.geometry import radial_density
from cellca_jax.model.units import UM2_PER_MM2
from cellca_jax.plots import style
from cellca_jax.storage.atomic import atomic

_MOST_FRAMES = 200


def _maps(result: xr.Dataset, replica: int | None) -> xr.DataArray:
    return results.of_replica(results.density_maps(result), replica, "map_replica")


def _norm(result: xr.Dataset, maps: xr.DataArray) -> LogNorm:
    """One scale for all times of a replica, from one cell per square upward."""
    one_cell = UM2_PER_MM2 / results.parameter(result, "a_max")
    return LogNorm(one_cell, max(2 * one_cell, float(maps.fillna(0).max())))


def _draw(ax: Axes, result: xr.Dataset, frame: xr.DataArray, norm: LogNorm) -> Any:
    side = math.sqrt(results.parameter(result, "a_max"))
    scale = side if frame.x.attrs.get("units") == "squares" else 1
    left, right, bottom, top = (
        float(frame[axis][end]) * scale + sign * side / 2 for axis in "xy" for end, sign in ((0, -1), (-1, 1))
    )
    image = ax.imshow(
        frame.where(frame > 0),
        norm=norm,
        cmap="viridis",
        origin="lower",
        extent=(left, right, bottom, top),
        interpolation="nearest",
    )
    ax.set_title(f"Day {float(frame.map_time):g}")
    style.as_picture(ax)
    return image


def _colour_bar(image: Any, beside: Sequence[Axes]) -> None:
    bar = beside[0].figure.colorbar(image, ax=list(beside), label="Local density (cells/mm²)", shrink=0.9)
    style.plain_log_ticks(bar.ax.yaxis)


def plot_density_map(
    result: xr.Dataset, time: float | None = None, ax: Axes | None = None, *, replica: int | None = None
) -> Axes:
    """One replica's density at a mapped time, by default the last. Empty squares are white."""
    maps = _maps(result, replica)
    frame = results.at_time(maps, "map_time", time, "maps")
    ax = style.axes(ax)
    _colour_bar(_draw(ax, result, frame, _norm(result, maps)), [ax])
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
) -> Sequence[Axes]:
    """Maps at several times (by default up to eight), on one colour scale and one length scale."""
    maps = _maps(result, replica)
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
    flat, norm = list(np.ravel(np.array(axs))), _norm(result, maps)
    images = [_draw(ax, result, frame, norm) for ax, frame in zip(flat, frames, strict=False)]
    for spare in flat[len(frames) :]:
        spare.set_axis_off()
    _colour_bar(images[0], flat)
    return axs


def plot_radial_density(
    result: xr.Dataset, times: Iterable[float] | None = None, ax: Axes | None = None
) -> Axes:
    """Density against the distance from the centre, averaged over the mapped replicas."""
    profile = radial_density(result).mean("replica")
    chosen = spaced(profile.time, 6) if times is None else list(times)
    ax = style.axes(ax)
    for index, (time, colour) in enumerate(zip(chosen, style.ordered_colours(len(chosen)), strict=True)):
        values = results.at_time(profile, "time", time, "maps")
        ax.plot(values.radius / 1000, values, style.DASHES[index % 4], color=colour, label=f"Day {time:g}")
    ax.set(xlabel="Distance from the centre (mm)", ylabel="Density (cells/mm²)")
    style.legend(ax)
    return ax


def save_movie(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    replica: int | None = None,
    frames_per_second: float = 5,
) -> None:
    """An animated GIF of the mapped times, up to 200 of them."""
    maps = _maps(result, replica)
    figure, (ax,) = style.panels(size=(5.6, 4.6))
    canvas, times = FigureCanvasAgg(figure), spaced(maps.map_time, _MOST_FRAMES)
    plot_density_map(result, times[0], ax, replica=replica)
    pictures = []
    for time in times:
        frame = results.at_time(maps, "map_time", time, "maps")
        ax.images[0].set_data(frame.where(frame > 0))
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
