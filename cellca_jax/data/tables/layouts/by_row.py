"""A column of times, and beside it one column of values or a column per series."""

from itertools import compress

import numpy as np
import pandas as pd

from cellca_jax.data.tables.columns import choosing, clocks, quantities, series, times
from cellca_jax.data.tables.columns.pooling import Division
from cellca_jax.data.tables.columns.spread import spread_of
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.layouts.stacking import Rows, between_columns, brief_notes, groups_by_row, stacked


def _own_time(table: Table, index: int, found: clocks.Times) -> clocks.Times:
    """Tables side by side each have their own column of times."""
    twins = [] if "time_column" in table.options.given else times.side_by_side(table, found.column)
    nearest = max((other for other in twins if other < index), default=found.column)
    if nearest == found.column:
        return found
    return clocks.Times(nearest, clocks.read_column(table, nearest, table.headers[found.column]))


def in_rows(table: Table, role: str, found: clocks.Times | None, curves: bool | None) -> Rows:
    """A row per time or per cell. `curves` says which, or is None if the table is to tell."""
    known = np.zeros(0) if found is None else found.days[np.isfinite(found.days)]
    one_per_time = known.size > 1 and len(pd.unique(known)) == known.size
    is_lone = len(table.headers) == 1 and not table.has_names
    columns = [0] if is_lone else series.value_columns(table, role, one_per_time or bool(curves))
    if not (columns := [index for index in columns if (table.texts(index) != "").any()] or columns[:1]):
        raise choosing.lacking(table, role)
    names = series.labels_of([table.headers[index] for index in columns], role)
    wanted = series.picked(table, names) if len(columns) > 1 else [True]
    like = next(
        (table.headers[index] for index in columns if table.headers[index].unit), table.headers[columns[0]]
    )
    parts, readings = [], {}
    with brief_notes(table, sum(wanted)):
        for index in compress(columns, wanted):
            own = None if found is None else _own_time(table, index, found)
            read = quantities.read(table, index, role, like if len(columns) > 1 else None)
            both = {index: read.value} | ({} if own is None else {own.column: own.days})
            keep = usable_rows(table, both, [index], own and own.column, len(columns) == 1, role)
            parts.append(
                pd.DataFrame({"time": np.nan if own is None else own.days, "value": read.value})[keep]
            )
            readings[index] = read, keep
    names = list(compress(names, wanted))
    anywhere = np.logical_or.reduce([keep for _, keep in readings.values()])
    curves = True if curves is None and table.headers[columns[0]].has({"colony"}) else curves
    groups = groups_by_row(table, anywhere, None if found is None else np.nan_to_num(found.days), curves)
    keys = pd.DataFrame(
        {"time": parts[0].time} | {str(group.column): group.labels for group in groups}
    ).dropna()
    is_curve = found is not None and (
        bool(curves) or (keys.time.nunique() > 1 and not keys.duplicated().any())
    )
    with brief_notes(table, len(parts)):
        for part, (index, (read, keep)) in zip(parts, readings.items(), strict=True):
            spread = (
                spread_of(table, index, columns, read, role, keep, like) if is_curve else (read.error, None)
            )
            for name, values in zip(("sd", "n"), spread, strict=True):
                if values is not None:
                    part[name] = values[keep]
    divisions = [*map(Division.of, groups), between_columns(names)]
    return Rows(
        stacked(parts, names, groups),
        divisions,
        is_curve,
        list(readings),
        anywhere if len(parts) == 1 else None,
    )
