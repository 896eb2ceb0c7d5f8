"""Sensed density, always of the cells as they are now.

Each cell is spread over its layer of the window, which in a plane is its row, and is taken back when it
leaves. The layers are summed when a rule asks. Shares are integers, so that nothing is left behind.
The sums of variables are not, and are made anew after each tick.
A periodic axis is taken lap by lap, since to wrap each index would slow the innermost loops.
"""

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.primitives import OUTSIDE, Index, neighbour
from cellca_jax.sequential.state import TYPE, Whole, World


@inlined
def _within(own: int, reach: int, squares: int) -> tuple[int, int]:
    """The range of offsets that lead from a square to one of so many. It may itself be a lap away."""
    return max(-reach, -own), min(reach + 1, squares - own)


@inlined
def _spread(world: World, cell: Index, plane: Whole | Floats, amount: float) -> None:
    rows, shares = world.densities.rows, world.densities.shares
    own, reach = world.cells.position[cell, 0], shares.shape[1] // 2
    length, laps = world.squares.sides[0], int(world.squares.wraps[0])
    for row in range(len(rows)):
        middle = neighbour(world, cell, rows[row])
        if middle == OUTSIDE:
            continue
        for lap in range(laps, -laps - 1, -1):
            first, end = _within(own + lap * length, reach, length)
            for offset in range(first, end):
                plane[np.uint64(middle + lap * length + offset)] += (
                    amount * shares[row, np.uint64(reach + offset)]
                )


@inlined
def _add_variables(world: World, cell: Index, sign: int) -> None:
    summed, sums = world.densities.summed, world.densities.sums
    for which in range(len(summed)):
        _spread(world, cell, sums[which], sign * world.cells.columns[cell, summed[which]])


@inlined
def count(world: World, cell: Index, sign: int) -> None:
    """Add a cell to the maps, or with −1 take it off."""
    counted = world.densities.counted
    for which in range(len(counted)):
        if counted[which] == ALL_TYPES or counted[which] == world.cells.columns[cell, TYPE]:
            _spread(world, cell, world.densities.spread[which], sign)


@inlined
def count_with_variables(world: World, cell: Index, sign: int) -> None:
    """It stands apart, since even an empty loop over variables slows a model that has none."""
    count(world, cell, sign)
    _add_variables(world, cell, sign)


@inlined
def renew_sums(world: World, cells: int) -> None:
    """Once the variables have changed."""
    sums = world.densities.sums
    for which in range(len(sums)):
        for square in range(sums.shape[1]):
            sums[which, square] = 0
    for cell in range(cells):
        _add_variables(world, np.uint32(cell), 1)


@inlined
def sensed(world: World, plane: Whole | Floats, square: Index) -> float:
    """Per mm²."""
    weights = world.densities.weights
    layers, stride, laps = world.squares.sides[-1], world.squares.strides[-1], int(world.squares.wraps[-1])
    own, total = int(square) // stride, 0.0
    for lap in range(laps, -laps - 1, -1):
        first, end = _within(own + lap * layers, len(weights) - 1, layers)
        for offset in range(first, end):
            other = np.uint64(square + (lap * layers + offset) * stride)
            total += weights[np.uint64(abs(offset))] * plane[other]
    return total * world.densities.per_count[square]
