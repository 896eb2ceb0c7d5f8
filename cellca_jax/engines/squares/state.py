"""The state of the `squares` engine, and the loops over its tiles.

Cells are `uint16[tiles, slots, squares of a tile]`, with 0 for a hole. Tiles are stretches of the
flattened window. A CPU visits only the tiles and slots that hold cells, and a tile's operands stay
in its cache. On an accelerator, and for a small box, the whole window is one tile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.context import Carry, Context
from cellca_jax.engines.discrete import FULL, MOST_MOVE_CHANCE

SQUARE_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4
# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
LANES = 4
GROUP = round(LANES / MOST_MOVE_CHANCE)
# The place of the squares on an open window's rim. A cell that gets there stays, and is found later.
RIM = -(2**31)
_TILE = 2048
_VECTOR = 16


class Offers(NamedTuple):
    """The cells that try to move in a tick, by group, lane and square of the padded window."""

    choice: Array  # uint16[groups, squares]: each lane's slot within the group, in four bits.
    area: Array  # uint16[groups, lanes, margin + squares + margin]; 0 for none.
    line: Array | None  # Shaped as `area`.


class State(NamedTuple):
    area: Array  # uint16[tiles, slots, tile]
    used: Array  # uint16[margin + squares + margin]; WALL outside the walls.
    place: Array  # int32[squares]: a square's counter for random bits, the same in any window.
    depth: Array  # int32[tiles]: no slot from this one on holds a cell. Results don't depend on it.
    cells: Array
    overflow: Array
    line: Array | None  # Shaped as `area`, in 16 bits while they suffice; None without tracking.
    log: Array | None  # int32[rows, 3]
    offers: Offers | None = None  # Scratch.


class Tiling(NamedTuple):
    tiles: int
    tile: int
    margin: int  # More than any move's offset in the flattened window.

    @property
    def squares(self) -> int:
        return self.tiles * self.tile


def is_walled(window: int) -> bool:
    """A walled window has an odd side. Its last column is both the left and the right wall."""
    return window % 2 == 1


def tiling(context: Context) -> Tiling:
    window = context.shape.window
    squares = window * (window - is_walled(window))
    tiles = 1 if context.accelerator else -(-squares // _TILE)
    return Tiling(tiles, -(-squares // (tiles * _VECTOR)) * _VECTOR, -(-(window + 1) // _VECTOR) * _VECTOR)


def _indices(*indices: Array | int) -> list[Array]:
    # Unsigned, or JAX would add a test for negative ones.
    return [jnp.asarray(index).astype(jnp.uint32) for index in indices]


def stretch(values: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice(values, _indices(start), (size,))


def put_stretch(values: Array, start: Array, new: Array) -> Array:
    return lax.dynamic_update_slice(values, new, _indices(start))


def layers(cells: Array, tile: Array, first: Array | int, count: int) -> Array:
    """Some slots of one tile."""
    return lax.dynamic_slice(cells, _indices(tile, first, 0), (1, count, cells.shape[2]))[0]


def put_layers(cells: Array, tile: Array, first: Array | int, new: Array, start: Array | int = 0) -> Array:
    return lax.dynamic_update_slice(cells, new[None], _indices(tile, first, start))


def over_tiles(
    wanted: Array, context: Context, body: Callable[[Array, Carry], Carry], carry: Carry, spread: int = 0
) -> Carry:
    """Run `body` on the tiles from the first wanted one to the last, and on `spread` more at each end."""
    tiles = wanted.size
    if tiles == 1:
        return body(jnp.int32(0), carry)
    index = jnp.arange(tiles)
    first = tiles - context.most(jnp.where(wanted, tiles - index, 0).max())
    end = context.most(jnp.where(wanted, index + 1, 0).max())
    return lax.fori_loop(jnp.maximum(first - spread, 0), jnp.minimum(end + spread, tiles), body, carry)


def has_room(state: State, context: Context) -> Array:
    """False once a walled tissue has jammed: nothing can move or grow ever again."""
    return jnp.min(state.used) < FULL if is_walled(context.shape.window) else jnp.bool_(True)
