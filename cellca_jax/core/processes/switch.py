"""Switching: at a share of the rate switch_max, a cell turns into each type that its own `becomes`."""

from itertools import accumulate

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.core import maps
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.sensing import share
from cellca_jax.model.columns import TYPE, set_at


def _shares(cells: CellView, tick: Tick) -> list[Array]:
    """Of its fates, as running sums."""
    return list(accumulate(share(name, cells, tick) for name in tick.outline.named("switch")))


def chance(cells: CellView, tick: Tick) -> Array | float:
    """In one draw."""
    if not tick.outline.switches:
        return 0
    top = tick.of_types("switch_max") * np.array([bool(fates) for fates in tick.outline.becomes])
    return cells.own(top * tick.rates.draw_days) * _shares(cells, tick)[-1]


def _new_type(cells: CellView, purpose: int, tick: Tick) -> Array:
    """Of several fates, each is met by its share."""

    def fate(number: int) -> Array:
        becomes = enumerate(tick.outline.becomes)
        return cells.own([fates[min(number, len(fates) - 1)] if fates else own for own, fates in becomes])

    found = fate(0)
    if len(tick.outline.named("switch")) > 1:
        *earlier, total = _shares(cells, tick)
        draw = tick.uniform(purpose, cells) * total
        for number, passed in enumerate(earlier, 1):
            found = jnp.where(draw >= passed, fate(number), found)
    return found


def switched(cells: CellView, where: Array, purpose: int, tick: Tick) -> CellView:
    new_type = {TYPE.name: _new_type(cells, purpose, tick)} if tick.outline.types > 1 else {}
    cells = cells.changed(maps.after_switch(cells, tick), where).changed(new_type, where)
    return cells.changed(set_at("at_switch", tick.outline.columns), where)
