"""Showing what a table is read as, before anything is fitted to it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import KINDS, Cells, Curve, Digitised, Grouping, Histogram, Sample
from cellca_jax.data.quantities import OF_A_WOUND, OPEN_SHARE
from cellca_jax.data.tables import tidy
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.wounds import is_named_as_wound
from cellca_jax.data.tables.kinds import divisions, plates, sizes, tracks
from cellca_jax.data.tables.kinds.curves import curve_of, role_of
from cellca_jax.data.tables.kinds.positions import cells_of, has_places
from cellca_jax.data.tables.kinds.profiles import has_densities, profiles_of
from cellca_jax.data.tables.kinds.reading import Sources, check_used, each_source, notes_of, open_tables
from cellca_jax.data.tables.kinds.scratches import along_x, has_density_along_x
from cellca_jax.data.tables.kinds.wounds import seems_a_wound, wound_rows
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.pairs import xy_series
from cellca_jax.data.tables.layouts.stacking import Rows
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError

_MOST_ROWS_SHOWN = 24
_CURVES = ("colony_area", "density", "rms_velocity", "cell_count")


@dataclass(frozen=True, repr=False)
class Inspection:
    """What a table holds, how it was read, and a row of figures per time.

    `kinds` names the observables of curves. Otherwise it has one of "wound_fraction", "sizes", "shares",
    "division_times", "profiles", "along_x", "tracks" and "cells". `conditions` are the columns by which the
    tissues seem to have been treated differently, and `warnings` say what looks wrong.
    """

    content: str
    notes: tuple[str, ...]
    table: pd.DataFrame
    _tidy: Callable[[], pd.DataFrame] = field(default=pd.DataFrame, compare=False)
    kinds: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    is_of_a_plate: bool = False
    _curves: Callable[[], pd.DataFrame] | None = field(default=None, compare=False)

    def curves(self) -> pd.DataFrame | None:
        """If it holds curves: their `observable`, `condition`, `series`, `time`, `value` and `sd`."""
        return self._curves and self._curves()

    def tidy(self) -> pd.DataFrame:
        """The data as they were understood, in µm and days. It is refused while a unit is unknown."""
        return self._tidy()

    def __repr__(self) -> str:
        figures = self.table.to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format=lambda value: f"{value:.6g}", na_rep=""
        )
        return "\n".join([self.notes[0], *(f"  {note}" for note in self.notes[1:]), self.content, figures])


class _Reading(NamedTuple):
    content: str
    figures: pd.DataFrame
    tidy: Callable[[], pd.DataFrame]
    kinds: tuple[str, ...]
    grouping: Grouping = Grouping()
    curves: Callable[[], pd.DataFrame] | None = None


def _figures(sample: Sample) -> dict[str, float]:
    if isinstance(sample, Cells):
        return {"cells": sample.area.size, "median area": float(np.median(sample.area))}
    if isinstance(sample, Histogram):
        total, edges = np.append(0, sample.amount.cumsum()), np.append(sample.low[0], sample.high)
        return {
            "bins": sample.amount.size,
            "total": total[-1],
            "median area": float(np.interp(total[-1] / 2, total, edges)),
        }
    return {
        "points": sample.area.size,
        "from": sample.area.min(initial=np.inf),
        "to": sample.area.max(initial=0),
    }


def _sizes(tables: Sequence[Table], readings: Sequence[Rows | None]) -> _Reading:
    found = [sizes.parts_of(table, rows) for table, rows in zip(tables, readings, strict=True)]
    parts = [part for some in sizes.timed(tables, found) for part in some]
    figures, whens = pd.DataFrame([_figures(part.sample) for part in parts]), [part.when for part in parts]
    if any(part.series for part in parts):
        figures.insert(0, "series", [part.series for part in parts])
    is_timed = not any(isinstance(when, str) for when in whens)
    figures.insert(0, "time" if is_timed else "name", whens)
    count, first = f"{len(set(whens))} times" if len(set(whens)) > 1 else "one time", parts[0].sample
    if isinstance(first, Digitised):
        content = f"{len(parts)} digitised series: {KINDS.get(first.kind, 'a fit needs --kind')}"
    elif isinstance(first, Histogram):
        content = f"Histograms of cells per bin at {count}"
    else:
        areas = np.concatenate([part.sample[0] for part in parts])
        content = f"{areas.size:,} cells at {count}; median area {np.median(areas):.6g}"

    def as_one_table() -> pd.DataFrame:
        if len({(type(part.sample), isinstance(part.when, str)) for part in parts}) > 1:
            raise InputError(
                "These distributions differ in form, or only some have a time. Write each on its own, or "
                "give --times."
            )
        return tidy.of_sizes(sorted(parts, key=lambda part: part.when) if is_timed else parts)

    return _Reading(content, figures, as_one_table, ("sizes",))


def _further_curves(table: Table, name: str, curve: Curve) -> dict[str, Curve]:
    """Other observables in the same rows."""
    found = {}
    is_plain = name in _CURVES and curve.sd is None and curve.n is None
    for other in _CURVES[_CURVES.index(name) + 1 :] if is_plain else ():
        if not any(index not in table.used for index in choosing.fitting(table, role_of(other))):
            continue
        trial = table.trial()
        trial.notes, trial.used, trial.unconverted, trial.options = [], set(), [], table.options
        with suppress(InputError):
            with trial.being_strict(True):
                further = gather(trial, role_of(other), True)
            more = curve_of([trial], [further])
            rows, first = (pd.DataFrame({"time": one.time, "series": one.series}) for one in (more, curve))
            is_new = table.used.isdisjoint(further.columns)
            if is_new and more.sd is None and rows.equals(first) and not rows.duplicated().any():
                found[other] = more
                table.used |= trial.used
                table.notes += [note for note in trial.notes if note.startswith(role_of(other))]
    return found


def _curves(tables: Sequence[Table], readings: Sequence[Rows], name: str) -> _Reading:
    curve = curve_of(tables, readings, name in (*OF_A_WOUND, OPEN_SHARE))
    curves = {name: curve} | (_further_curves(tables[0], name, curve) if len(tables) == 1 else {})
    rows = pd.DataFrame({"time": curve.time, "value": curve.value, "SD": curve.sd, "n": curve.n}).dropna(
        axis=1, how="all"
    )
    figures = rows.groupby("time").value.agg(["count", "median"])
    figures = figures.join(rows.drop(columns="value").groupby("time").median()).reset_index()
    count = 1 if curve.series is None else np.unique(curve.series).size
    metric = tables[0].metric if tables[0].unconverted else None
    subject = repr(metric.name) if metric else " and ".join(curves)
    content = f"{'A curve' if count == 1 else f'{count} curves'} of {subject}: {curve.time.size:,} points"
    content += ", with their errors" * (curve.sd is not None)
    figures = tidy.by_well(curve) if curve.is_of_a_plate else figures
    points = partial(tidy.with_conditions, curves)
    return _Reading(content, figures, partial(tidy.of_curves, curves), tuple(curves), curve.grouping, points)


def _wounds(tables: Sequence[Table]) -> _Reading:
    name, readings = wound_rows(tables)
    reading = _curves(tables, readings, name)
    # A table that does not say it is of a wound is still good as any other curve of areas.
    is_plain = name == "wound_area" and not is_named_as_wound(tables[0])
    if is_plain and all(rows.frame.value.all() for rows in readings):
        return reading._replace(tidy=lambda: reading.tidy().rename(columns={"wound_area_um2": "area_um2"}))
    return reading


def _shares(table: Table) -> _Reading:
    share = divisions.shares_of(table).share
    spread = {
        "divisions": [share.size],
        "SD around 1/2": np.sqrt(np.mean((share - 0.5) ** 2)),
        "outside [1/4, 3/4]": (abs(share - 0.5) > 0.25).sum(),
    }
    return _Reading(
        "Daughters' shares", pd.DataFrame(spread), lambda: pd.DataFrame({"share": share}), ("shares",)
    )


def _division_times(table: Table) -> _Reading:
    measured = divisions.division_times_of(table)
    figures = {
        "divisions": [measured.time.size],
        "median area": np.median(measured.area),
        "median time": np.median(measured.time),
    }
    columns = {"area_um2": measured.area, "division_time_d": measured.time}
    return _Reading(
        "Division times against area",
        pd.DataFrame(figures),
        lambda: pd.DataFrame(columns),
        ("division_times",),
    )


def _by_tissue(title: str, tissue: NDArray[np.str_], places: str, *columns: Floats | None) -> pd.DataFrame:
    rows = pd.DataFrame(dict(zip(("time", "place", "density"), columns, strict=True)))
    figures = {"times": ("time", "nunique"), "until": ("time", "max"), places: ("place", "nunique")}
    return (
        rows.groupby(pd.Series(tissue, name=title))
        .agg(**figures, median_density=("density", "median"))
        .reset_index()
    )


def _profiles(table: Table) -> _Reading:
    found = profiles_of(table)
    figures = _by_tissue("tissue", found.tissue, "radii", found.time, found.radius, found.density)
    return _Reading(
        "Radial density profiles", figures, lambda: tidy.of_profiles(found), ("profiles",), found.grouping
    )


def _along_x(*tables: Table) -> _Reading:
    found = along_x(tables)
    figures = _by_tissue("scratch", found.tissue, "places", found.time, found.x, found.value)
    labels = {name: [some[one] for one in found.tissue] for name, some in found.grouping.labels.items()}
    columns = {"time_d": found.time, "x_um": found.x, "density_per_mm2": found.value}
    return _Reading(
        "Density along x", figures, lambda: pd.DataFrame({**labels, **columns}), ("along_x",), found.grouping
    )


def _tracks(tables: Sequence[Table]) -> _Reading:
    places = tracks.places_of(tables)
    by_movie = places.groupby(places.movie.str.strip("/"))
    figures = by_movie.agg(cells=("cell", "nunique"), times=("time", "nunique"), until=("time", "max"))
    columns = {"movie": places.movie.str.strip("/"), "track": places.cell, "parent": places.mother}
    table = pd.DataFrame(columns | {"time_d": places.time, "x_um": places.x, "y_um": places.y})
    table = table.drop(columns=["movie"] * (len(figures) == 1) + ["parent"] * bool((table.parent < 0).all()))
    return _Reading(
        f"Tracks of {places.cell.nunique():,} cells", figures.reset_index(), lambda: table, ("tracks",)
    )


def _positions(table: Table) -> _Reading:
    cells = cells_of(table)
    rows = pd.DataFrame(cells.columns.T, columns=cells.headers)
    figures = rows.agg(["min", "median", "max"]).rename_axis("").reset_index()
    return _Reading(f"{len(rows):,} cells with their places", figures, lambda: rows, ("cells",))


def _observable(table: Table) -> str:
    """What the table measures: by the user's options, by its columns, or by its title."""
    given = table.options.given
    for name in _CURVES[:2]:
        if f"{role_of(name)}_column" in given:
            return name
    if chosen := table.chosen_by("value_column"):
        header = table.metric or table.headers[chosen[0]]
        is_speed = conversion_factor(str(given.get("value_unit", "")), "µm/h") is not None
        usual = "rms_velocity" if is_speed else "cell_count"
        return next((name for name in _CURVES if ROLES[role_of(name)].named_by(header)), usual)
    for name in _CURVES[:2]:
        if choosing.fitting(table, role_of(name)):
            return name
    density = ROLES["density"]
    if any(map(ROLES["area"].named_by, table.headers)) or "area_unit" in given:
        return "colony_area"
    if choosing.fitting(table, "rms_velocity"):
        return "rms_velocity"
    if (
        any(map(density.named_by, table.headers))
        or "density_unit" in given
        or (table.metric and density.converts(table.metric))
    ):
        return "density"
    # Beside a mean, a count is its n.
    has_count = choosing.fitting(table, "cell_count") and not any(
        header.key == "mean" for header in table.headers
    )
    if (has_count or "value_column" in given) and choosing.fitting(table, "time"):
        return "cell_count"
    return next((name for name in _CURVES if table.title_for(role_of(name))), "colony_area")


