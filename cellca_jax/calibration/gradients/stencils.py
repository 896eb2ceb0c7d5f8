"""Where to run beside a value, and how to turn the results into a slope."""

import math
from typing import NamedTuple

from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.errors import CellcaError
from cellca_jax.model import mistakes, timetable
from cellca_jax.model.behaviour import Kind
from cellca_jax.model.outline import Outline
from cellca_jax.model.point import Point
from cellca_jax.model.rules import RULES

Span = tuple[float, float]
ANYWHERE = -math.inf, math.inf
WHOLE_NUMBERS = ("neighbours", "stages", "grid")
# Steps of 2% are three times as noisy. This one biases an elasticity of 3 by about 1%.
RELATIVE_STEP = 0.1
_ONE_SIDED = 1.5  # Such differences are noisier, so they reach further.
_MOST_HALVINGS = 12
_JUST_ABOVE_ZERO = 1e-30
_TOP_RATES = tuple(rule.top_rate for rule in RULES.values() if rule.top_rate)
_ALWAYS_ACT = ("a_max", "dt", "sigma", "f_min", "persistence", "share", *WHOLE_NUMBERS)
_LEAST_DAYS, _BURN_IN_DAYS = 1, 4


class Stencil(NamedTuple):
    sides: tuple[float, float]
    weights: tuple[float, float, float]  # Of the results at the value itself, and at the sides.


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def value_of(point: Point, name: str) -> float:
    """A type that has no value of its own has the common one."""
    known = point.values()
    return float(str(known.get(name, known.get(_field(name)))))


def acts(point: Point, name: str) -> bool:
    """Whether any cell reads it. A scenario's fields always count."""
    (owner, _, field), (_, _, model), behaviour = name.rpartition("."), point, point.behaviour

    def reads(kind: Kind) -> bool:
        is_own = kind.name is not None and field in model.cell_type(kind.name).values
        if (kind.name != owner) if owner else is_own:
            return False
        applies = {
            "switch_max": kind.name is not None and model.cell_type(kind.name).becomes is not None,
            "drift_max": model.sets("drift"),
            "reach": behaviour.outline.ever_senses_maps,
        }
        is_in_a_formula = field in behaviour.model.names_read(kind.name)
        return is_in_a_formula or applies.get(field, field in (*_TOP_RATES, *_ALWAYS_ACT))

    return name in point.names.of_scenario or any(map(reads, behaviour.kinds))


def usual_step(point: Point, name: str, days: float, typical: float = 0) -> float:
    """A tenth of the value, unless that is too little to show. For a constant, `typical` tells how little."""
    days = max(days, _LEAST_DAYS) + _BURN_IN_DAYS * (point.scenario.start_squares(point.parameters) > 1)
    # A rate shows once it gives each cell an event in the course of the run.
    least = dict.fromkeys(_TOP_RATES, 1 / days) | {
        **dict.fromkeys(("v_max", "drift_max"), point.parameters.square_side / HOURS_PER_DAY / days),
        "a0": point.parameters.a_max / 100,
        "volume0": point.behaviour.full_size / 1000,
        "sigma": 0.1,
        "persistence": 0.5,
    }
    size = max(abs(value_of(point, name)), least.get(_field(name), abs(typical) / 10))
    return RELATIVE_STEP * (size or 1)


def _outline_at(point: Point, name: str, value: float, span: Span) -> Outline | None:
    """None if it cannot run there."""
    try:
        moved = point.changed({name: value})
        mistakes.refuse(moved.behaviour)
        mistakes.refuse_fields(moved.behaviour, moved.scenario)
        timetable.occurrences(moved.behaviour, 0)
        moved.scenario.check(moved.behaviour.fastest)
    except CellcaError:
        return None
    return moved.behaviour.outline if span[0] <= value <= span[1] else None


def stencil_of(point: Point, name: str, step: float, span: Span = ANYWHERE) -> Stencil | None:
    """Central where there is room, and else one-sided, also to second order. None if it cannot move at all.

    Runs share their random numbers only if they share a program.
    """
    here, own = value_of(point, name), point.behaviour.outline

    def outline(offset: float) -> Outline | None:
        return _outline_at(point, name, here + offset, span)

    for size in (step / 2**halvings for halvings in range(_MOST_HALVINGS)):
        if outline(-size) == outline(size) == own:
            return Stencil((here - size, here + size), (0, -0.5 / size, 0.5 / size))
        for way in (_ONE_SIDED * size, -_ONE_SIDED * size):
            if outline(way) == outline(2 * way) == own:
                return Stencil((here + way, here + 2 * way), (-1.5 / way, 2 / way, -0.5 / way))
        if here == 0 and outline(size / 2) not in (own, None):  # As when it switches death on.
            return Stencil((_JUST_ABOVE_ZERO, size / 2), (0, -2 / size, 2 / size))
    return None
