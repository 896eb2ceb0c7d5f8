"""Sensed density, always of the cells as they are now.

Each cell is spread over its layer of the window, which in a plane is its row, and is taken back when it
leaves. The layers are summed when a rule asks. Shares are integers, so that nothing is left behind.
"""

from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.primitives import OUTSIDE, Index, neighbour, wrapped
from cellca_jax.sequential.state import TYPE, World


@inlined
def count(world: World, cell: Index, sign: int) -> None:
    """Add a cell to the maps, or with −1 take it off."""
    counted, spread, offsets, shares, _, _ = world.densities
    for which in range(len(counted)):
        if counted[which] == ALL_TYPES or counted[which] == world.cells.columns[cell, TYPE]:
            for entry in range(len(shares)):
                square = neighbour(world, cell, offsets[entry])
                if square != OUTSIDE:
                    spread[which, square] += sign * shares[entry]


@inlined
def sensed(world: World, which: int, square: Index) -> float:
    """In cells/mm²."""
    _, spread, _, _, weights, per_count = world.densities
    layers, stride, wraps = world.squares.sides[-1], world.squares.strides[-1], world.squares.wraps[-1]
    own, total = int(square) // stride, 0.0
    for offset in range(1 - len(weights), len(weights)):
        layer = wrapped(own + offset, layers, wraps)
        if 0 <= layer < layers:
            total += weights[abs(offset)] * spread[which, square + (layer - own) * stride]
    return total * per_count[square]
