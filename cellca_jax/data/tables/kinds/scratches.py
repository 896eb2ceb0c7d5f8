"""Scratch assays: density along x over time, or the wound's width or area."""

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Scratches
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.groups import groups_of_profiles
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.kinds.curves import curve_of
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.profiles import density_rows, has_densities
from cellca_jax.data.tables.kinds.reading import Sources, as_read, described, open_tables
from cellca_jax.data.tables.kinds.wounds import wound_rows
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


def along_x(table: Table) -> Scratches:
    if (column := _x_column(table)) is None:
        raise choosing.lacking(table, "x")
    (time, x, density), keep, days = density_rows(table, column, "x")
    labels, replicates = _labels(table, keep, days, x)
    names = labels.agg("/".join, axis=1) if len(labels.columns) else pd.Series("1", labels.index)
    if pd.DataFrame({"name": names, "time": time, "x": x}).duplicated().any():
        raise InputError(
            f"{table.name} has several densities for one time and x. "
            "Tell the scratches apart with --tissue-column."
        )
    if len(labels.columns):
        table.notes.append(f"scratches: {names.nunique():,}, named by {'/'.join(labels.columns)}")
    tissues, grouping = np.array(names, str), grouping_of(names, labels, replicates)
    order = np.lexsort((x, time, tissues))
    columns = tissues[order], time[order], x[order], density[order]
    return Scratches("density", *columns, grouping=grouping, **described([table]))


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
        if len(tables) > 1:
            raise InputError("Densities along x are read from one table. Put the files below each other.")
        return along_x(tables[0])
    name, readings = wound_rows(tables)
    curve = curve_of(tables, readings)
    tissues = np.full(curve.time.size, "1") if curve.series is None else curve.series
    order = np.lexsort((curve.time, tissues))
    sd, n = (None if column is None else column[order] for column in (curve.sd, curve.n))
    columns = tissues[order], curve.time[order], None, curve.value[order], sd, n
    return Scratches(name, *columns, grouping=curve.grouping, **described(tables))
