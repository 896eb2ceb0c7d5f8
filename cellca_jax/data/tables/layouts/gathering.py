"""One quantity over time, from any layout."""

from cellca_jax.data.tables.columns import choosing, times
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.layouts.by_row import in_rows
from cellca_jax.data.tables.layouts.by_time import in_columns
from cellca_jax.data.tables.layouts.pairs import in_pairs, xy_series
from cellca_jax.data.tables.layouts.reshaping import split_image_names
from cellca_jax.data.tables.layouts.stacking import Rows


def gather(table: Table, role: str, curves: bool | None) -> Rows:
    if curves and xy_series(table):
        return in_pairs(table, role)
    split_image_names(table)
    with table.being_strict(table.is_strict and (bool(curves) or "times" not in table.options.given)):
        found = times.find_times(table)
    if found is None and (rows := in_columns(table, role, curves)):
        return rows
    if found is None and curves:
        raise choosing.lacking(table, "time")
    return in_rows(table, role, found, curves)
