"""The state of the `squares` engine, and operations on its slots.

Cells are `uint16[tiles, slots, squares of a tile]`, with 0 for a hole. Tiles are stretches of the
flattened window, short enough that all per-square operands stay in cache while the slots go by.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.chunk import Tick
from cellca_jax.engines.discrete import FULL

NO_SLOT = 255
SQUARE_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4


class State(NamedTuple):
    area: Any  # uint16[tiles, slots, tile]
    used: Any  # uint16[tiles, tile]; WALL outside the walls.
    place: Any  # uint32[tiles, tile]: a square's counter for random bits, the same in any window.
    depth: Any  # No slot from this one on holds a cell.
    count: Any
    overflow: Any
    line: Any  # int32, shaped as `area`; None without tracking.
    log: Any


def layers_of(cells: Array) -> list[Array]:
    # Sums over unrolled slots vectorise; XLA's reduction over a middle axis does not.
    return [cells[:, slot] for slot in range(cells.shape[1])]


def total(cells: Array) -> Array:
    return reduce(operator.add, layers_of(cells))


def pick_slot(cells: Array, slot: Array) -> Array:
    """Each square's entry at `slot`, or 0 if there is no such slot."""
    # A chain of selects would become a switch, which does not vectorise.
    return reduce(
        operator.or_, [jnp.where(slot == index, layer, 0) for index, layer in enumerate(layers_of(cells))]
    )


def put_slots(cells: Array, changes: Sequence[tuple[Array, Array | int]]) -> Array:
    """Set each square's entry at each (slot, value)."""
    index = lax.broadcasted_iota(jnp.uint16, cells.shape, 1)
    for slot, value in changes:
        cells = jnp.where(index == slot[:, None], value if isinstance(value, int) else value[:, None], cells)
    return cells


def holes_of(area: Array) -> list[Array]:
    """A bit for each free slot, in as many 32-bit words per square as it takes."""
    layers = layers_of(area)
    halves = [
        reduce(
            operator.or_,
            [(layer == 0).astype(jnp.uint16) << bit for bit, layer in enumerate(layers[first : first + 16])],
        )
        for first in range(0, len(layers), 16)
    ]
    return [
        reduce(
            operator.or_,
            [half.astype(jnp.uint32) << 16 * i for i, half in enumerate(halves[first : first + 2])],
        )
        for first in range(0, len(halves), 2)
    ]


def take_hole(holes: list[Array], wanted: Array) -> tuple[Array, list[Array]]:
    """The lowest free slot where one is `wanted` (NO_SLOT if there is none), and the other holes."""
    slot, left = jnp.where(wanted, NO_SLOT, -1), []
    for index, word in enumerate(holes):
        bit = jnp.where(wanted, word & -word, 0)
        slot = jnp.where(bit > 0, 32 * index + 31 - lax.clz(bit).astype(jnp.int32), slot)
        wanted &= word == 0
        left.append(word ^ bit)
    return slot.astype(jnp.uint16), left


def slot_group(cells: Array, first: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(cells, first.astype(jnp.uint32), min(size, cells.shape[1]), axis=1)


def note_depth(state: State, top_slot: Array) -> State:
    """Take in the highest slot that was just filled, which is NO_SLOT if one was lacking."""
    top = top_slot.astype(jnp.int32)
    return state._replace(
        depth=jnp.minimum(jnp.maximum(state.depth, top + 1), state.area.shape[1]),
        overflow=state.overflow | jnp.where(top == NO_SLOT, SQUARE_FULL, 0),
    )


def largest(tick: Tick, values: Array) -> Array:
    return jnp.max(tick.context.keep(jnp.max(tick.context.keep(values), axis=0)))


def has_room(state: State, tick: Tick) -> Array:
    """False once a walled tissue has jammed: nothing can move or grow ever again."""
    return lax.cond(tick.context.most(tick.walls) > 0, lambda: jnp.min(state.used) < FULL, lambda: True)
