"""What the `cells` layout holds: a padded list of cells, and a ledger of used area per square."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.areas import WALL
from cellca_jax.core.context import CellView, Columns, Context
from cellca_jax.core.layouts.base import Listed
from cellca_jax.core.window import Shape, round_up

# The piece of a list that is taken at once. Where a back end does so, it is part of what a seed means.
BLOCK = 512
RIM = WALL + 1
LISTED_PER_AWAKE = 3
# A move is looked up in the ledger before it is refused or wrapped, so a square lies beyond each edge.
BORDER = 1


class Sleep(NamedTuple):
    """Jammed cells at the start of a list, which migration and growth leave out. See `runtime.sleep`."""

    cells: Array
    depth: Array  # uint8, shaped as the ledger: how far each square was from any room when they fell asleep.
    watched: Array  # int32[2]: the stretch of the ledger outside which no room can wake a cell.
    undisturbed: Array  # int32[depths]: how many sleep on, if room opens at that depth.


class CellList(NamedTuple):
    square: Array  # int32[capacity]: index into the ledger.
    area: Array  # uint16[capacity]; 0 past the count.
    columns: Columns
    used: Array  # int32[window, padded]; RIM or more on the window's rim.
    cells: Array
    dead: Array | None
    fault: Array | None
    log: Array | None
    pinches: Array | None  # Shaped as `used`: see `Lattice.pinches`. None if there are none.
    gains: Array | None = None  # uint16[capacity]: scratch for growth.
    sleep: Sleep | None = None

    @property
    def first_awake(self) -> Array | int:
        return 0 if self.sleep is None else self.sleep.cells

    @property
    def awake(self) -> Array:
        return self.cells - self.first_awake

    @property
    def listed(self) -> Listed:
        return Listed(self.square, self.area, self.columns)


def room_for(capacity: int) -> int:
    """The most cells in a list. The rest lets a block start at any cell without running over the end."""
    return capacity - max(BLOCK, capacity // 16)


def listed_extent(state: CellList, context: Context) -> int:
    """A bound for all cells. The extent is one for those that are awake."""
    return min(context.extent * (1 if state.sleep is None else LISTED_PER_AWAKE), room_for(state.area.size))


def ledger_size(shape: Shape) -> int:
    """A power of two, so that a mask can stand in for the two bounds checks of each read."""
    return round_up(shape.squares, 1)


def plane_of(ledger: Array, shape: Shape) -> Array:
    return ledger[: shape.squares].reshape(shape.grid)


def read(array: Array, index: Array, context: Context) -> Array:
    return context.backend.pin(context.backend.read_at(array, index))


def block(array: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice(array, (start.astype(jnp.uint32),), (size,))


def put_block(array: Array, start: Array, values: Array) -> Array:
    return lax.dynamic_update_slice(array, values.astype(array.dtype), (start.astype(jnp.uint32),))


def shown(state: CellList, take: Callable[[Array], Array], place: Array, context: Context) -> CellView:
    """The cells at these places in the list, which `take` cuts out of an array."""
    square = cache(lambda: take(state.square))
    used = cache(lambda: read(state.used, square(), context))
    return CellView(
        take(state.area), cache(lambda name: take(state.columns[name])), square, used, lambda: place
    )


def shown_block(state: CellList, start: Array, size: int, context: Context, marks: bool = True) -> CellView:
    def take(values: Array) -> Array:
        return context.mark(block(values, start, size)) if marks else block(values, start, size)

    return shown(state, take, start + jnp.arange(size), context)


class Amounts(NamedTuple):
    """To add to the ledger, laid out as XLA wants them, so that no pass is needed for that."""

    square: Array  # int32[cells, 1]
    amount: Array  # int32[cells]


def add_blocks(used: Array, blocks: Array, amounts_of: Callable[[Array], Amounts], context: Context) -> Array:
    """Add the amounts of so many blocks. `amounts_of` takes a block's number."""
    backend = context.backend
    return backend.repeat(blocks, 1, lambda index, used: backend.add_at(used, *amounts_of(index)), used)
