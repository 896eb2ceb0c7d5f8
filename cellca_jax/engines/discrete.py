"""The rules in the form that both JAX engines use: integer areas, and chances per tick."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.model import rules
from cellca_jax.model.parameters import Parameters

# Area units per square. It fits 16 bits, divides evenly in many ways, and is 64 per µm² by default.
FULL = 63360
WALL = FULL + 1  # The used area of a square that no cell can enter.
# Growth and division are far slower than migration, so they are applied every third tick.
SLOW_PERIOD = 3
MOST_MOVE_CHANCE = 1 / 3
_MOST_SLOW_CHANGE_PER_TICK = 0.01


class Rates(NamedTuple):
    """One replica's parameters as traced scalars, so that one compilation serves all values."""

    ticks_per_step: Any
    neighbours: Any
    move_chance: Any  # Per cell and tick.
    block_share: Any  # Of all cells, the most that the cells engine moves at the same moment.
    gain: Any  # exp(alpha · h) − 1, where h is the slow period.
    division_dose: Any  # gamma_max · h.
    candidate_chance: Any  # Upper bound of a cell's chance to divide in h.
    a0: Any
    m: Any
    share_scale: Any
    share_reach: Any  # The value of erf at the cut-off of the share.


def ticks_per_step(parameters: Parameters) -> int:
    fastest = max(
        parameters.migration_rate / MOST_MOVE_CHANCE,
        max(parameters.alpha, parameters.gamma_max) / _MOST_SLOW_CHANGE_PER_TICK,
    )
    return max(1, math.ceil(fastest * parameters.step_days))


def rates_of(parameters: Parameters) -> Rates:
    ticks = ticks_per_step(parameters)
    tick_days = parameters.step_days / ticks
    dose = parameters.gamma_max * SLOW_PERIOD * tick_days
    scale = parameters.sigma * math.sqrt(2)
    return Rates(
        ticks_per_step=np.int32(ticks),
        neighbours=np.int32(parameters.neighbours),
        move_chance=np.float32(parameters.migration_rate * tick_days),
        block_share=np.float32(min(parameters.dt, 6) / 144),
        gain=np.float32(math.expm1(parameters.alpha * SLOW_PERIOD * tick_days)),
        division_dose=np.float32(dose),
        candidate_chance=np.float32(dose * (1 + dose / 2)),
        a0=np.float32(parameters.a0 / parameters.a_max * FULL),
        m=np.float32(parameters.m),
        share_scale=np.float32(scale),
        share_reach=np.float32(min(math.erf((0.5 - parameters.f_min) / scale), 1 - 1e-7) if scale else 0),
    )


def to_units(area: NDArray[np.float64], a_max: float) -> NDArray[np.uint16]:
    """Rounded down, so that cells which fit in µm² also fit in units."""
    return np.maximum(area * (FULL / a_max) + 1e-6, 1).astype(np.uint16)


def to_um2(units: NDArray[np.integer], a_max: float) -> NDArray[np.float64]:
    return units * (a_max / FULL)


def wanted_growth(area: Array, uniform: Array, gain: Array) -> Array:
    """Growth in one slow period, as a float. It is rounded at random, or small cells would stall."""
    return jnp.floor(rules.growth_over(area.astype(jnp.float32), gain, FULL) + uniform * 0.999)


def granted_share(free: Array, demand: Array) -> Array:
    """The part of their wanted growth that a square's cells get."""
    return jnp.where(demand > free, free.astype(jnp.float32) / jnp.maximum(demand, 1), 1.0)


def candidate_divides(area: Array, uniform: Array, rates: Rates) -> Array:
    """Whether a cell that was drawn with `candidate_chance` divides."""
    size = jnp.maximum(area, 1).astype(jnp.float32)
    dose = rules.division_rate(size, rates.division_dose, rates.a0, rates.m, jnp)
    daughter_dose = rules.division_rate(size / 2, rates.division_dose, rates.a0, rates.m, jnp)
    # Within a period a cell can divide only once, but its daughters could again. Without this
    # second-order term a colony would fall short by 3% in ten days.
    chance = dose * (1 + (2 * daughter_dose - dose) * (SLOW_PERIOD - 1) / (2 * SLOW_PERIOD))
    return (area > 1) & (uniform * rates.candidate_chance < chance)


def daughter_area(area: Array, uniform: Array, rates: Rates) -> Array:
    """One daughter's area. Inverting the cut-off normal's CDF is the same as redrawing."""
    share = 0.5 + rates.share_scale * lax.erf_inv((2 * uniform - 1) * rates.share_reach)
    whole = area.astype(jnp.int32)
    return jnp.clip(jnp.round(share * whole).astype(jnp.int32), 1, whole - 1).astype(area.dtype)
