"""An observable over time, with its replicates and errors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Curve, Grouping
from cellca_jax.data.quantities import OF_A_WOUND, QUANTITIES, of_type
from cellca_jax.data.reading_options import Options
from cellca_jax.data.tables.columns.pooling import settle
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.kinds import doubts, plates
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.reading import Sources, as_read, described, in_time, open_tables
from cellca_jax.data.tables.kinds.wounds import wound_rows
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.stacking import LABEL, Rows
from cellca_jax.data.tables.spelling.labels import are_conditions
from cellca_jax.errors import InputError, unknown_name


def role_of(name: str) -> str:
    if name.startswith(of_type("cell_count", "")):
        return "cell_count"
    if name not in QUANTITIES or name == "speed_sd":
        raise unknown_name("observable", name, [known for known in QUANTITIES if known != "speed_sd"])
    return {"colony_area": "area"}.get(name, name)


def file_labels(tables: Sequence[Table]) -> list[str]:
    """One file per colony."""
    if tables[0].well:
        return [table.well for table in tables]
    names = [Path(table.name).stem for table in tables]
    if len(set(names)) < len(names):
        return [str(number + 1) for number in range(len(names))]
    first = tables[0]
    if first.is_strict and are_conditions(names) and not (first.options.pool or first.keeps_groups_apart):
        raise InputError(
            f"The files {listed(names, 8)} seem to be of different conditions. "
            "Give those of one, or --pool to take them together."
        )
    return names


def curve_of(tables: Sequence[Table], readings: Sequence[Rows], is_wound: bool = False) -> Curve:
    first, frames = tables[0], plates.with_layout(tables, [rows.frame for rows in readings])
    for index, (table, rows, label) in enumerate(zip(tables, readings, file_labels(tables), strict=True)):
        # A layout says what its wells are.
        settle(table, rows.divisions if table.well or not table.plate else (), takes_replicates=True)
        frame = frames[index]
        if repeats := int(frame.duplicated([name for name in ("time", "series") if name in frame]).sum()):
            table.notes.append(f"{repeats:,} rows repeat a time, and count as further measurements of it")
        if len(tables) > 1 or table.well:
            frame = frame.assign(series=f"{label}/" + frame.series if "series" in frame else label)
        frames[index] = (
            frame.assign(**{LABEL + "file": label}) if len(tables) > 1 and not table.well else frame
        )
    points = pd.concat(frames, ignore_index=True)
    of_layout = plates.divisions_of_layout(first, points)
    settle(first, [one for one in of_layout if not one.is_replicate])
    if is_wound:
        doubts.warn_of_reopening(first, points, "series")
    copies = doubts.copies(first, points, "series")
    points = points[in_time(first, points.time.to_numpy())]
    points = points.sort_values(
        [name for name in ("time", "series", "value") if name in points], kind="stable"
    )
    sd, n = (points[name].to_numpy(float) if name in points else None for name in ("sd", "n"))
    series = np.array(points.series, str) if "series" in points else None
    labels = {name.removeprefix(LABEL): points[name] for name in points if name.startswith(LABEL)}
    divisions = [*of_layout, *(one for rows in readings for one in rows.divisions)]
    replicates = [one.name for one in divisions if one.is_replicate]
    grouping = (
        Grouping()
        if series is None or not labels
        else grouping_of(points.series, pd.DataFrame(labels), replicates)
    )
    columns = points.time.to_numpy(), points.value.to_numpy(), sd, n, series
    return Curve(*columns, grouping=grouping, copies=copies, **described(tables))


def read_curves(
    sources: Mapping[str, Sources | Curve], apart: bool = False, **options: object
) -> dict[str, Curve]:
    """Several observables by name. A `where` applies to the tables that have its column.

    Conditions that are to be kept `apart` need be neither picked nor pooled.
    """
    curves = {name: source for name, source in sources.items() if isinstance(source, Curve)}
    roles, checked = {name: role_of(name) for name in sources if name not in curves}, Options(options)
    if not roles:
        return as_read(curves, options)
    tables = {name: open_tables(cast(Sources, sources[name]), checked) for name in roles}
    for table in (table for some in tables.values() for table in some):
        table.keeps_groups_apart = apart
    readings = {
        name: wound_rows(some, name)[1]
        if name in OF_A_WOUND
        else [gather(one, roles[name], True) for one in some]
        for name, some in tables.items()
    }
    return {
        name: curves.get(name) or curve_of(tables[name], readings[name], name in OF_A_WOUND)
        for name in sources
    }


def read_curve(source: Sources | Curve, name: str = "colony_area", **options: object) -> Curve:
    """An observable over time, from a file, a DataFrame, or a list with one per colony.

    Options are those of `inspect`.
    """
    return read_curves({name: source}, False, **options)[name]
