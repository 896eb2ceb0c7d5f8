"""Every figure that a result allows, as files."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from cellca_jax import plots
from cellca_jax.analysis import results
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.plots import style
from cellca_jax.plots.maps import spaced
from cellca_jax.plots.velocity import velocity_times
from cellca_jax.storage.atomic import atomic, writing_to
from cellca_jax.tables import read_curve

FORMATS = ("png", "pdf", "svg")
_CURVES = ("colony_area", "cell_count", "density", "median_cell_area", "total_cell_area", "rms_velocity")


def _tracked_figures(result: xr.Dataset, replica: int | None) -> Iterator[tuple[str, Figure]]:
    times = velocity_times(result)
    for time in spaced(times, 8) if times else ():
        figure, (left, right) = style.panels(1, 2, (6.2, 5.2))
        plots.plot_velocity_field(result, time, left, replica=replica)
        plots.plot_speed_map(result, time, right, replica=replica)
        yield f"velocity_field_day_{time:g}", figure
    if times:
        figure, axs = style.panels(1, 3)
        for part, ax in zip(("speed", "radial", "angular"), axs, strict=True):
            plots.plot_radial_velocity(result, part, ax)
        yield "radial_velocity", figure
    if ((result.division_time >= 0) & (result.division_time < result.time[-1])).any():
        figure, (left, right) = style.panels(1, 2)
        plots.plot_division_times(result, left)
        plots.plot_division_time_distribution(result, right)
        yield "division_times", figure


def _figures(
    result: xr.Dataset, measured: Mapping[str, Any], replica: int | None
) -> Iterator[tuple[str, Figure]]:
    yield "overview", plots.overview(result, measured)
    if results.varied_names(result):
        return
    for name in _CURVES:
        if name in result:
            figure, (ax,) = style.panels()
            plots.plot_curve(result, name, ax, measured=measured.get(name))
            yield name, figure
    figure, (ax,) = style.panels()
    plots.plot_sizes(result, ax=ax)
    yield "sizes", figure
    if "density_map" in result:
        count = min(8, result.map_time.size)
        figure, axs = style.panels(
            math.ceil(count / 4), min(4, count), (3, 2.9) if count > 2 else style.PANEL
        )
        plots.plot_density_maps(result, axs=axs, replica=replica)
        yield "density_maps", figure
        if result.attrs["scenario"] != "box":
            figure, (ax,) = style.panels()
            plots.plot_radial_density(result, ax=ax)
            yield "radial_density", figure
    if "division_start" in result:
        yield from _tracked_figures(result, replica)


def save_figures(
    result: xr.Dataset,
    out: str | os.PathLike[str],
    *,
    measured: Mapping[str, Any] | None = None,
    replica: int | None = None,
    format: str = "png",
    movie: bool = True,
) -> list[Path]:
    """Write every figure that the result allows into `out`, and return their paths.

    `measured` gives points to draw on top, by the name of their observable.
    """
    if format not in FORMATS:
        raise unknown_name("format", format, FORMATS)
    if not result.attrs["runs_done"]:
        raise InputError("No run of this result has finished yet. Repeat its command, then plot it.")
    for name in measured or {}:
        results.observable(result, name)
        results.require_one_point(result)
    curves = {name: read_curve(source, name) for name, source in (measured or {}).items()}
    folder, paths = Path(out), []
    if replica is not None:
        results.of_replica(results.density_maps(result), replica, "map_replica")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, figure in _figures(result, curves, replica):
        paths.append(folder / f"{name}.{format}")
        with atomic(paths[-1]) as draft:
            style.save(figure, draft)
    if movie and "density_map" in result and result.map_time.size > 1 and not results.varied_names(result):
        paths.append(folder / "movie.gif")
        plots.save_movie(result, paths[-1], replica=replica)
    return paths
