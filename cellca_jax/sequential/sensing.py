"""What a rule gives for one cell, from what it senses."""

import math
from collections.abc import Callable
from functools import cache, partial

from cellca_jax.model.lattice import AXIS_NAMES
from cellca_jax.model.outline import Outline
from cellca_jax.model.rules import RULES
from cellca_jax.sequential import density
from cellca_jax.sequential.formulas import formula_of, inlined
from cellca_jax.sequential.primitives import Index
from cellca_jax.sequential.state import TYPE, World, columns_of

# The world, the time, the cell, its type, and the square at which it senses.
Asked = tuple[World, float, Index, int, Index]
Rule = Callable[[World, float, Index, Index], float]


@inlined
def _place(world: World, square: Index, axis: int) -> float:
    index = int(square) // world.squares.strides[axis] % world.squares.sides[axis]
    return (index + world.squares.first[axis]) * math.sqrt(world.shared.a_max)


@cache
def _reader_of(outline: Outline, name: str) -> Callable[[Asked], float]:
    kinds = {
        "place": AXIS_NAMES,
        "map": [one.name for one in outline.maps],
        "column": [one.name if one.bounds else None for one in columns_of(outline)],
        "value": outline.values,
    }
    kind, index = next(
        ((kind, [*names].index(name)) for kind, names in kinds.items() if name in names), (name, 0)
    )
    readers: dict[str, Callable[[World, float, Index, int, Index], float]] = {
        "area": lambda world, time, cell, own_type, at: world.cells.area[cell],
        "time": lambda world, time, cell, own_type, at: time,
        "fill": lambda world, time, cell, own_type, at: world.squares.used[at] / world.shared.a_max,
        "place": lambda world, time, cell, own_type, at: _place(world, at, index),
        "map": lambda world, time, cell, own_type, at: density.sensed(world, index, at),
        "column": lambda world, time, cell, own_type, at: world.cells.columns[cell, index],
        "value": lambda world, time, cell, own_type, at: world.own.values[own_type, index],
    }
    reader = inlined(readers[kind])
    return inlined(lambda asked: reader(*asked))


def rule_of(outline: Outline, name: str) -> Rule:
    """The rule's value for a cell on a square. One that it may not have is noted as a fault."""
    formula, number = formula_of(outline, name, partial(_reader_of, outline)), list(RULES).index(name)
    (low, high, _), is_checked, has_types = RULES[name].allowed, name in outline.checked, outline.types > 1

    @inlined
    def value(world: World, time: float, cell: Index, at: Index) -> float:
        kind = int(world.cells.columns[cell, TYPE]) if has_types else 0
        found = formula(kind, (world, time, cell, kind, at))
        if is_checked and not low <= found <= high:
            world.fault[0], world.fault[1], world.fault[2] = number, kind, found
        return found

    return value
