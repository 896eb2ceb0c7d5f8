"""The rules in the form that both JAX engines use: integer areas, and chances per tick."""

import math
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.model import rules
from cellca_jax.model.parameters import Parameters

# Area units per square. It fits 16 bits, divides evenly in many ways, and is 64 per µm² by default.
FULL = 63360
WALL = FULL + 1  # The used area of a square that no cell can enter.
# Growth is rounded down, which leaves a square with up to about this much free area that no cell can take.
CRUMBS = 64
# Growth and division are far slower than migration, so they are applied every third tick.
SLOW_PERIOD = 3
MOST_MOVE_CHANCE = 1 / 3
_MOST_SLOW_CHANGE_PER_TICK = 0.01
# So at most one cell in this many is a candidate for division in a period.
LEAST_CELLS_PER_CANDIDATE = 32
# Cells that move at the same moment get in each other's way. With 24 parts, the disc errs by under 1%.
LEAST_PARTS, MOST_ROUNDS = 24, 8
_DEFAULT_DT = 6

Keep = Callable[[Array], Array]


class Rates(NamedTuple):
    """One replica's parameters as traced scalars, so that one compilation serves all values."""

    ticks_per_step: Array
    neighbours: Array
    move_chance: Array  # Per cell and tick.
    parts: Array  # The cells engine moves one of this many parts of a crowded tissue at a time.
    gain: Array  # exp(alpha · h) − 1, where h is the slow period.
    division_dose: Array  # gamma_max · h.
    candidate_chance: Array  # Upper bound of a cell's chance to divide in h.
    a0: Array
    m: Array
    share_scale: Array
    share_reach: Array  # The value of erf at the cut-off of the share.


def ticks_per_step(parameters: Parameters) -> int:
    fastest = max(
        parameters.migration_rate / MOST_MOVE_CHANCE,
        max(parameters.alpha, parameters.gamma_max) / _MOST_SLOW_CHANGE_PER_TICK,
    )
    return max(1, math.ceil(fastest * parameters.step_days))


def _parts(dt: float, move_chance: float) -> int:
    """A shorter step asks for more accuracy, and gets finer parts as far as a tick's rounds allow."""
    wanted = LEAST_PARTS * max(1, _DEFAULT_DT / dt)
    return max(LEAST_PARTS, int(min(wanted, MOST_ROUNDS / max(move_chance, 1e-9))))


@lru_cache(maxsize=64)
def rates_of(parameters: Parameters) -> Rates:
    ticks = ticks_per_step(parameters)
    tick_days = parameters.step_days / ticks
    move_chance = parameters.migration_rate * tick_days
    dose = parameters.gamma_max * SLOW_PERIOD * tick_days
    scale = parameters.sigma * math.sqrt(2)
    values = {
        "ticks_per_step": np.int32(ticks),
        "neighbours": np.int32(parameters.neighbours),
        "move_chance": np.float32(move_chance),
        "parts": np.int32(_parts(parameters.dt, move_chance)),
        "gain": np.float32(math.expm1(parameters.alpha * SLOW_PERIOD * tick_days)),
        "division_dose": np.float32(dose),
        "candidate_chance": np.float32(dose * (1 + dose / 2)),
        "a0": np.float32(parameters.a0 / parameters.a_max * FULL),
        "m": np.float32(parameters.m),
        "share_scale": np.float32(scale),
        "share_reach": np.float32(min(math.erf((0.5 - parameters.f_min) / scale), 1 - 1e-7) if scale else 0),
    }
    return Rates._make(values[name] for name in Rates._fields)


def to_units(area: NDArray[np.float64], a_max: float) -> NDArray[np.uint16]:
    """Rounded down, so that cells which fit in µm² also fit in units."""
    return np.maximum(area * (FULL / a_max) + 1e-6, 1).astype(np.uint16)


def to_um2(units: NDArray[np.integer], a_max: float) -> NDArray[np.float64]:
    return units * (a_max / FULL)


def wanted_growth(area: Array, gain: Array) -> Array:
    """Logistic growth over a slow period. The exact increment is this over 1 + gain · area / FULL."""
    return rules.growth_rate(area, gain, FULL) * (1 - gain / FULL * area)


def allotted_room(area: Array, used: Array) -> Array:
    """A square's free area is shared among its cells by their size, so together they cannot overfill it."""
    return area * (1 / FULL) * (FULL - used)


def _nearest(value: Array) -> Array:
    """From −0.5 to 65,535. Past 2²³ a float's low bits are that number, which is quicker than a cast."""
    return lax.bitcast_convert_type(value + 1.5 * 2**23, jnp.int32) & 0xFFFF


def granted_growth(wanted: Array, room: Array, uniform: Array) -> Array:
    """In whole units. What is wanted is rounded at random, or small cells would stall; room, downward."""
    # The maximum changes nothing here, but keeps XLA from merging the two constants.
    return _nearest(jnp.maximum(jnp.minimum(wanted + uniform * 0.999, room) - 0.4995, -0.25))


def _in_stages(keep: Keep) -> SimpleNamespace:
    """`exp` and `log` as passes of their own. A CPU overlaps short passes, and stalls on a long one."""
    return SimpleNamespace(exp=lambda x: keep(jnp.exp(x)), log=lambda x: keep(jnp.log(x)))


def candidate_divides(area: Array, uniform: Array, rates: Rates, keep: Keep) -> Array:
    """Whether a cell that was drawn with `candidate_chance` divides."""
    size = jnp.maximum(area, 1).astype(jnp.float32)
    dose, daughter_dose = (
        rules.division_rate(size, rates.division_dose, rates.a0, rates.m, _in_stages(keep))
        for size in (size, size / 2)
    )
    # Within a period a cell can divide only once, but its daughters could again. Without this
    # second-order term a colony would fall short by 3% in ten days.
    chance = dose * (1 + (2 * daughter_dose - dose) * (SLOW_PERIOD - 1) / (2 * SLOW_PERIOD))
    return (area > 1) & (uniform * rates.candidate_chance < chance)


def daughter_area(area: Array, uniform: Array, rates: Rates, keep: Keep) -> Array:
    """One daughter's area. Inverting the cut-off normal's CDF is the same as redrawing."""
    share = 0.5 + rates.share_scale * keep(lax.erf_inv((2 * uniform - 1) * rates.share_reach))
    whole = area.astype(jnp.int32)
    return jnp.clip(_nearest(share * whole), 1, whole - 1).astype(area.dtype)
