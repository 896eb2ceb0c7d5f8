"""Switching: at a share of the rate switch_max, a cell turns into the type that its own `becomes`."""

import numpy as np
from jax import Array

from cellca_jax.core import maps
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.sensing import share
from cellca_jax.model.columns import NOTHING, TYPE, set_at


def chance(cells: CellView, tick: Tick) -> Array | float:
    """In one draw."""
    if not tick.outline.switches:
        return 0
    top = tick.of_types("switch_max") * (np.array(tick.outline.becomes) > NOTHING)
    return cells.own(top * tick.rates.draw_days) * share("switch", cells, tick)


def switched(cells: CellView, where: Array, tick: Tick) -> CellView:
    new_type = {TYPE.name: cells.own(tick.outline.becomes)} if tick.outline.types > 1 else {}
    cells = cells.changed(maps.after_switch(cells, tick), where).changed(new_type, where)
    return cells.changed(set_at("at_switch", tick.outline.columns), where)
