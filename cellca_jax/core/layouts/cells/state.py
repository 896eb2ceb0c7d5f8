"""What the `cells` layout holds: a padded list of cells, and a ledger of used area per square."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.areas import WALL
from cellca_jax.core.backend import Turn
from cellca_jax.core.context import CellView, Columns, Context
from cellca_jax.core.layouts.base import Listed
from cellca_jax.core.window import Shape, round_up

# The piece of a list that is taken at once. Where a back end does so, it is part of what a seed means.
BLOCK = 512
RIM = WALL + 1
# A move is looked up in the ledger before it is refused or wrapped, so a square lies beyond each edge.
BORDER = 1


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

    @property
    def listed(self) -> Listed:
        return Listed(self.square, self.area, self.columns)


def room_for(capacity: int) -> int:
    """The most cells in a list. The rest lets a block start at any cell without running over the end."""
    return capacity - max(BLOCK, capacity // 16)


def ledger_size(shape: Shape) -> int:
    """A power of two, so that a mask can stand in for the two bounds checks of each read."""
    return round_up(shape.squares, 1)


def plane_of(ledger: Array, shape: Shape) -> Array:
    return ledger[: shape.squares].reshape(shape.grid)


def read(array: Array, index: Array, context: Context) -> Array:
    masked = index.astype(jnp.uint32) & round_up(array.size, 1) - 1
    return context.backend.pin(array.at[masked].get(mode="promise_in_bounds"))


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


def add_blocks(
    used: Array, blocks: Array, size: int, amounts_from: Callable[[Array], Amounts], context: Context
) -> Array:
    """Add the amounts of the first so many blocks. `amounts_from` takes a block's start."""
    backend = context.backend

    def add_block(index: Array, used: Array) -> tuple[Turn, Array]:
        def prepare() -> tuple[Amounts, Turn]:
            following = backend.mark(index + 1)  # Counted first, or XLA would copy it.
            return amounts_from((following - 1) * size), Turn.of(following, blocks)

        amounts, following = backend.together(prepare)
        return following, backend.add_at(used, *amounts)

    return backend.repeat_counting(blocks, 1, add_block, used)
