"""The six rules, whose default formulas are the paper's model."""

from types import ModuleType
from typing import NamedTuple, TypeVar, cast

from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.parser import parse
from cellca_jax.model.formulas.ranges import Range
from cellca_jax.model.formulas.vocabulary import Values

# Rounding in single precision may take a share this far out of [0, 1], as in 1 - area/a_max.
_SLACK = 1e-5
_SHARE, _ANY_NUMBER = Range(-_SLACK, 1 + _SLACK), Range(-float("inf"), float("inf"))

Numbers = TypeVar("Numbers")


class Rule(NamedTuple):
    default: str
    top_rate: str  # The parameter of which it gives a share.
    allowed: Range = _SHARE


RULES = {
    "division": Rule("exp(-(a0/area)**m)", "gamma_max"),
    "growth": Rule("1 - area/a_max", "alpha"),
    "migration": Rule("1", "v_max"),
    "death": Rule("1", "death_max"),
    "switch": Rule("1", "switch_max"),
    "potential": Rule("0", "", _ANY_NUMBER),
}
_DEFAULT_DIVISION = parse(RULES["division"].default, ("area", "a0", "m"))


class Fault(NamedTuple):
    """A value that a rule may not give, and the type of the cell that had it."""

    rule: str
    type: int
    value: float


def remedy_for(rule: str) -> str:
    """For a value that the rule does not allow."""
    if RULES[rule].top_rate:
        return (
            f"It is a share of {RULES[rule].top_rate}, and must be a number from 0 to 1. "
            "Bound it with min and max, and check any log, sqrt or division."
        )
    return "It must be a number, and so must its differences. Check any log, sqrt or division."


def division_rate(area: Numbers, gamma_max: Values, a0: Values, m: Values, xp: ModuleType) -> Numbers:
    """γ(A) by the default rule. `xp` is `numpy` or `jax.numpy`."""
    values = {"area": cast(Values, area), "a0": a0, "m": m}
    return cast(Numbers, gamma_max * evaluate(_DEFAULT_DIVISION, values.__getitem__, xp))
