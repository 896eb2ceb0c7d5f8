"""All that a formula can call or sense. A new entry here is known to the parser and to every engine."""

import operator
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.columns import COLUMNS
from cellca_jax.model.space import FLAT, SOLID

if TYPE_CHECKING:
    from jax import Array

Values: TypeAlias = "float | NDArray[np.floating] | Array"


class Operation(NamedTuple):
    # It takes `xp`, which is NumPy, jax.numpy or Numba's scalars, and then the arguments.
    compute: Callable[..., Values]
    arguments: int
    latex: str  # With a {} for each argument.
    # Whether it only rises or only falls in each argument, on either side of zero. Then `ranges` can prove
    # that a rule stays within bounds, and the check of every cell is left out.
    is_monotonic: bool = False
    takes_more: bool = False  # As in min(a, b, c).


def _power(xp: ModuleType, base: float, exponent: float) -> Values:
    """As exp and log, which XLA vectorises and pow not."""
    size = xp.exp(exponent * xp.log(xp.abs(base)))
    parity = exponent - 2 * xp.floor(exponent / 2)
    sign = xp.where(parity == 0, 1.0, xp.where(parity == 1, -1.0, xp.nan))
    return xp.where(exponent == 0, 1.0, xp.where(base < 0, sign, 1.0) * size)


# A NaN passes through all of these, or a mistake could hide behind min, max or a comparison.
def _comparison(holds: Callable[[float, float], bool], latex: str) -> Operation:
    def compare(xp: ModuleType, a: float, b: float) -> Values:
        return xp.where((a != a) | (b != b), xp.nan, xp.where(holds(a, b), 1.0, 0.0))

    return Operation(compare, 2, rf"\left[{{}} {latex} {{}}\right]", True)


def _extreme(wins: Callable[[float, float], bool], name: str) -> Operation:
    def pick(xp: ModuleType, a: float, b: float) -> Values:
        return xp.where(wins(a, b) | (a != a), a, b)

    return Operation(pick, 2, rf"\{name}\left({{}}, {{}}\right)", True, takes_more=True)


FUNCTIONS = {
    "exp": Operation(lambda xp, a: xp.exp(a), 1, r"\exp\left({}\right)", True),
    "log": Operation(lambda xp, a: xp.log(a), 1, r"\ln\left({}\right)", True),
    "sqrt": Operation(lambda xp, a: xp.sqrt(a), 1, r"\sqrt{{{}}}", True),
    "abs": Operation(lambda xp, a: xp.abs(a), 1, r"\left|{}\right|", True),
    "min": _extreme(operator.lt, "min"),
    "max": _extreme(operator.gt, "max"),
}
NEGATION, LOCAL_MEAN = "-()", "local mean"
COMPARISONS = {
    "<": _comparison(operator.lt, "<"),
    "<=": _comparison(operator.le, r"\le"),
    ">": _comparison(operator.gt, ">"),
    ">=": _comparison(operator.ge, r"\ge"),
}
OPERATIONS = {
    **FUNCTIONS,
    **COMPARISONS,
    "+": Operation(lambda xp, a, b: a + b, 2, "{} + {}", True),
    "-": Operation(lambda xp, a, b: a - b, 2, "{} - {}", True),
    "*": Operation(lambda xp, a, b: a * b, 2, r"{} \cdot {}", True),
    "/": Operation(lambda xp, a, b: a / b, 2, r"\frac{{{}}}{{{}}}", True),
    "**": Operation(_power, 2, "{{{}}}^{{{}}}", True),
    NEGATION: Operation(lambda xp, a: -a, 1, "-{}", True),
    # Of a variable's sum and the density. A cell may look at a square that has none within reach.
    LOCAL_MEAN: Operation(lambda xp, total, cells, own: xp.where(cells > 1e-6, total / cells, own), 3, ""),
}


class Form(NamedTuple):
    """It is written as a function, but needs more than the values of its arguments. See `lowering`."""

    usage: str
    meaning: str
    home: str  # Where it may stand.


_OF_DRIFT, _OF_CELLS, _OF_OBSERVABLES = "the rule drift", "a formula about a cell", "an observable"
FORMS = {
    "around": Form("around(VARIABLE)", "its mean over the cells within reach", _OF_CELLS),
    "steepness": Form(
        "steepness(MAP)", "how steeply density, density_TYPE or a field rises, per µm", _OF_CELLS
    ),
    "slope": Form("slope(MAP)", "the same along the axis of a drift, with its sign", _OF_DRIFT),
    "along": Form("along(a, b)", "in a drift, a for x and b for y; along(a, b, c) has c for z", _OF_DRIFT),
    "sum": Form("sum(…)", "in an observable, over all living cells", _OF_OBSERVABLES),
    "mean": Form("mean(…)", "likewise", _OF_OBSERVABLES),
}
DRAWN = ("uniform", "normal")

_OF_COLUMNS = {column.name: column for column in COLUMNS if column.bounds}
# What an engine can tell of a cell.
READINGS = ("area", "time", *FLAT.axis_names, "fill", "density", *_OF_COLUMNS)
DENSITY_OF_TYPE, IS_TYPE = "density_", "is_"


class Sensed(NamedTuple):
    meaning: str
    formula: str  # Of the readings and the parameters.


SENSED = {
    "area": Sensed("the cell's own area, in µm²", "area"),
    **{
        name: Sensed(f"its {one.label.lower()}" + (f", in {one.unit}" if one.unit else ", from 0"), name)
        for name, one in _OF_COLUMNS.items()
    },
    "time": Sensed("days since time zero; 0 during a burn-in", "time"),
    **{name: Sensed(f"its square's {name}, in µm", name) for name in FLAT.axis_names},
    "fill": Sensed("the used share of its square", "fill"),
    "density": Sensed("cells/mm² within reach; density_TYPE counts one type", "density"),
}
# These came later. So in a plane, a model may use the names for its own.
SENSED_IN_SPACE = {
    "volume": Sensed("in three dimensions, in place of area, in µm³", "area"),
    "volume_max": Sensed("that of a cube", SOLID.full),
    "z": Sensed("its cube's z, in µm", "z"),
}
OUTSIDE = "outside"
