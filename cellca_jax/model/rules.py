"""The seven rules, whose default formulas are the paper's model."""

from types import ModuleType
from typing import NamedTuple, TypeVar, cast

from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.parser import parse
from cellca_jax.model.formulas.ranges import Range
from cellca_jax.model.formulas.vocabulary import Values
from cellca_jax.model.space import SOLID, Space

# Rounding in single precision may take a share this far out of [0, 1], as in 1 - area/a_max.
_SLACK = 1e-5
_SHARE, _ANY_NUMBER = Range(-_SLACK, 1 + _SLACK), Range(-float("inf"), float("inf"))

Numbers = TypeVar("Numbers")


class Rule(NamedTuple):
    default: str
    top_rate: str  # The parameter of which it gives a share.
    allowed: Range = _SHARE
    of_volumes: str = ""  # The default in three dimensions, if it is another.

    def default_in(self, space: Space) -> str:
        return self.of_volumes if space == SOLID and self.of_volumes else self.default


RULES = {
    "division": Rule("exp(-(a0/area)**m)", "gamma_max", of_volumes="exp(-(volume0/volume)**m)"),
    "growth": Rule("1 - area/a_max", "alpha", of_volumes="1 - volume/volume_max"),
    "migration": Rule("1", "v_max"),
    "death": Rule("1", "death_max"),
    "switch": Rule("1", "switch_max"),
    "potential": Rule("0", "", _ANY_NUMBER),
    "drift": Rule("0", "drift_max", Range(-_SHARE.high, _SHARE.high)),
}
LARGEST_VALUE = 1e20  # Of a constant, a variable or a field.
# By the role of a formula. The limit of a stiffness follows the step; see `stiffness`.
ALLOWED = {
    **{name: rule.allowed for name, rule in RULES.items()},
    **dict.fromkeys(("remove", "become"), _SHARE),
    "stiffness": Range(0, 0),
    "value": Range(-LARGEST_VALUE, LARGEST_VALUE),
}
_DEFAULT_DIVISION = parse(RULES["division"].default, ("area", "a0", "m"))


class Fault(NamedTuple):
    """A value that one of an outline's formulas may not give, and the type of the cell that had it."""

    formula: str
    type: int
    value: float


def remedy_for(role: str) -> str:
    """For a value that a formula may not give."""
    if role == "potential":
        return "It must be a number, and so must its differences. Check any log, sqrt or division."
    kind = f"a share of {RULES[role].top_rate}" if role in RULES else "a chance"
    return (
        f"It is {kind}, and must be a number from {round(ALLOWED[role].low)} to 1. "
        "Bound it with min and max, and check any log, sqrt or division."
    )


def division_rate(area: Numbers, gamma_max: Values, a0: Values, m: Values, xp: ModuleType) -> Numbers:
    """γ(A) by the default rule. `xp` is `numpy` or `jax.numpy`."""
    values = {"area": cast(Values, area), "a0": a0, "m": m}
    return cast(Numbers, gamma_max * evaluate(_DEFAULT_DIVISION, values.__getitem__, xp))
