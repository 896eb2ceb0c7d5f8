"""Death: at a share of the rate death_max a cell vanishes, and its area is free at once."""

from jax import Array

from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.sensing import share


def chance(cells: CellView, tick: Tick) -> Array | float:
    """In one draw."""
    if not tick.outline.is_mortal:
        return 0
    return cells.own(tick.of_types("death_max") * tick.rates.draw_days) * share("death", cells, tick)
