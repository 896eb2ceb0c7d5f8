"""A model in the form that both JAX engines use: integer areas, and chances per tick."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.model.behaviour import Behaviour, multiplying
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.smoothing import OLDEST_DENSITY_MINUTES

# Area units per square. It fits 16 bits, divides evenly in many ways, and is 64 per µm² by default.
FULL = 63360
WALL = FULL + 1  # The used area of a square that no cell can enter.
# Growth is rounded down, which leaves a square with up to about this much free area that no cell can take.
CRUMBS = 64
# Growth and the fates are far slower than migration, so they are applied every third tick.
SLOW_PERIOD = 3
MOST_MOVE_CHANCE = 1 / 3
_MOST_SLOW_CHANGE_PER_TICK = 0.01
# So at most one cell in this many is a candidate for a fate in a draw.
LEAST_CELLS_PER_CANDIDATE = 32
# Cells that move at the same moment get in each other's way. With 24 parts, the disc errs by under 1%.
LEAST_PARTS, MOST_ROUNDS = 24, 8
_DEFAULT_DT = 6


class OfType(NamedTuple):
    """With an entry per type, unless there is only one. What the model does not use is None."""

    values: Array  # float32[the outline's values]
    growth_dose: Array  # alpha · h, where h is the slow period.
    division_dose: Array  # stages · gamma_max · the time of a draw.
    share_scale: Array
    share_reach: Array  # The value of erf at the cut-off of a daughter's share.
    speed: Array | None  # v_max over the highest of all types.
    persistence: Array | None
    last_stage: Array | None
    multiplying: Array | None  # See `behaviour.multiplying`.
    death_dose: Array | None
    switch_dose: Array | None
    becomes: Array | None


class Rates(NamedTuple):
    """One replica's parameters as traced values, so that one compilation serves all."""

    ticks_per_step: Array
    neighbours: Array
    a_max: Array
    move_chance: Array  # Per tick, at most.
    parts: Array  # The cells engine moves one of this many parts of a crowded tissue at a time.
    candidate_chance: Array  # Upper bound of a cell's chance to meet a fate in a draw.
    of_type: OfType
    draws: Array | None  # Of fates, per slow period. None if the model never needs more than one.
    tick_days: Array | None
    first_square: Array | None  # float32[2]: see `Axis.first`.
    needs_checks: Array | None


def ticks_per_step(behaviour: Behaviour, offer_rate: float) -> int:
    """`offer_rate` is how often per day the engine must offer each cell a move."""
    top = behaviour.fastest
    slow = max(top.alpha, top.gamma_max, top.death_max, top.switch_max)
    fastest = max(offer_rate / MOST_MOVE_CHANCE, slow / _MOST_SLOW_CHANGE_PER_TICK)
    for_density = (
        math.ceil(SLOW_PERIOD * top.dt / OLDEST_DENSITY_MINUTES) if behaviour.outline.densities else 1
    )
    return max(for_density, math.ceil(fastest * top.step_days))


def _parts(dt: float, move_chance: float) -> int:
    """A shorter step asks for more accuracy, and gets finer parts as far as a tick's rounds allow."""
    wanted = LEAST_PARTS * max(1, _DEFAULT_DT / dt)
    return max(LEAST_PARTS, int(min(wanted, MOST_ROUNDS / max(move_chance, 1e-9))))


def _share_reach(own: Parameters) -> float:
    return min(math.erf((0.5 - own.f_min) / (own.sigma * math.sqrt(2))), 1 - 1e-7) if own.sigma else 0


def _of_type(behaviour: Behaviour, period_days: float, draw_days: float) -> OfType:
    outline, kinds = behaviour.outline, behaviour.kinds

    def each(value: Callable[[Parameters], float], is_used: bool = True) -> NDArray[np.float32] | None:
        return np.array([value(kind.parameters) for kind in kinds], np.float32) if is_used else None

    columns: dict[str, NDArray[np.number] | None] = {
        "values": behaviour.values().astype(np.float32),
        "growth_dose": each(lambda own: own.alpha * period_days),
        "division_dose": each(lambda own: own.stages * own.gamma_max * draw_days),
        "share_scale": each(lambda own: own.sigma * math.sqrt(2)),
        "share_reach": each(_share_reach),
        "speed": each(lambda own: own.v_max / (behaviour.fastest.v_max or 1), outline.types > 1),
        "persistence": each(lambda own: own.persistence, outline.persists),
        "last_stage": np.array([kind.parameters.stages - 1 for kind in kinds], np.int32)
        if outline.has_stages
        else None,
        "multiplying": each(lambda own: multiplying(own.stages), outline.has_stages),
        "death_dose": each(lambda own: own.death_max * draw_days, outline.is_mortal),
        "switch_dose": each(lambda own: own.switch_max * draw_days, outline.switches),
        "becomes": np.array([kind.becomes for kind in kinds], np.int32) if outline.switches else None,
    }
    ordered = (columns[name] for name in OfType._fields)
    return OfType._make(column if column is None or outline.types > 1 else column[0] for column in ordered)


@lru_cache(maxsize=64)
def rates_of(behaviour: Behaviour, offer_rate: float, first_square: tuple[float, float] = (0, 0)) -> Rates:
    parameters, outline = behaviour.parameters, behaviour.outline
    ticks = ticks_per_step(behaviour, offer_rate)
    tick_days = parameters.step_days / ticks
    fates_per_tick = tick_days * behaviour.most(
        lambda own: own.stages * own.gamma_max + own.death_max + own.switch_max
    )
    draws = max(1, math.ceil(fates_per_tick / _MOST_SLOW_CHANGE_PER_TICK - 1e-9))
    dose, move_chance = fates_per_tick * SLOW_PERIOD / draws, offer_rate * tick_days
    values = {
        "ticks_per_step": np.int32(ticks),
        "neighbours": np.int32(parameters.neighbours),
        "a_max": np.float32(parameters.a_max),
        "move_chance": np.float32(move_chance),
        "parts": np.int32(_parts(parameters.dt, move_chance)),
        "candidate_chance": np.float32(dose * (1 + dose / 2)),
        "of_type": _of_type(behaviour, SLOW_PERIOD * tick_days, SLOW_PERIOD * tick_days / draws),
        "draws": np.int32(draws) if outline.has_stages or outline.is_mortal or outline.switches else None,
        "tick_days": np.float32(tick_days) if outline.senses("time") else None,
        "first_square": np.array(first_square, np.float32)
        if outline.senses("column") or outline.senses("row")
        else None,
        "needs_checks": np.bool_(behaviour.needs_checks) if outline.checked else None,
    }
    return Rates._make(values[name] for name in Rates._fields)


def to_units(area: NDArray[np.float64], a_max: float) -> NDArray[np.uint16]:
    """Rounded down, so that cells which fit in µm² also fit in units."""
    return np.maximum(area * (FULL / a_max) + 1e-6, 1).astype(np.uint16)


def to_um2(units: NDArray[np.integer], a_max: float) -> NDArray[np.float64]:
    return units * (a_max / FULL)


def nearest(value: Array) -> Array:
    """From −0.5 to 65,535. Past 2²³ a float's low bits are that number, which is quicker than a cast."""
    return lax.bitcast_convert_type(value + 1.5 * 2**23, jnp.int32) & 0xFFFF
