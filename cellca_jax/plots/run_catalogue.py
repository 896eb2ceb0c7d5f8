"""Which figures a run or a sweep has, by the names of their files."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax.analysis import results
from cellca_jax.analysis.wound import has_front
from cellca_jax.data.measurements import Curve
from cellca_jax.model.observables import OBSERVABLES, type_counts
from cellca_jax.model.scenarios.centred import Centred
from cellca_jax.model.space import FLAT
from cellca_jax.plots import style
from cellca_jax.plots.cells import plot_division_time_distribution, plot_division_times, plot_sizes
from cellca_jax.plots.curves import plot_curve
from cellca_jax.plots.maps import plot_density_maps, slices, spaced
from cellca_jax.plots.overview import overview
from cellca_jax.plots.radial import plot_radial_density, plot_radial_profile, plot_radial_types
from cellca_jax.plots.types import plot_type_counts
from cellca_jax.plots.velocity import (
    plot_radial_velocity,
    plot_speed_map,
    plot_velocity_field,
    velocity_times,
)
from cellca_jax.plots.wound import plot_closure, plot_density_along_x, plot_front_speed

_CURVES = [name for name in OBSERVABLES if name not in ("speed_sd", "wound_area")]


def _has_centre(result: xr.Dataset) -> bool:
    return "density_profile" not in result and not results.geometry(result).topology.wraps


def _assay_figures(result: xr.Dataset, measured: Mapping[str, Curve]) -> Iterator[tuple[str, Figure]]:
    figures: dict[str, tuple[bool, Callable[..., Axes]]] = {
        "wound_area": (
            "wound_area" in result,
            partial(plot_closure, measured=measured.get("wound_area")),
        ),
        "front_speed": (has_front(result), plot_front_speed),
        "density_along_x": ("density_profile" in result, plot_density_along_x),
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
        plot_velocity_field(result, time, left, replica=replica)
        plot_speed_map(result, time, right, replica=replica)
        yield f"velocity_field_day_{time:g}", figure
    if velocity_times(result) and _has_centre(result):
        figure, axs = style.panels(1, 3)
        for part, ax in zip(("speed", "radial", "angular"), axs, strict=True):
            plot_radial_velocity(result, part, ax)
        yield "radial_velocity", figure
    if ((result.division_time >= 0) & (result.division_time < result.time[-1])).any():
        figure, (left, right) = style.panels(1, 2)
        plot_division_times(result, left)
        plot_division_time_distribution(result, right)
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
        plot_density_maps(result, axs=axs, replica=replica, variable=layer)
        yield name, figure
    if results.space(result) != FLAT:
        yield "slices", slices(result, replica=replica)


def _radial_figures(result: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    figures: dict[str, Callable[..., Axes]] = {"radial_density": plot_radial_density}
    figures |= {"radial_types": plot_radial_types} if results.type_names(result)[1:] else {}
    for name in results.field_names(result):
        figures[f"radial_field_{name}"] = partial(plot_radial_profile, name=name)
    for name, plot in figures.items():
        figure, (ax,) = style.panels()
        plot(result, ax=ax)
        yield name, figure


def figures_of_run(
    result: xr.Dataset, measured: Mapping[str, Curve], replica: int | None
) -> Iterator[tuple[str, Figure]]:
    yield "overview", overview(result, measured)
    if results.varied_names(result):
        return
    for name in (
        *map(results.space(result).said, _CURVES),
        *type_counts(results.type_names(result)),
        *results.own_observables(result),
    ):
        if name in result:
            figure, (ax,) = style.panels()
            plot_curve(result, name, ax, measured=measured.get(name))
            yield f"observable_{name}" if name in results.own_observables(result) else name, figure
    yield from _assay_figures(result, measured)
    figure, (ax,) = style.panels()
    plot_sizes(result, ax=ax)
    yield "sizes", figure
    if len(results.type_names(result)) > 1:
        figure, (ax,) = style.panels()
        plot_type_counts(result, ax)
        yield "type_counts", figure
    if "density_map" in result:
        yield from _map_figures(result, replica)
    if "density_map" in result and isinstance(results.scenario(result), Centred):
        yield from _radial_figures(result)
    if "division_start" in result:
        yield from _tracked_figures(result, replica)
