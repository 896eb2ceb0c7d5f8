"""Moves across periodic edges, as shifts of whole planes. Such a window is exactly as large as the frame."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core.context import Context
from cellca_jax.core.layouts.squares.tiles import part, tiling
from cellca_jax.core.lineage import place_of


class Shift(NamedTuple):
    x: Array
    y: Array

    def reversed(self) -> "Shift":
        return Shift(-self.x, -self.y)


def _square_numbers(context: Context) -> Array:
    """Over a plane. Those of its margins, and of the padding of the last tile, are no square's."""
    tiles = tiling(context)
    return jnp.arange(tiles.squares + 2 * tiles.margin, dtype=jnp.uint32) - np.uint32(tiles.margin)


def _crosses(axis: int, move: Shift, context: Context) -> Array:
    """Over a plane, whether this move from there crosses the edge of an axis."""
    shape, step = context.shape, move[axis]
    if shape.topology.edges[axis] != "periodic":
        return jnp.bool_(False)
    index = (lax.rem, lax.div)[axis](_square_numbers(context), np.uint32(shape.sides[0]))
    last = shape.sides[axis] - 1
    return index == context.mark(jnp.select([step > 0, step < 0], [last, 0], last + 1).astype(jnp.uint32))


def at_target(squares: Array, move: Shift, beyond_walls: int, context: Context) -> Array:
    """A plane that holds, for each square, the value of the one that the move leads to."""
    shape, tiles = context.shape, tiling(context)
    length, values = tiles.squares + 2 * tiles.margin, squares[: shape.squares]
    # A move reaches one margin, and its way back across the edge of x another.
    spare = 3 * tiles.margin, 3 * tiles.margin + tiles.squares - shape.squares
    if shape.topology.edges[1] == "periodic":
        extended = context.mark(jnp.pad(values, spare, mode="wrap"))
    else:
        extended = context.mark(jnp.pad(values, spare, constant_values=beyond_walls))
    start = context.mark(2 * tiles.margin + move.x + move.y * shape.sides[0])
    found = part(extended, (start,), (length,))
    if shape.topology.edges[0] == "periodic":
        wrapped = part(extended, (context.mark(start - move.x * shape.sides[0]),), (length,))
        found = jnp.where(_crosses(0, move, context), wrapped, found)
    return jnp.where(_square_numbers(context) < shape.squares, found, 0)


def laps_on_arrival(move: Shift, context: Context) -> Array:
    """Over a plane, what this move adds to the laps of a cell that it brings there."""
    x, y = (
        jnp.where(_crosses(axis, move.reversed(), context), move[axis] * squares, 0)
        for axis, squares in enumerate(context.shape.sides)
    )
    return place_of([x, y])
