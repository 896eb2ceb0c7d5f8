"""The one figure that every run and sweep writes."""

import math
import textwrap
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellca_jax.analysis import results
from cellca_jax.analysis.wound import closure_values, has_front
from cellca_jax.model.observables import type_counts
from cellca_jax.plots import style
from cellca_jax.plots.cells import plot_sizes
from cellca_jax.plots.curves import plot_curve
from cellca_jax.plots.maps import plot_density_map, plot_field_map, plot_type_map, plot_variable_map
from cellca_jax.plots.sweeps import plot_against, plot_family, plot_heat_map, plot_sensitivity
from cellca_jax.plots.types import plot_type_counts
from cellca_jax.plots.wound import plot_closure, plot_density_along_x, plot_front_speed

_CURVES = ("colony_area", "cell_count", "density", "median_cell_area")
# Room for tick labels of up to nine characters.
_MARGINS = {"left": 0.07, "right": 0.945, "bottom": 0.075, "top": 0.925, "wspace": 0.33, "hspace": 0.3}
_LETTERS_PER_INCH, _INCHES_PER_LINE = 14, 0.16
_GLUE = "\N{NO-BREAK SPACE}"
_USUAL_TICKS = 8
_COLUMNS, _PANEL = 3, (4.3, 3.4)

Panels = tuple[Figure, list[Axes]]


def _sweep_plot(result: xr.Dataset) -> Callable[..., Any] | None:
    names, dims = results.varied_names(result), result.burn_in.ndim - 1
    enough = result.burn_in.notnull().any("replica").sum() >= len(names) + 3
    if dims == 1 and (len(names) == 1 or not enough):
        return plot_family
    return plot_heat_map if dims == 2 else plot_sensitivity if enough else None


def _of_sweep(result: xr.Dataset) -> Figure:
    figure, axs = style.panels(2, 2)
    plot = _sweep_plot(result)
    has_axes = plot is plot_heat_map or len(results.varied_names(result)) == 1
    closure = [values for values in closure_values(result) if has_axes and values.count()]
    of_types = [*type_counts(results.type_names(result))]
    first, rest = (["wound_area"], _CURVES[1:]) if "wound_area" in result else ([], _CURVES)
    names = [*first, *results.own_observables(result), *(of_types if len(of_types) > 1 else ()), *rest]
    for values, ax in zip(closure, axs, strict=False):
        (plot_heat_map if plot is plot_heat_map else plot_against)(values, ax=ax)
    for name, ax in zip(names, axs[len(closure) :], strict=False):
        if plot:
            plot(result, name, ax)
        else:
            ax.text(0.5, 0.5, "Too few finished points", ha="center")
            ax.set_axis_off()
    return figure


def _panels_of_run(result: xr.Dataset, measured: Mapping[str, object]) -> list[Callable[..., Axes]]:
    """Six functions that take the result and `ax`."""

    def curve(name: str) -> Callable[..., Axes]:
        return partial(plot_curve, name=name, measured=measured.get(name))

    is_mapped, has_types = "density_map" in result, len(results.type_names(result)) > 1
    plot_map = plot_type_map if has_types else plot_density_map
    last = plot_map if is_mapped else plot_sizes
    further = curve(
        next(
            name
            for name in ("rms_velocity", "deaths", results.space(result).said("total_cell_area"))
            if name in result
        )
    )
    curves = list(map(curve, _CURVES))
    if "wound_area" not in result:
        return [curves[0], curves[1], plot_type_counts if has_types else curves[2], curves[3], further, last]
    closure = partial(plot_closure, measured=measured.get("wound_area"))
    front = [curve("wound_width"), plot_front_speed] if has_front(result) else curves[:2]
    has_start = is_mapped and result.map_time.size > 1
    first = partial(plot_map, time=float(result.map_time[0])) if has_start else further
    return [closure, *front, plot_density_along_x, plot_type_counts if has_types else first, last]


def _panels_of_model(result: xr.Dataset, measured: Mapping[str, object]) -> list[Callable[..., Axes]]:
    """A further row or two, for the first of a model's own observables, fields and variables."""
    maps = [partial(plot_field_map, name=name) for name in results.field_names(result)]
    maps += [partial(plot_variable_map, name=name) for name in results.variable_names(result)]
    maps = maps[: _COLUMNS * ("density_map" in result)]
    own = results.own_observables(result)[: 2 * _COLUMNS - len(maps)]
    return [*(partial(plot_curve, name=name, measured=measured.get(name)) for name in own), *maps]


def _add_rules(figure: Figure, rules: list[str]) -> None:
    """In a strip that is added below the panels."""
    (width, height), text = figure.get_size_inches(), ";  ".join(rule.replace(" ", _GLUE) for rule in rules)
    lines = textwrap.wrap(text, int(width * _LETTERS_PER_INCH), max_lines=8, break_on_hyphens=False)
    strip = _INCHES_PER_LINE * (len(lines) + 1)
    figure.set_size_inches(width, height + strip)
    share = strip / (height + strip)
    if engine := figure.get_layout_engine():
        engine.set(rect=(0, share, 1, 1 - share))  # type: ignore[call-arg]
    else:
        for ax in figure.axes:
            left, bottom, across, up = ax.get_position(original=True).bounds
            ax.set_position((left, share + bottom * (1 - share), across, up * (1 - share)))
    figure.text(0.5, share / 2, style.plain("\n".join(lines)), ha="center", va="center", size=9, color="0.25")


def blank_panels(with_ticks: bool = False) -> Panels:
    """For a run. To make the ticks is a third of the work, and can be done before there is a result."""
    figure, axs = style.panels(2, _COLUMNS, _PANEL, _MARGINS)
    for ax in axs * with_ticks:
        ax.xaxis.get_major_ticks(_USUAL_TICKS)
        ax.yaxis.get_major_ticks(_USUAL_TICKS)
        ax.yaxis.get_minor_ticks(8 * _USUAL_TICKS)
    return figure, axs


def drawn_on(panels: Callable[[], Panels], result: xr.Dataset, measured: Mapping[str, object]) -> Figure:
    if results.varied_names(result):
        figure = _of_sweep(result)
    else:
        plots = _panels_of_run(result, measured) + _panels_of_model(result, measured)
        rows = math.ceil(len(plots) / _COLUMNS)
        figure, axs = panels() if rows == 2 else style.panels(rows, _COLUMNS, _PANEL)
        for plot, ax in zip(plots, axs, strict=False):
            plot(result, ax=ax)
        for spare in axs[len(plots) :]:
            spare.set_axis_off()
    if rules := results.rules_to_show(result):
        _add_rules(figure, rules)
    attrs = result.attrs
    partial = (
        f" (partial: {attrs['runs_done']} of {attrs['runs']} runs)" if attrs["status"] == "partial" else ""
    )
    figure.suptitle(
        f"{attrs['scenario'].capitalize()}, {attrs['engine']} engine, seed {attrs['seed']}{partial}"
    )
    return figure


def overview(result: xr.Dataset, measured: Mapping[str, Any] | None = None) -> Figure:
    """The curves and maps that suit the scenario; for a sweep, how they depend on what is varied.

    `measured` gives points to draw on top, by the name of their observable.
    """
    return drawn_on(blank_panels, result, measured or {})
