"""How much a cell grows in a slow period, in whole units of area."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import sensing
from cellca_jax.engines.context import Tick
from cellca_jax.engines.discrete import FULL, nearest
from cellca_jax.engines.sensing import Cells


def wanted(cells: Cells, active: Array, tick: Tick) -> Array:
    """By Heun's method. `cells.area` is a float."""
    dose = cells.own(jnp.where(active, tick.rates.of_type.growth_dose, 0))
    at_first = dose * sensing.trial_share("growth", cells, tick, is_exact=False)
    grown = cells._replace(area=cells.area + cells.area * at_first)
    at_last = sensing.trial_share("growth", grown, tick, is_exact=False)
    mean = cells.area / 2 * at_first + grown.area * (dose / 2) * at_last
    return jnp.where(mean > 0, mean, 0)  # Also where there is no cell, and a formula may give NaN.


def allotted_room(area: Array, used: Array) -> Array:
    """A square's free area is shared among its cells by their size, so together they cannot overfill it."""
    return area * (1 / FULL) * (FULL - used)


def granted(wanted: Array, room: Array, uniform: Array) -> Array:
    """What is wanted is rounded at random, or small cells would stall; room, downward."""
    # The maximum changes nothing here, but keeps XLA from merging the two constants.
    return nearest(jnp.maximum(jnp.minimum(wanted + uniform * 0.999, room) - 0.4995, -0.25))
