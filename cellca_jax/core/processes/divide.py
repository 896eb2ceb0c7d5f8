"""Division: at the rate γ(A) a cell splits in two, and both daughters stay in its square.

With `stages`, it passes through so many first, each at the rate stages · γ(A).
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.bits import nearest
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.processes import variables
from cellca_jax.core.sensing import share
from cellca_jax.model.columns import STAGE


def chance(cells: CellView, tick: Tick) -> Array:
    """To finish a stage in one draw."""
    top = tick.of_types("stages") * tick.of_types("gamma_max") * tick.rates.draw_days
    return cells.own(top) * share("division", cells, tick)


def next_chance(cells: CellView, own_chance: Array, tick: Tick) -> Array:
    """The same, for a cell that has just finished one. Without stages, that is a daughter."""
    changes = {**cells.changes, **variables.of_daughter(cells, cells.area / 2, variables.KEPT, tick)}
    of_a_daughter = chance(cells._replace(area=cells.area / 2, changes=changes), tick)
    if not tick.outline.has_stages:
        return of_a_daughter
    return jnp.where(tick.value("stages", cells) > 1, own_chance, of_a_daughter)


def gain_per_stage(cells: CellView, tick: Tick) -> Array | float:
    """By how much cells multiply for each stage that they finish: 2^(1/stages) − 1."""
    if not tick.outline.has_stages:
        return 1
    return cells.own(tick.mark(jnp.expm1(math.log(2) / tick.of_types("stages"))))


def is_in_last_stage(cells: CellView, tick: Tick) -> Array | bool:
    return cells.column(STAGE) + 1 >= tick.value("stages", cells) if tick.outline.has_stages else True


def daughter_area(cells: CellView, uniform: Array, tick: Tick) -> Array:
    """Its share is normal around ½ with the SD sigma, and cut off at f_min and 1 − f_min."""
    scale = tick.of_types("sigma") * math.sqrt(2)
    cut_off = (0.5 - tick.of_types("f_min")) / jnp.maximum(scale, 1e-30)
    within_cut_off = jnp.minimum(lax.erf(cut_off), 1 - 1e-7)
    deviate = tick.mark(lax.erf_inv((2 * uniform - 1) * cells.own(tick.mark(within_cut_off))))
    whole = cells.area.astype(jnp.int32)
    return jnp.clip(nearest((0.5 + cells.own(scale) * deviate) * whole), 1, whole - 1)
