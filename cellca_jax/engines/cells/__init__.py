"""The `cells` engine: one padded list of cells per replica. Best on an open plane."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import lineage
from cellca_jax.engines.cells import migration, proliferation
from cellca_jax.engines.cells.state import (
    BLOCK,
    EDGE_REACHED,
    LIST_FULL,
    State,
    block,
    ledger_size,
    most_births,
    read,
    room_for,
)
from cellca_jax.engines.chunk import Setup
from cellca_jax.engines.context import Carry, Context, Tick, blocks_of
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import ACCELERATOR_WIDTHS, Fetch, JaxEngine
from cellca_jax.engines.protocol import Member, Shape, round_up
from cellca_jax.model.tissue import Tissue

# Padding costs next to nothing here, so the first shape is large enough for the paper's colony.
_OPEN_WINDOW, _OPEN_CAPACITY = 512, 3 * 2**16
_SEED_WINDOW, _SEED_CAPACITY = 8, 32
_CELLS_PER_WALLED_SQUARE = 32
_CELLS_PER_BAND = 2**16
# As shares of a list's room. A growing tissue does most of its work at the end, so they are closest there.
_TINY_SHARE = 1 / 14
_EXTENT_SHARES = (1 / 2048, 1 / 128, 1 / 32, _TINY_SHARE, 0.125, 0.2, 0.28, 0.37, 0.47, 0.58, 0.7, 0.84, 1)
_LEAST_EXTENT = 64
# A GPU takes no longer for a launch on this many cells than on fewer.
_CELLS_PER_LAUNCH = 2**16

Ledger = TypeVar("Ledger", Array, NDArray[np.int32])


def _origin(window: int, walls: int) -> int:
    return 1 if walls else window // 2


def _plane(used: Ledger, window: int) -> Ledger:
    return used[: window**2].reshape(window, window)


class CellsEngine(JaxEngine[State]):
    name = "cells"
    chunk_ticks = 240

    def arrange(self, seeded: Tissue) -> Tissue:
        """A large tissue is listed in bands, so that the ledger of a block's cells stays in the cache."""
        bands = seeded.area.size // _CELLS_PER_BAND
        if bands < 2:
            return seeded
        row = seeded.y - seeded.y.min()
        band_of_row = (np.cumsum(np.bincount(row)) - 1) * bands // row.size
        order = np.argsort(band_of_row.astype(np.uint16)[row], kind="stable")
        return seeded._replace(x=seeded.x[order], y=seeded.y[order], area=seeded.area[order])

    def first_shape(self, member: Member) -> Shape:
        tissue, walls = member.tissue, member.walls
        if walls:
            window = round_up(walls + 2, 16, halves=True)
            cells = max(tissue.area.size, _CELLS_PER_WALLED_SQUARE * walls**2)
            capacity = round_up(1.1 * cells + BLOCK, 8 * BLOCK)
        else:
            window = round_up(2 * tissue.reach + 128, _OPEN_WINDOW, halves=True)
            capacity = round_up(1.5 * tissue.area.size, _OPEN_CAPACITY)
        return Shape(window, capacity, 0 if tissue.divisions is None else capacity)

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        are_seeds = all(
            not member.walls
            and member.tissue.area.size <= _SEED_CAPACITY
            and member.tissue.reach < _SEED_WINDOW // 2 - 1
            for member in members
        )
        return Shape(_SEED_WINDOW, _SEED_CAPACITY, _SEED_CAPACITY * bool(shape.log)) if are_seeds else shape

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        window = (
            round_up(shape.window + 1, _OPEN_WINDOW, halves=True) if overflow & EDGE_REACHED else shape.window
        )
        # Past the first rungs, copying a list that is too long costs more than compiling for a further one.
        factor = 4 if shape.capacity <= _OPEN_CAPACITY else 2
        capacity = factor * shape.capacity if overflow & LIST_FULL else shape.capacity
        return Shape(window, capacity, capacity if shape.log else 0)

    def loses_moves(self, overflow: int) -> bool:
        return bool(overflow & EDGE_REACHED)

    def bytes_needed(self, shape: Shape) -> int:
        # The state before and after a chunk, a pass's temporaries, and the histogram of areas.
        return 12 * ledger_size(shape.window) + 32 * shape.capacity + 64 * shape.log + 2**19

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return ACCELERATOR_WIDTHS if accelerator else (1,)

    def extents(self, context: Context) -> Sequence[int]:
        room = room_for(context.shape.capacity)
        least = min(room, max(_LEAST_EXTENT, _CELLS_PER_LAUNCH // context.width))
        return sorted({max(least, int(share * room)) for share in _EXTENT_SHARES})

    def tiny_extent(self, context: Context) -> int:
        return int(_TINY_SHARE * room_for(context.shape.capacity))

    def pack(self, member: Member, context: Context) -> State:
        tissue, (window, capacity, rows), a_max = member.tissue, context.shape, member.parameters.a_max
        count, origin = tissue.area.size, _origin(window, member.walls)
        square = np.full(capacity, origin * (window + 1), np.int32)
        square[:count] += tissue.y * window + tissue.x
        area = np.zeros(capacity, np.uint16)
        area[:count] = to_units(tissue.area, a_max)
        inside = slice(1, 1 + member.walls if member.walls else window - 1)
        used = np.full(ledger_size(window), WALL, np.int32)
        _plane(used, window)[inside, inside] = 0
        np.add.at(used, square[:count], area[:count].astype(np.int32))
        return State._make([square, area, used, np.int32(count), lineage.pack(tissue, rows, a_max), None])

    def unpack(self, state: State, fetch: Fetch, member: Member, context: Context) -> Tissue:
        window, a_max = context.shape.window, member.parameters.a_max
        count, origin = int(fetch(state.cells)), _origin(window, member.walls)
        square = fetch(state.square)[:count].astype(np.int32, copy=False)
        y = square // window
        return Tissue(
            square - y * window - origin,
            y - origin,
            to_um2(fetch(state.area)[:count], a_max),
            divisions=None if state.log is None else lineage.unpack(fetch(state.log), count, a_max),
        )

    def migrate(self, state: State, tick: Tick) -> State:
        return migration.migrate(state, tick)

    def grow(self, state: State, tick: Tick) -> State:
        return proliferation.grow(state, tick)

    def divide(self, state: State, tick: Tick) -> State:
        return proliferation.divide(state, tick)

    def with_scratch(self, state: State, context: Context) -> State:
        return state if context.accelerator else state._replace(growth=jnp.zeros_like(state.area))

    def without_scratch(self, state: State) -> State:
        return state._replace(growth=None)

    def work(self, state: State, setup: Setup, context: Context, periods: int) -> Array:
        return state.cells + most_births(periods * setup.rates.candidate_chance * state.cells).astype(
            np.int32
        )

    def is_whole(self, state: State, context: Context) -> Array:
        return state.cells <= room_for(context.shape.capacity)

    def overflow(self, state: State, context: Context) -> Array:
        used = _plane(state.used, context.shape.window)
        bumped = jnp.stack([used[0], used[-1], used[:, 0], used[:, -1]]).max() > WALL
        return LIST_FULL * ~self.is_whole(state, context) + EDGE_REACHED * bumped

    def enlarge(self, state: State, setup: Setup, old: Context, new: Context) -> State:
        was, window, spare = old.shape.window, new.shape.window, new.shape.capacity - old.shape.capacity
        square, used = state.square, state.used
        if window > was:  # Only an open plane outgrows its window.
            margin = (window - was) // 2
            square = (square // was + margin) * window + square % was + margin
            inside = jnp.pad(_plane(used, was)[1:-1, 1:-1], margin)
            used = jnp.pad(inside, 1, constant_values=WALL).ravel()
            used = jnp.pad(used, (0, ledger_size(window) - used.size), constant_values=WALL)
        square = jnp.pad(square, (0, spare), constant_values=window + 1)
        return State(
            square,
            jnp.pad(state.area, (0, spare)),
            used,
            state.cells,
            lineage.enlarge(state.log, new.shape.log),
        )

    def count(self, state: State) -> Array:
        return state.cells

    def occupied(self, state: State, context: Context) -> Array:
        return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)

    def occupied_within_extent(self, state: State, context: Context) -> Array:
        if context.extent > state.used.size // 16:
            return self.occupied(state, context)
        # A square's cells hold shares of it that add up to one. So few terms round to the exact sum.
        used = read(state.used, state.square[: context.extent], context)
        return jnp.round(jnp.sum(state.area[: context.extent] / jnp.maximum(used, 1))).astype(jnp.int32)

    def fold_areas(
        self, state: State, context: Context, body: Callable[[Array, Carry], Carry], carry: Carry
    ) -> Carry:
        size = state.area.size if context.accelerator else BLOCK
        blocks = blocks_of(jnp.minimum(state.cells, state.area.size), size)
        return context.repeat(
            blocks, 1, lambda i, carry: body(block(state.area, i * size, size), carry), carry
        )

    def places(self, state: State, setup: Setup, context: Context) -> Array:
        window = context.shape.window
        row = (state.square.astype(jnp.uint32) // window).astype(jnp.int32)
        origin = jnp.where(setup.walls > 0, _origin(window, 1), _origin(window, 0))
        return (row - origin) * 2**16 + state.square - row * window - origin

    def log(self, state: State) -> Array:
        assert state.log is not None
        return state.log
