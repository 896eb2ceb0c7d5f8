"""Leaving jammed cells out of migration and growth, in the `cells` layout.

Now and then a large list is sorted by how deep its cells lie within full squares, and the deep ones fall
asleep. They could neither move nor grow, whatever their rules say, and they still divide and switch. After
each period, those are woken that room has come next to. Where cells can die, room may open anywhere, so
none sleeps.
"""

from functools import partial
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core.areas import CRUMBS, FULL, WALL
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.base import Layout, Listed
from cellca_jax.core.layouts.cells import CellsLayout
from cellca_jax.core.layouts.cells.state import (
    CellList,
    Sleep,
    block,
    ledger_size,
    listed_extent,
    read,
)
from cellca_jax.core.window import Shape
from cellca_jax.model.columns import HEADING, NOTHING, Column
from cellca_jax.model.lattice import Lattice
from cellca_jax.runtime.backends import Tuned

LEAST_CELLS = 24_000  # In a list that is worth sorting.
# The least depth, in squares, of each layer of sleepers. A layer is woken as a whole. In the paper's colony,
# the holes that cells leave get next to the first in one sort of six, and each further square is ten
# times as rare.
_LAYERS = (5, 6, 8, 10)
_LEAST_AREA = 8 * CRUMBS  # Of a sleeper. It is far too large for crumbs, also once it has divided.
WATCHED_PER_AWAKE = 2  # Squares of the ledger, for each cell of an extent.
_WATCHED_PIECE = 4096


def sleep_of(cells: Array, depth: Array, undisturbed: Array, xp: ModuleType) -> Sleep:
    index = xp.arange(depth.size, dtype=np.int32)
    watched = xp.stack(
        [xp.where(depth > 0, index, depth.size).min(), xp.where(depth > 0, index + 1, 0).max()]
    )
    return Sleep(cells, depth, watched, undisturbed)


def _nobody(shape: Shape, xp: ModuleType) -> Sleep:
    depth = xp.zeros(ledger_size(shape), np.uint8)
    return Sleep(xp.int32(0), depth, xp.zeros(2, np.int32), xp.zeros(_LAYERS[-1] + 1, np.int32))


def _has_room(used: Array) -> Array:
    return used < FULL - CRUMBS


def _within(is_full: Array, context: Context) -> Array:
    """The squares of the flattened window whose neighbours are all full, too. Beyond it lies no room."""
    for stride in context.shape.strides:
        beyond = context.mark(jnp.ones(stride, is_full.dtype))
        padded = context.mark(jnp.concatenate([beyond, is_full, beyond]))
        is_full = context.mark(padded[: is_full.size] & is_full & padded[2 * stride :])
    return is_full


def _depth(used: Array, context: Context) -> Array:
    """Room may lie beyond the rim, and beyond a periodic edge, which looks like a wall."""
    shape, used = context.shape, used[: context.shape.squares]
    is_full = context.mark(
        (~_has_room(used) & (used < WALL if shape.topology.wraps else used <= WALL)).astype(jnp.uint8)
    )

    def add_ring(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        within = _within(carry[0], context)
        return within, carry[1] + within

    _, depth = lax.fori_loop(1, _LAYERS[-1], add_ring, (is_full, is_full))
    depth = jnp.where(depth >= _LAYERS[0] - 1, depth, 0)
    return context.mark(jnp.pad(depth, (0, ledger_size(shape) - shape.squares)))


def _layers(state: CellList, depth: Array, context: Context) -> Array:
    """Each cell's, counted from the deepest. The last is for those that stay awake, and the padding."""
    # One lookup gives a cell both the depth and the crumbs of its square.
    of_square = context.mark(depth.astype(jnp.uint16) << 8 | (FULL - state.used & 255).astype(jnp.uint16))
    own, area = read(of_square, state.square, context).astype(jnp.int32), state.area.astype(jnp.int32)
    is_still = (area >= _LEAST_AREA) & (area * (own & 255) < FULL - 1)  # Or it would be allotted a unit.
    if HEADING.name in state.columns:  # A refusal would change it.
        is_still &= state.columns[HEADING.name] == NOTHING
    return sum((~is_still | (own >> 8 < least) for least in _LAYERS), jnp.int32(0))


def sorted_list(state: CellList, is_due: Array, context: Context) -> CellList:
    """To sort again at the same tick changes nothing."""
    backend, is_due = cast(Tuned, context.backend), is_due & (state.cells >= LEAST_CELLS)

    def sort() -> tuple[Listed, Sleep]:
        depth = _depth(state.used, context)
        layer = context.mark(jnp.where(is_due, _layers(state, depth, context), len(_LAYERS)))
        ends = jnp.stack([(layer <= each).sum(dtype=jnp.int32) for each in range(len(_LAYERS))])
        firsts = context.mark(jnp.pad(ends, (1, 0)))
        # Room wakes the cells that are up to one square deeper.
        staying = [sum(least > room + 1 for least in _LAYERS) for room in range(_LAYERS[-1] + 1)]
        sleep = sleep_of(ends[-1], depth, jnp.stack([firsts[layers] for layers in staying]), jnp)
        sleep = jax.tree.map(partial(jnp.where, is_due), sleep, state.sleep)
        return backend.in_order(state.listed, layer, firsts, state.cells), sleep

    listed, sleep = backend.together(sort, lenient=True)
    return state._replace(**listed._asdict(), sleep=sleep)


def _woken(state: CellList, tick: Tick) -> CellList:
    """Afterwards no sleeper has room in a square next to its own."""
    context, sleep = tick.context, state.sleep
    if sleep is None or 0 < listed_extent(state, context) < LEAST_CELLS:
        return state
    size = min(context.backend.span(WATCHED_PER_AWAKE * context.extent, _WATCHED_PIECE), state.used.size)
    first, end = sleep.watched

    def deepest_room(index: Array, sofar: Array) -> Array:
        used, depth = (block(values, first + index * size, size) for values in (state.used, sleep.depth))
        return jnp.maximum(sofar, context.mark(jnp.where(_has_room(used), depth.astype(jnp.int32), 0)).max())

    def still_asleep() -> Array:
        pieces = blocks_of(jnp.maximum(end - first, 0) * (sleep.cells > 0), size)
        deepest = context.backend.repeat(pieces, 1, deepest_room, jnp.int32(0))
        undisturbed = block(sleep.undisturbed, deepest, 1)[0]
        return jnp.where(tick.active, jnp.minimum(sleep.cells, undisturbed), sleep.cells)

    return state._replace(sleep=sleep._replace(cells=context.backend.together(still_asleep, lenient=True)))


class SleepingCells(CellsLayout):
    def columns(self, context: Context) -> list[Column]:
        """Sorting parts a cell from its place, so tracked ones always carry their line."""
        return Layout.columns(self, context)

    def filled(
        self, cells: Listed, lattice: Lattice, context: Context, xp: ModuleType, slots: Array | None = None
    ) -> CellList:
        state = super().filled(cells, lattice, context, xp, slots)
        return state if context.outline.is_mortal else state._replace(sleep=_nobody(context.shape, xp))

    def grow(self, state: CellList, tick: Tick) -> CellList:
        return _woken(super().grow(state, tick), tick)
