"""How a model's rates become chances per tick."""

import math
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from cellca_jax.arrays import Floats
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.model import stiffness
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.maps import OLDEST_DENSITY_MINUTES
from cellca_jax.model.outline import Outline

# Growth and the fates are far slower than migration, so they are applied once in a period of ticks.
PERIOD = 3
# With this weight of what changes within it, a period equals so many of the paper's steps.
SECOND_ORDER = (PERIOD - 1) / (2 * PERIOD)
MOST_MOVE_CHANCE = 1 / 3
_MOST_SLOW_CHANGE_PER_TICK = 0.01
# So at most one cell in this many is a candidate for a fate in a draw.
LEAST_CELLS_PER_CANDIDATE = 32
# Cells that move at the same moment get in each other's way. With 24 parts, the disc errs by under 1%.
LEAST_PARTS, MOST_ROUNDS = 24, 8
_DEFAULT_DT = 6


class Pace(NamedTuple):
    """How finely time is cut. It follows from the highest rates that a program has to serve."""

    ticks_per_step: int
    tick_days: float
    draws: int  # Of fates, in a period.
    parts: int  # The cells layout moves one of so many parts of a crowded tissue at a time.
    offers_each_direction: bool  # The layout's.
    periods_per_renewal: int = 1  # Of the fields.


class Rates(NamedTuple):
    """One replica's values as arrays, so that one program serves all. What a model never needs is None."""

    values: Array  # float32[types, the outline's values]
    ticks_per_step: Array
    neighbours: Array
    parts: Array
    tick_days: Array
    draw_days: Array
    move_chance: Array  # That a cell is offered a move in a tick.
    candidate_chance: Array  # Upper bound of a cell's chance to meet a fate in a draw.
    first_square: Array | None  # float32[axes]: see `Axis.first`.
    draws: Array | None
    needs_checks: Array | None
    drift_part: Array | None  # Of the offers of moves.
    periods_per_renewal: Array | None  # Of the fields.


def _offers_of_drift(values: Floats, outline: Outline, each_direction: bool) -> float:
    """Per day. A layout offers a step along each axis, or else in each direction."""
    own = dict(zip(outline.values, values.T, strict=True))
    ways = own["neighbours"][0] if each_direction else len(outline.named("drift"))
    return cast(float, ways * own["drift_max"].max() * HOURS_PER_DAY / own["a_max"][0] ** 0.5)


def _offers_and_fates(values: Floats, outline: Outline, each_direction: bool) -> tuple[float, float]:
    """Per day, for the fastest type. A layout may offer all directions as often as the likeliest."""
    own = dict(zip(outline.values, values.T, strict=True))
    offers = own["v_max"].max() * HOURS_PER_DAY / own["a_max"][0] ** 0.5
    if each_direction:
        offers *= (1 + own["persistence"] * (own["neighbours"] - 1)).max()
    if outline.drifts:
        offers += _offers_of_drift(values, outline, each_direction)
    switching = own["switch_max"] * np.array([len(fates) for fates in outline.becomes])
    return offers, (own["stages"] * own["gamma_max"] + own["death_max"] + switching).max()


@lru_cache(maxsize=4096)
def ticks_per_step(behaviour: Behaviour, offers_each_direction: bool) -> int:
    top, outline = behaviour.fastest, behaviour.outline
    offers, _ = _offers_and_fates(behaviour.values(), outline, offers_each_direction)
    slow = max(top.alpha, top.gamma_max, top.death_max, top.switch_max)
    for_variables = behaviour.stiffest * (PERIOD / 2) / stiffness.ACCURATE
    fastest = max(offers / MOST_MOVE_CHANCE, slow / _MOST_SLOW_CHANGE_PER_TICK, for_variables)
    for_maps = math.ceil(PERIOD * top.dt / OLDEST_DENSITY_MINUTES) if outline.maps or outline.fields else 1
    ticks = max(for_maps, math.ceil(fastest * top.step_days))
    # The end of a chain fills so steeply at first that an output within a period would be far off.
    return whole_periods(ticks) if outline.has_chain or _cuts_periods(behaviour) else ticks


def _cuts_periods(behaviour: Behaviour) -> bool:
    """Whether an event may fall within a period of three steps, which could then miss a short pulse."""
    periods = (
        days / (PERIOD * behaviour.parameters.step_days) for pair in behaviour.timing for days in pair if days
    )
    return any(1e-6 < count % 1 < 1 - 1e-6 for count in periods)


def whole_periods(ticks: int) -> int:
    return PERIOD * math.ceil(ticks / PERIOD)


def pace_of(behaviour: Behaviour, offers_each_direction: bool, ticks: int) -> Pace:
    offers, fates = _offers_and_fates(behaviour.values(), behaviour.outline, offers_each_direction)
    tick_days = behaviour.parameters.step_days / ticks
    draws = max(1, math.ceil(fates * tick_days / _MOST_SLOW_CHANGE_PER_TICK - 1e-9))
    # A shorter step asks for more accuracy, and gets finer parts as far as a tick's rounds allow.
    wanted = LEAST_PARTS * max(1, _DEFAULT_DT / behaviour.parameters.dt)
    parts = max(LEAST_PARTS, int(min(wanted, MOST_ROUNDS / max(offers * tick_days, 1e-9))))
    return Pace(ticks, tick_days, draws, parts, offers_each_direction)


def periods_per_renewal(behaviour: Behaviour, ticks: int) -> int:
    """As many as leave the fields young enough, and end wherever three steps do."""
    young_enough = OLDEST_DENSITY_MINUTES * ticks / (PERIOD * behaviour.parameters.dt) + 1e-9
    whole = ticks // PERIOD if _cuts_periods(behaviour) else ticks
    return max(
        (count for count in range(1, whole + 1) if whole % count == 0 and count <= young_enough), default=1
    )


def rates_of(
    values: Floats, outline: Outline, lattice: Lattice, pace: Pace, needs_checks: bool, xp: ModuleType
) -> Rates:
    """`xp` is `numpy`, or `jax.numpy` for values that are traced."""
    offers, fates = _offers_and_fates(values, outline, pace.offers_each_direction)
    drift = _offers_of_drift(values, outline, pace.offers_each_direction)
    draw_days = PERIOD * pace.tick_days / pace.draws
    dose, may_need_draws = fates * draw_days, outline.has_stages or outline.is_mortal or outline.switches
    whole = pace.ticks_per_step, values[0, outline.values.index("neighbours")], pace.parts
    real = pace.tick_days, draw_days, offers * pace.tick_days, dose * (1 + dose / 2)
    return Rates._make(
        [
            xp.asarray(values, np.float32),
            *(xp.asarray(number).astype(np.int32) for number in whole),
            *(xp.asarray(number, np.float32) for number in real),
            xp.asarray([axis.first for axis in lattice.axes], np.float32) if outline.senses_place else None,
            xp.asarray(pace.draws, np.int32) if may_need_draws else None,
            xp.asarray(needs_checks) if outline.watched else None,
            xp.asarray(drift / xp.maximum(offers, 1e-30), np.float32) if outline.drifts else None,
            xp.asarray(pace.periods_per_renewal, np.int32) if outline.fields else None,
        ]
    )
