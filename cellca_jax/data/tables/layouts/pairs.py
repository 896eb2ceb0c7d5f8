"""X,Y pairs, as WebPlotDigitizer exports them."""

from itertools import compress
from pathlib import Path

import pandas as pd

from cellca_jax.data.tables.columns import clocks, quantities, series
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.layouts.stacking import Rows, between_columns, stacked


def xy_series(table: Table) -> list[tuple[str, int]]:
    """The names and X columns of a WebPlotDigitizer export; empty if it is none."""
    if table.series_names is None:
        return [(Path(table.name).stem, 0)] if not table.has_names and len(table.headers) == 2 else []
    names = table.series_names + [""] * len(table.headers)
    return [
        (names[index].strip() or f"series {index // 2 + 1}", index)
        for index in range(0, len(table.headers) - 1, 2)
        if table.headers[index].name
    ]


def picked_xy_series(table: Table) -> list[tuple[str, int]]:
    table.load(range(len(table.headers)))
    pairs = xy_series(table)
    return list(compress(pairs, series.picked(table, [name for name, _ in pairs])))


def in_pairs(table: Table, role: str) -> Rows:
    pairs, parts = picked_xy_series(table), []
    for _, column in pairs:
        time = clocks.read_column(table, column)
        value, error = quantities.read(table, column + 1, role)
        keep = usable_rows(table, {column: time, column + 1: value}, [column + 1], column, False, role)
        parts.append(
            pd.DataFrame({"time": time, "value": value} | ({} if error is None else {"sd": error}))[keep]
        )
    names = [name for name, _ in pairs]
    return Rows(stacked(parts, names), [between_columns(names)], True, [column + 1 for _, column in pairs])
