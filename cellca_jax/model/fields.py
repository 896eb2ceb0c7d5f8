"""Fields: a number c per square, such as oxygen or a signal.

    ∂c/∂t = diffusion ∇²c + gain − loss · c

The gain is `supply`, and each cell's `secretion` by its share of the square. The loss is `decay` and
`uptake`, likewise. This file has what all engines share: the names in an outline, `outside`, and the step.
"""

from collections.abc import Mapping, Sequence, Sized
from types import ModuleType
from typing import cast

import numpy as np

from cellca_jax.model.formulas.derivatives import ZERO, derivative, times, total
from cellca_jax.model.formulas.tree import Call, Name, Number, Tree
from cellca_jax.model.formulas.vocabulary import COMPARISONS
from cellca_jax.model.lattice import Edge
from cellca_jax.model.rules import Numbers

# The roles of the gain, the loss and the bend. That is how much steeper than the loss the rate falls with c.
OF_SQUARES, OF_CELLS = ("supply", "decay", "bend"), ("secretion", "uptake", "cell_bend")
# The roles of formulas that are about a square, and so about no type.
ABOUT_SQUARES = ("diffusion", "edge", "initial", "fields", *OF_SQUARES)
# What can go wrong with a field, as the roles of faults. Of several the last is told.
UNSETTLED, NO_NUMBER, NEGATIVE_LOSS = FAULTS = "unsettled", "field_value", "loss"
# A solve may err by these shares of the largest change and of the largest value, and by next to nothing.
_OF_THE_CHANGE, _OF_THE_VALUE, _LEAST_VALUE = 1e-3, 1e-5, 1e-30
_ROUNDING = 0.01  # Of that, in single precision.
MOST_TURNS = 192


def value_name(field: str) -> str:
    return f"field {field}"


def trial_name(field: str) -> str:
    """Its value within a step, which the solver seeks."""
    return f"trial {field}"


def slope_name(field: str, axis: int) -> str:
    return f"slope {field} {axis}"


def common_name(value: str) -> str:
    """A constant or a parameter, whatever the types have of their own."""
    return f"common {value}"


def implicit(tree: Tree) -> Tree:
    """With the trial value of each field. A comparison keeps the last one, or there might be no solution."""
    if isinstance(tree, Name) and tree.name.startswith(value_name("")):
        return Name(trial_name(tree.name.split()[1]))
    if isinstance(tree, Call) and tree.operation not in COMPARISONS:
        return Call(tree.operation, tuple(map(implicit, tree.arguments)))
    return tree


def bend_of(field: str, roles: Sequence[str], trees: Mapping[str, Tree]) -> Tree:
    gain, loss = (derivative(trees.get(f"{role} {field}", ZERO), trial_name(field)) for role in roles[:2])
    return total([times(loss, Name(trial_name(field))), times(gain, Number(-1))])


def outside(is_empty: Numbers, edges: Sequence[Edge], xp: ModuleType) -> Numbers:
    """Over the frame, the empty squares from which a line along some axis meets no cell before the edge."""
    found, grid = xp.zeros_like(is_empty), xp.shape(is_empty)
    for along in (len(grid) - 1 - axis for axis, edge in enumerate(edges) if edge != "periodic"):
        index = xp.arange(grid[along]).reshape(-1, *[1] * (len(grid) - 1 - along))
        first = xp.where(is_empty, grid[along], index).min(axis=along, keepdims=True)
        last = xp.where(is_empty, -1, index).max(axis=along, keepdims=True)
        found = found | (index < first) | (index > last)
    return cast(Numbers, found)


def implicit_share(decays: Numbers, xp: ModuleType) -> Numbers:
    """A step is an implicit one over this share θ of its time, and is then carried on to the end.

    That is exact for a change that dies away by so many factors of e within the step. A slow one gets the
    midpoint rule, with θ = ½, and one that settles at once gets θ = 1.
    """
    with np.errstate(all="ignore"):
        x = xp.where(xp.isnan(decays), xp.inf, decays)
        return cast(Numbers, xp.where(x < 0.3, 0.5 + x / 12, 1 / (1 - xp.exp(-x)) - 1 / x))


def excess(correction: Numbers, change: Numbers, value: Numbers, xp: ModuleType) -> Numbers:
    """A turn's largest correction over what a solve may err by, given the largest change and value."""
    allowed = _OF_THE_CHANGE * xp.asarray(change) + _OF_THE_VALUE * xp.asarray(value) + _LEAST_VALUE
    return cast(Numbers, correction / allowed)


def is_small(now: Numbers, before: Numbers, xp: ModuleType) -> Numbers:
    """Whether corrections that go on shrinking as this `excess` did would add up to little enough.

    Before the first turn it is 0, so that then only rounding is small. A NaN counts as small, so that the
    search ends. It is found afterwards.
    """
    return cast(Numbers, xp.logical_not(now > xp.maximum(1 - xp.divide(now, before), _ROUNDING)))


def small_turns_needed(group: Sized) -> int:
    """In a row. Fields that feed each other take one large turn, and may then only creep."""
    return 1 if len(group) == 1 else 2
