"""What the `squares` layout holds: a padded array of cells per square, with 0 for a hole."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.context import CellView, Columns, Context
from cellca_jax.core.layouts.squares.tiles import layers, part, tiling
from cellca_jax.core.rates import MOST_MOVE_CHANCE

# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
LANES = 4
GROUP = round(LANES / MOST_MOVE_CHANCE)
MOST_PER_SQUARE = 240
# The place of the squares on an open window's rim. A cell that gets there stays, and is found later.
RIM = -(2**31)
BORDER = 0  # The margins of a plane serve as its walls.


class Offers(NamedTuple):
    """The cells that try to move in a tick."""

    choice: Array  # uint16[groups, tiles, size]: each lane's slot within the group, in four bits.
    area: Array  # uint16[groups, lanes, plane]; 0 for none.
    columns: Columns
    depth: Array  # int32[tiles]: how deep the last offers reached, which the next must overwrite.


class SquareSlots(NamedTuple):
    area: Array  # uint16[tiles, slots, size]
    columns: Columns
    used: Array  # uint16[plane]
    place: Array  # int32[tiles, size]: a square's counter for random bits, the same in any window.
    depth: Array  # int32[tiles]: no slot from this one on holds a cell. Results don't depend on it.
    overflow: Array
    cells: Array
    dead: Array | None
    fault: Array | None
    log: Array | None
    pinches: Array | None  # uint8[squares]: see `Lattice.pinches`. None if there are none.
    offers: Offers | None = None  # Scratch.


def of_tile(values: Array, tile: Array) -> Array:
    return part(values, (tile, *[0] * (values.ndim - 1)), (1, *values.shape[1:]))[0]


def shown(state: SquareSlots, tile: Array, take: Callable[[Array], Array], context: Context) -> CellView:
    """The slots of a tile that `take` cuts out of an array."""
    tiles = tiling(context)
    return CellView(
        take(state.area),
        cache(lambda name: take(state.columns[name])),
        lambda: tiles.squares_of(tile),
        lambda: context.mark(tiles.read(state.used, (), tile)),
        lambda: of_tile(state.place, tile),
    )


def shown_layers(state: SquareSlots, tile: Array, first: Array, count: int, context: Context) -> CellView:
    cells = shown(state, tile, lambda values: context.mark(layers(values, tile, first, count)), context)
    return cells._replace(slot=lambda: first + jnp.arange(count)[:, None])
