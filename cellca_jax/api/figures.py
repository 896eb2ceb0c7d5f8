"""Every figure that a result allows, as files."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax import plots
from cellca_jax.analysis import results
from cellca_jax.analysis.wound import has_front
from cellca_jax.data.measurements import Curve
from cellca_jax.data.tables import read_curve
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.model.observables import OBSERVABLES, type_counts
from cellca_jax.model.scenarios.centred import Centred
from cellca_jax.model.space import FLAT
from cellca_jax.plots import style
from cellca_jax.plots.layers import layer_of
from cellca_jax.plots.maps import spaced
from cellca_jax.plots.velocity import velocity_times
from cellca_jax.storage.inventory import FIGURES
from cellca_jax.storage.results import note_derived

FORMATS = ("png", "pdf", "svg")
_CURVES = [name for name in OBSERVABLES if name not in ("speed_sd", "wound_area")]


def _has_centre(result: xr.Dataset) -> bool:
    return "density_profile" not in result and not results.geometry(result).topology.wraps


def _assay_figures(result: xr.Dataset, measured: Mapping[str, Curve]) -> Iterator[tuple[str, Figure]]:
    figures: dict[str, tuple[bool, Callable[..., Axes]]] = {
        "wound_area": (
            "wound_area" in result,
            partial(plots.plot_closure, measured=measured.get("wound_area")),
        ),
        "front_speed": (has_front(result), plots.plot_front_speed),
        "density_along_x": ("density_profile" in result, plots.plot_density_along_x),
    }
    for name, (applies, plot) in figures.items():
        if applies:
            figure, (ax,) = style.panels()
            plot(result, ax=ax)
            yield name, figure


def _tracked_figures(result: xr.Dataset, replica: int | None) -> Iterator[tuple[str, Figure]]:
    times = velocity_times(result, results.replicas(result)[0] if replica is None else replica)
    for time in spaced(times, 8) if times and results.space(result) == FLAT else ():
        figure, (left, right) = style.panels(1, 2, (6.2, 5.2))
        plots.plot_velocity_field(result, time, left, replica=replica)
        plots.plot_speed_map(result, time, right, replica=replica)
        yield f"velocity_field_day_{time:g}", figure
    if velocity_times(result) and _has_centre(result):
        figure, axs = style.panels(1, 3)
        for part, ax in zip(("speed", "radial", "angular"), axs, strict=True):
            plots.plot_radial_velocity(result, part, ax)
        yield "radial_velocity", figure
    if ((result.division_time >= 0) & (result.division_time < result.time[-1])).any():
        figure, (left, right) = style.panels(1, 2)
        plots.plot_division_times(result, left)
        plots.plot_division_time_distribution(result, right)
        yield "division_times", figure


def _map_figures(result: xr.Dataset, replica: int | None) -> Iterator[tuple[str, Figure]]:
    count = min(8, result.map_time.size)
    layers = {"density_maps": "density"} | ({"type_maps": "type"} if results.type_names(result)[1:] else {})
    layers |= {f"variable_maps_{name}": name for name in results.variable_names(result)}
    layers |= {f"field_maps_{name}": name for name in results.field_names(result)}
    for name, layer in layers.items():
        figure, axs = style.panels(
            math.ceil(count / 4), min(4, count), (3, 2.9) if count > 2 else style.PANEL
        )
        plots.plot_density_maps(result, axs=axs, replica=replica, variable=layer)
        yield name, figure
    if results.space(result) != FLAT:
        yield "slices", plots.slices(result, replica=replica)


def _radial_figures(result: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    figures: dict[str, Callable[..., Axes]] = {"radial_density": plots.plot_radial_density}
    figures |= {"radial_types": plots.plot_radial_types} if results.type_names(result)[1:] else {}
    for name in results.field_names(result):
        figures[f"radial_field_{name}"] = partial(plots.plot_radial_profile, name=name)
    for name, plot in figures.items():
        figure, (ax,) = style.panels()
        plot(result, ax=ax)
        yield name, figure


def _figures(
    result: xr.Dataset, measured: Mapping[str, Any], replica: int | None
) -> Iterator[tuple[str, Figure]]:
    yield "overview", plots.overview(result, measured)
    if results.varied_names(result):
        return
    for name in (
        *map(results.space(result).said, _CURVES),
        *type_counts(results.type_names(result)),
        *results.own_observables(result),
    ):
        if name in result:
            figure, (ax,) = style.panels()
            plots.plot_curve(result, name, ax, measured=measured.get(name))
            yield f"observable_{name}" if name in results.own_observables(result) else name, figure
    yield from _assay_figures(result, measured)
    figure, (ax,) = style.panels()
    plots.plot_sizes(result, ax=ax)
    yield "sizes", figure
    if len(results.type_names(result)) > 1:
        figure, (ax,) = style.panels()
        plots.plot_type_counts(result, ax)
        yield "type_counts", figure
    if "density_map" in result:
        yield from _map_figures(result, replica)
    if "density_map" in result and isinstance(results.scenario(result), Centred):
        yield from _radial_figures(result)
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
    colour: str | None = None,
) -> list[Path]:
    """Write every figure that the result allows into `out`, and return their paths.

    `measured` gives points to draw on top, by the name of their observable. `colour` is that of the movie:
    "density", "type" or the name of a variable or a field.
    """
    if format not in FORMATS:
        raise unknown_name("format", format, FORMATS)
    if not result.attrs["runs_done"]:
        raise InputError("No run of this result has finished yet. Repeat its command, then plot it.")
    for name in measured or {}:
        results.observable(result, name)
        results.require_one_point(result)
        results.require_comparable(result, name)
    curves = {name: read_curve(source, name) for name, source in (measured or {}).items()}
    folder, paths = user_path(out), []
    if replica is not None:
        results.require_one_point(result)
        results.of_replica(results.density_maps(result), replica, "map_replica")
    has_movie = movie and "density_map" in result and result.map_time.size > 1
    if colour is not None:
        layer_of(result, colour, replica)
        if not has_movie:
            raise InputError("--colour is for the movie, which needs maps at two times or more. Drop it.")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, figure in _figures(result, curves, replica):
        paths.append(folder / f"{name}.{format}")
        with atomic(paths[-1]) as draft:
            style.save(figure, draft)
    if has_movie and not results.varied_names(result):
        paths.append(folder / "movie.gif")
        plots.save_movie(result, paths[-1], replica=replica, colour=colour)
    note_derived(FIGURES, paths, result, folder)
    return paths
