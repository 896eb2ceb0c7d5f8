"""Scratch assays: density along x over time, or the wound's width or area."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Measured, Scratches
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.groups import groups_of_profiles
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.kinds import doubts, plates
from cellca_jax.data.tables.kinds.curves import curve_of
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.profiles import density_rows, has_densities
from cellca_jax.data.tables.kinds.reading import Sources, as_read, described, open_tables
from cellca_jax.data.tables.kinds.wounds import wound_rows
from cellca_jax.data.tables.layouts.stacking import LABEL
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.errors import InputError, warn_needless

_PLACES = ("position", "pos", "distance")


def _x_column(table: Table) -> int | None:
    if (found := choosing.find(table, "x")) is not None:
        return found
    headers = enumerate(table.headers)
    return next((index for index, one in headers if one.key in _PLACES and ROLES["x"].converts(one)), None)


def has_density_along_x(table: Table) -> bool:
    return has_densities(table) and not table.candidates("y") and _x_column(table) is not None


def _labels(
    table: Table, keep: np.ndarray, days: np.ndarray, x: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """The columns that name a row's scratch, and those of them that only number replicates."""
    groups = groups_of_profiles(table, keep, days, x)
    columns = {group.column for group in groups}
    if (chosen := table.options.text("tissue_column")) is not None:
        columns |= set(map(table.named, chosen.split(",")))
    # A scratch keeps its name when the others of its table are left out.
    columns |= {
        index
        for index, header in enumerate(table.headers)
        if header.has(vocabulary.GROUP) and table.kinds[index] and table.labels(index)[keep].nunique() == 1
    }
    table.used |= columns
    labels = {table.column_name(index): table.labels(index)[keep].to_numpy() for index in sorted(columns)}
    return pd.DataFrame(labels, range(keep.sum())), [group.name for group in groups if group.is_replicate]


def _densities(table: Table) -> tuple[pd.DataFrame, list[str]]:
    """The rows with their labels, and those labels that only number replicates."""
    if (column := _x_column(table)) is None:
        raise choosing.lacking(table, "x")
    (time, x, density), keep, days = density_rows(table, column, "x")
    labels, replicates = _labels(table, keep, days, x)
    rows = labels.add_prefix(LABEL).assign(time=time, x=x, value=density)
    if rows.drop(columns="value").duplicated().any():
        raise InputError(
            f"{table.name} has several densities for one time and x. "
            "Tell the scratches apart with --tissue-column."
        )
    names = labels.agg("/".join, axis=1) if len(labels.columns) else pd.Series("1", labels.index)
    if len(labels.columns):
        table.notes.append(f"scratches: {names.nunique():,}, named by {'/'.join(labels.columns)}")
    if table.well:
        names = f"{table.well}/" + names if names.nunique() > 1 else table.well
    return rows.assign(series=names), replicates


def along_x(tables: Sequence[Table]) -> Scratches:
    if len(tables) > 1 and not tables[0].well:
        raise InputError(
            "Densities along x are read from one table, or from a plate with a file for each well. Put the "
            "files below each other, or give a --layout."
        )
    frames, counted = zip(*map(_densities, tables), strict=True)
    rows = pd.concat(plates.with_layout(tables, frames), ignore_index=True)
    replicates = [
        *counted[0],
        *(one.name for one in plates.divisions_of_layout(tables[0], rows) if one.is_replicate),
    ]
    labels = pd.DataFrame(
        {name.removeprefix(LABEL): rows[name] for name in rows if name.startswith(LABEL)}, rows.index
    )
    grouping = grouping_of(rows.series, labels, replicates)
    copies = doubts.copies(tables[0], rows, "series")
    rows = rows.sort_values(["series", "time", "x"])
    columns = (rows[name].to_numpy(float) for name in ("time", "x", "value"))
    return Scratches(
        "density", np.array(rows.series, str), *columns, grouping=grouping, copies=copies, **described(tables)
    )


def read_scratches(source: Sources | Scratches, **options: object) -> Scratches:
    """Scratch assays: a table of time, x and density, or curves of the wound's width, area or open share.

    Wells, seedings and conditions stay apart, so they need no `pool`. Options are those of `inspect`.
    """
    if isinstance(source, Scratches):
        return as_read(source, options)
    tables = open_tables(source, options)
    if tables[0].options.pool:
        warn_needless("--pool", "each scratch is simulated on its own")
    if has_density_along_x(tables[0]) or "x_column" in tables[0].options.given:
        return along_x(tables)
    name, readings = wound_rows(tables)
    curve = curve_of(tables, readings, is_wound=True)
    tissues = np.full(curve.time.size, "1") if curve.series is None else curve.series
    order = np.lexsort((curve.time, tissues))
    sd, n = (None if column is None else column[order] for column in (curve.sd, curve.n))
    columns = tissues[order], curve.time[order], None, curve.value[order], sd, n
    return Scratches(name, *columns, **{one.name: getattr(curve, one.name) for one in fields(Measured)})
