"""Growth: dA/dt = α · A · (1 − A/a_max) by default, as far as a cell's square has room."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.areas import FULL
from cellca_jax.core.bits import further_uniform, nearest
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.rates import SECOND_ORDER
from cellca_jax.core.sensing import share


def wanted(cells: CellView, tick: Tick) -> Array:
    """What a cell would gain if nothing hindered it, from its rates before and after."""
    dose = cells.own(jnp.where(tick.active, tick.of_types("alpha") * tick.days, 0))
    at_first = dose * share("growth", cells, tick, is_exact=False)
    grown = cells._replace(area=cells.area + cells.area * at_first)
    at_last = share("growth", grown, tick, is_exact=False)
    mean = cells.area * (1 - SECOND_ORDER) * at_first + grown.area * (dose * SECOND_ORDER) * at_last
    return jnp.where(mean > 0, mean, 0)  # Also where there is no cell, and a formula may give NaN.


def allotted(area: Array, used: Array) -> Array:
    """A square's free area is shared among its cells by their size, so together they cannot overfill it."""
    return area * (1 / FULL) * (FULL - used)


def gain(cells: CellView, room: Array, uniform: Array, tick: Tick) -> Array:
    """In whole units. What is wanted is rounded at random, or small cells would stall; room, downward.

    In three of the paper's steps a cell is picked to grow 3 ± √3 times. Luck from 0 to 2 scatters as much.
    """
    luck = 2 * further_uniform(uniform)
    want = luck * wanted(cells._replace(area=cells.area.astype(jnp.float32)), tick)
    return nearest(jnp.floor(jnp.clip(want + uniform, 0, jnp.maximum(room, 0))))
