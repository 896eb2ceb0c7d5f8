"""Ageing: a column that has a rate rises by it."""

from cellca_jax.core.context import CellView, Columns, Tick


def aged(cells: CellView, tick: Tick) -> Columns:
    return {one.name: cells.column(one) + one.rate * tick.days for one in tick.outline.columns if one.rate}
