"""What a rule gives for one cell, from what it senses."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product

from cellca_jax.model import stiffness
from cellca_jax.model.formulas.ranges import Range
from cellca_jax.model.outline import Outline, first_word
from cellca_jax.model.rules import ALLOWED
from cellca_jax.sequential import density
from cellca_jax.sequential.formulas import formula_of, inlined
from cellca_jax.sequential.primitives import Index, normal, uniform, wrapped
from cellca_jax.sequential.state import TYPE, World, columns_of, planes_of

# The world, the time, the cell, its type, and the square at which it senses.
Asked = tuple[World, float, Index, int, Index]
Rule = Callable[[World, float, Index, Index], float]
Several = Callable[[World, float, Index, Index, int], float]  # The same, with the number of a formula.
_UNCHECKED = -1


@inlined
def _index(world: World, square: Index, axis: int) -> int:
    return int(square) // world.squares.strides[axis] % world.squares.sides[axis]


@inlined
def _place(world: World, square: Index, axis: int) -> float:
    return (_index(world, square, axis) + world.squares.first[axis]) * world.shared.side


@inlined
def _beside(world: World, square: Index, axis: int, step: int) -> int:
    """The next square, or this one if no cell can go there."""
    squares, index = world.squares, _index(world, square, axis)
    there = wrapped(index + step, squares.sides[axis], squares.wraps[axis])
    is_refused = squares.refused[square] >> axis + len(squares.sides) * (step < 0) & 1
    if is_refused or not 0 <= there < squares.sides[axis]:
        return int(square)
    return int(square) + (there - index) * squares.strides[axis]


@cache
def _reader_of(outline: Outline, name: str) -> Callable[[Asked], float]:
    counts = [one for one in outline.maps if not one.summed]
    ways = list(product(range(len(counts)), range(outline.space.axes), (-1, 1)))
    kinds = {
        "value": outline.values,
        "place": outline.space.axis_names,
        "field": planes_of(outline),
        "map": [one.name for one in counts],
        "beside": [counts[which].beside(axis, step) for which, axis, step in ways],
        "around": [one.name for one in outline.maps if one.summed],
        "column": [one.name if one.bounds else None for one in columns_of(outline)],
        "total": outline.named("sum"),
    }
    kind, index = next(
        ((kind, [*names].index(name)) for kind, names in kinds.items() if name in names), (name, 0)
    )
    which, axis, step = ways[index] if kind == "beside" else (index, 0, 0)
    readers: dict[str, Callable[[World, float, Index, int, Index], float]] = {
        "area": lambda world, time, cell, own_type, at: world.cells.area[cell],
        "time": lambda world, time, cell, own_type, at: time,
        "fill": lambda world, time, cell, own_type, at: world.squares.used[at] / world.shared.full_size,
        "uniform": lambda world, time, cell, own_type, at: uniform(world.rng),
        "normal": lambda world, time, cell, own_type, at: normal(world.rng),
        "place": lambda world, time, cell, own_type, at: _place(world, at, index),
        "map": lambda world, time, cell, own_type, at: density.sensed(
            world, world.densities.spread[which], at
        ),
        "beside": lambda world, time, cell, own_type, at: density.sensed(
            world, world.densities.spread[which], _beside(world, at, axis, step)
        ),
        "around": lambda world, time, cell, own_type, at: density.sensed(
            world, world.densities.sums[which], at
        ),
        "field": lambda world, time, cell, own_type, at: world.fields[index, at],
        "column": lambda world, time, cell, own_type, at: world.cells.columns[cell, index],
        "value": lambda world, time, cell, own_type, at: world.own.values[own_type, index],
        "total": lambda world, time, cell, own_type, at: world.totals[index],
    }
    reader = inlined(readers[kind])
    return inlined(lambda asked: reader(*asked))


def several_of(outline: Outline, names: Sequence[str]) -> Several:
    """A formula's value for a cell on a square. One that it may not have is noted as a fault."""
    formula, has_types = formula_of(outline, names, partial(_reader_of, outline)), outline.types > 1
    listed = [*names, ""]  # Numba cannot index an empty tuple.
    numbers = tuple(outline.checked.index(name) if name in outline.checked else _UNCHECKED for name in listed)
    allowed = [ALLOWED.get(first_word(name), Range(0, 0)) for name in listed]
    low, high = tuple(float(one.low) for one in allowed), tuple(float(one.high) for one in allowed)
    is_stiffness, is_checked = (
        tuple(first_word(name) == "stiffness" for name in listed),
        max(numbers) > _UNCHECKED,
    )

    @inlined
    def value(world: World, time: float, cell: Index, at: Index, which: int) -> float:
        kind = int(world.cells.columns[cell, TYPE]) if has_types else 0
        found = formula(which, kind, (world, time, cell, kind, at))
        if is_checked and numbers[which] != _UNCHECKED:
            if is_stiffness[which]:
                is_wrong = stiffness.TOLERABLE < found * world.shared.tick_days < math.inf
            else:
                is_wrong = not low[which] <= found <= high[which]
            if is_wrong:
                world.fault[0], world.fault[1], world.fault[2] = numbers[which], kind, found
        return found

    return value


def rule_of(outline: Outline, name: str) -> Rule:
    several = several_of(outline, [name])
    return inlined(lambda world, time, cell, at: several(world, time, cell, at, 0))