def _single_kind(table: Table) -> Callable[[Table], _Reading] | None:
    """The kinds of which a fit takes only one table."""
    has_profiles = table.candidates("radius") and has_densities(table) and not table.candidates("area")
    has_times = (
        table.candidates("division_time") and table.candidates("area") and not table.candidates("time")
    )
    if not has_profiles and has_density_along_x(table) and "y_column" not in table.options.given:
        return _along_x
    has_only_places = has_places(table) and not (table.candidates("area") or table.candidates("density"))
    has_only_places &= not any(table.series_names or ()) and table.options.given.keys() <= {"where", "pool"}
    if {"x_column", "y_column", "position_unit"} & table.options.given.keys() or (
        has_only_places and len(table.headers) < 5
    ):
        return _positions
    if divisions.has_divisions(table):
        return _shares
    if "radius_column" in table.options.given or has_profiles:
        return _profiles
    return (
        _division_times
        if has_times and len(table.headers) <= 3 and "time_column" not in table.options.given
        else None
    )


def _read(tables: list[Table]) -> _Reading:
    first, given = tables[0], tables[0].options.given
    if not has_density_along_x(first) and is_named_as_wound(first):
        return _wounds(tables)
    if tracks.seems_tracked(first):
        return _tracks(tables)
    if kind := _single_kind(first):
        if kind is _along_x:
            return _along_x(*tables)
        if len(tables) > 1:
            raise InputError(f"A table such as {first.name} is read on its own. Give one file.")
        return kind(first)
    name = _observable(first)
    if (
        (name == "colony_area" or "value_column" in given)
        and not sizes.has_bins_or_points(first)
        and seems_a_wound(tables)
    ):
        first.notes.append("it shrinks, so it is taken for a wound; --area-column reads any other area")
        return _wounds(tables)
    first.options.treat_as({"value_column": choosing.column_option(role_of(name))})
    is_timed_xy = bool(xy_series(first) and {"time_unit", "frame_interval"} & given.keys())
    if not is_timed_xy and (sizes.has_bins_or_points(first) or "count_column" in given):
        return _sizes(tables, [None] * len(tables))
    curves = True if name != "colony_area" or is_timed_xy else None
    readings = [gather(table, role_of(name), curves) for table in tables]
    return (
        _curves(tables, readings, name)
        if all(rows.is_curve for rows in readings)
        else _sizes(tables, readings)
    )


def _opened_leniently(sources: Sources, options: Mapping[str, object]) -> list[Table]:
    tables = open_tables(sources, options)
    for table in tables:
        table.is_strict = False
    return tables


def holds_wounds(sources: Sources, options: Mapping[str, object]) -> bool:
    tables = _opened_leniently(sources, options)
    is_of_areas = _observable(tables[0]) == "colony_area"
    return is_named_as_wound(tables[0]) or (is_of_areas and seems_a_wound(tables))


def inspect_tables(sources: Sources, options: dict[str, object]) -> Inspection:
    sources = each_source(sources)
    try:
        reading = _read(tables := _opened_leniently(sources, options))
    except InputError:
        for source in sources[:1]:
            plates.refuse_layout_as_data(source)
        raise
    check_used(tables)

    def in_known_units(table_of: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        for table in tables:
            if table.unconverted:
                raise InputError(table.unconverted[0])
        return table_of()

    return Inspection(
        reading.content,
        notes_of(tables),
        reading.figures,
        partial(in_known_units, reading.tidy),
        reading.kinds,
        tuple(tables[0].warnings),
        reading.grouping.conditions,
        tables[0].plate is not None,
        reading.curves and partial(in_known_units, reading.curves),
    )
