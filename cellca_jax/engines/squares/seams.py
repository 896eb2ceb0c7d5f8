"""Moves across periodic edges, as shifts of whole planes. Such a window is exactly as large as the frame."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines.context import Context
from cellca_jax.engines.lineage import place_of
from cellca_jax.engines.squares.tiles import part, tiling


class Move(NamedTuple):
    x: Array
    y: Array

    def reversed(self) -> "Move":
        return Move(-self.x, -self.y)


def _square_numbers(context: Context) -> Array:
    """Over a plane. Those of its margins, and of the padding of the last tile, are no square's."""
    tiles = tiling(context)
    return jnp.arange(tiles.squares + 2 * tiles.margin, dtype=jnp.uint32) - np.uint32(tiles.margin)


def _crosses(axis: int, move: Move, context: Context) -> Array:
    """Over a plane, whether this move from there crosses the edge of an axis."""
    shape, step = context.shape, move[axis]
    if shape.topology.edges[axis] != "periodic":
        return jnp.bool_(False)
    index = (lax.rem, lax.div)[axis](_square_numbers(context), np.uint32(shape.columns))
    last = (shape.columns, shape.rows)[axis] - 1
    return index == context.keep(jnp.select([step > 0, step < 0], [last, 0], last + 1).astype(jnp.uint32))


def at_target(squares: Array, move: Move, beyond_walls: int, context: Context) -> Array:
    """A plane that holds, for each square, the value of the one that the move leads to."""
    shape, tiles = context.shape, tiling(context)
    length, values = tiles.squares + 2 * tiles.margin, squares[: shape.squares]
    # A move reaches one margin, and its way back across the edge of x another.
    spare = 3 * tiles.margin, 3 * tiles.margin + tiles.squares - shape.squares
    if shape.topology.edges[1] == "periodic":
        extended = context.keep(jnp.pad(values, spare, mode="wrap"))
    else:
        extended = context.keep(jnp.pad(values, spare, constant_values=beyond_walls))
    start = context.keep(2 * tiles.margin + move.x + move.y * shape.columns)
    found = part(extended, (start,), (length,))
    if shape.topology.edges[0] == "periodic":
        wrapped = part(extended, (context.keep(start - move.x * shape.columns),), (length,))
        found = jnp.where(_crosses(0, move, context), wrapped, found)
    return jnp.where(_square_numbers(context) < shape.squares, found, 0)


def laps_on_arrival(move: Move, context: Context) -> Array:
    """Over a plane, what this move adds to the laps of a cell that it brings there."""
    x, y = (
        jnp.where(_crosses(axis, move.reversed(), context), move[axis] * squares, 0)
        for axis, squares in enumerate(context.shape[:2])
    )
    return place_of(x, y)
