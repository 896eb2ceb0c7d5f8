"""Scratch assays: density along x over time, or the wound's width or area."""

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Scratches
from cellca_jax.data.quantities import OF_A_WOUND
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.groups import groups_of_profiles
from cellca_jax.data.tables.columns.pooling import check_picks
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.kinds.curves import curve_of
from cellca_jax.data.tables.kinds.grouping import grouping_of
from cellca_jax.data.tables.kinds.profiles import density_rows
from cellca_jax.data.tables.kinds.reading import Sources, described, open_tables
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.errors import InputError

_PLACES = ("position", "pos", "distance")


def _x_column(table: Table) -> int | None:
    if (found := choosing.find(table, "x")) is not None:
        return found
    headers = enumerate(table.headers)
    return next((index for index, one in headers if one.key in _PLACES and ROLES["x"].converts(one)), None)


def has_density_along_x(table: Table) -> bool:
    has_density = table.candidates("density") or "density_column" in table.options.given
    return bool(has_density) and not table.candidates("y") and _x_column(table) is not None


def wound_quantity(table: Table, named_only: bool = False) -> str | None:
    """The width if the table has it, since an area depends on the length of the image."""
    chosen = table.options.text("value_column")
    headers = [table.headers[table.named(chosen.split(",")[0])]] if chosen else table.headers
    for header_set in (headers, table.titles):
        for name in OF_A_WOUND[::-1]:
            fitting = [header for header in header_set if ROLES[name].named_by(header)]
            if any(not named_only or header.has({"wound", "gap", "scratch"}) for header in fitting):
                return name
    if named_only:
        return None
    stated = [*(header.unit for header in headers), table.options.text("value_unit") or ""]
    fits = (
        name
        for name in OF_A_WOUND[::-1]
        for unit in stated
        if ROLES[name].converts(headers[0]._replace(unit=unit))
    )
    return next(fits, None)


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


def along_x(table: Table, strict: bool = True) -> Scratches:
    if (column := _x_column(table)) is None:
        raise choosing.lacking(table, "x")
    (time, x, density), keep, days = density_rows(table, column, "x", strict)
    labels, replicates = _labels(table, keep, days, x)
    names = labels.agg("/".join, axis=1) if len(labels.columns) else pd.Series("1", labels.index)
    if pd.DataFrame({"name": names, "time": time, "x": x}).duplicated().any():
        raise InputError(
            f"{table.name} has several densities for one time and x. "
            "Tell the scratches apart with --tissue-column."
        )
    if len(labels.columns):
        table.notes.append(f"scratches: {names.nunique():,}, named by {'/'.join(labels.columns)}")
    check_picks([table])
    tissues, grouping = np.array(names, str), grouping_of(names, labels, replicates)
    order = np.lexsort((x, time, tissues))
    columns = tissues[order], time[order], x[order], density[order]
    return Scratches("density", *columns, grouping=grouping, **described([table]))


def _wounds(tables: list[Table], name: str) -> Scratches:
    for table in tables:
        table.keeps_groups_apart = True
    readings = [gather(table, name, True, True) for table in tables]
    check_picks(tables)
    curve = curve_of(tables, readings, True)
    tissues = np.full(curve.time.size, "1") if curve.series is None else curve.series
    rows = pd.DataFrame({"tissue": tissues, "time": curve.time, "value": curve.value})
    means = rows.groupby(["tissue", "time"], as_index=False).mean()
    columns = np.array(means.tissue, str), means.time.to_numpy(), None, means.value.to_numpy()
    return Scratches(name, *columns, grouping=curve.grouping, **described(tables))


def read_scratches(source: Sources | Scratches, **options: object) -> Scratches:
    """Scratch assays: a table of time, x and density, or curves of the wound's width or area.

    Wells, seedings and conditions stay apart, so they need no `pool`. Options are those of `inspect`.
    """
    if isinstance(source, Scratches):
        return source
    tables = open_tables(source, options)
    first = tables[0]
    if has_density_along_x(first) or "x_column" in first.options.given:
        if len(tables) > 1:
            raise InputError("Densities along x are read from one table. Put the files below each other.")
        return along_x(first)
    # Positions in µm would pass for widths.
    has_places = _x_column(first) is not None and "value_column" not in first.options.given
    if (name := wound_quantity(first, named_only=has_places)) is None:
        raise InputError(
            f"{first.name} has neither x and a density, nor a wound's width or area; it has "
            f"{first.listing()}. Name --x-column and --density-column, or --value-column and --value-unit."
        )
    return _wounds(tables, name)
