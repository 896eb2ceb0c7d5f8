"""The `cells` engine: one padded list of cells per replica. Best on an open plane."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.engines import lineage, window
from cellca_jax.engines.cells import migration, packing, proliferation
from cellca_jax.engines.cells.state import (
    BLOCK,
    BORDER,
    EDGE_REACHED,
    LIST_FULL,
    RIM,
    Entries,
    State,
    add,
    block,
    ledger_size,
    most_births,
    read,
    room_for,
)
from cellca_jax.engines.chunk import Setup
from cellca_jax.engines.context import Carry, Context, Tick, blocks_of
from cellca_jax.engines.discrete import WALL
from cellca_jax.engines.jax_engine import ACCELERATOR_WIDTHS, Fetch, JaxEngine
from cellca_jax.engines.protocol import Member, Shape, round_up
from cellca_jax.model.geometry import Axis
from cellca_jax.model.tissue import Tissue

# Padding costs next to nothing here, so the first shape is large enough for the paper's colony.
_OPEN_WINDOW, _OPEN_CAPACITY = 512, 3 * 2**16
_SEED_WINDOW, _SEED_CAPACITY = 8, 32
_FREE_RIM = 64  # Squares around a tissue in its first window.
_CELLS_PER_JAMMED_SQUARE = 32
_CELLS_PER_BAND = 2**16
# As shares of a list's room. A growing tissue does most of its work at the end, so they are closest there.
_TINY_SHARE = 1 / 14
_EXTENT_SHARES = (1 / 2048, 1 / 128, 1 / 32, _TINY_SHARE, 0.125, 0.2, 0.28, 0.37, 0.47, 0.58, 0.7, 0.84, 1)
_LEAST_EXTENT = 64
# A GPU takes no longer for a launch on this many cells than on fewer.
_CELLS_PER_LAUNCH = 2**16


def _open_side(squares: int) -> int:
    return round_up(squares, _OPEN_WINDOW, halves=True)


def _closed_side(axis: Axis) -> int:
    """A power of two lets a mask find the column, which wrapping needs."""
    return round_up(axis.squares + 2 * BORDER, 16, halves=axis.edge != "periodic")


class CellsEngine(JaxEngine[State]):
    name = "cells"
    chunk_ticks = 240
    border = BORDER

    def arrange(self, seeded: Tissue) -> Tissue:
        """A large tissue is listed in bands, so that the ledger of a block's cells stays in the cache."""
        bands = seeded.area.size // _CELLS_PER_BAND
        if bands < 2:
            return seeded
        row = seeded.y - seeded.y.min()
        band_of_row = (np.cumsum(np.bincount(row)) - 1) * bands // row.size
        return seeded.in_order(np.argsort(band_of_row.astype(np.uint16)[row], kind="stable"))

    def first_shape(self, member: Member) -> Shape:
        cells, geometry = member.tissue.area.size, member.geometry
        capacity = round_up(1.5 * cells, _OPEN_CAPACITY)
        if geometry.topology.is_closed:
            most = max(cells, _CELLS_PER_JAMMED_SQUARE * geometry.open_squares)
            capacity = min(capacity, round_up(1.1 * most + BLOCK, 8 * BLOCK))
        sides = window.first_window(member, lambda reach: _open_side(2 * (reach + _FREE_RIM)), _closed_side)
        return Shape(*sides, capacity, 0 if member.tissue.divisions is None else capacity, geometry.topology)

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        are_seeds = all(
            geometry.is_plane
            and tissue.area.size <= _SEED_CAPACITY
            and max(geometry.reach(tissue.x, tissue.y)) < _SEED_WINDOW // 2 - 1
            for tissue, geometry in ((member.tissue, member.geometry) for member in members)
        )
        seed_shape = Shape(_SEED_WINDOW, _SEED_WINDOW, _SEED_CAPACITY, _SEED_CAPACITY * bool(shape.log))
        return seed_shape if are_seeds else shape

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        if overflow & EDGE_REACHED:
            shape = shape.widened(lambda side: _open_side(side + 1))
        # Past the first rungs, copying a list that is too long costs more than compiling for a further one.
        factor = 4 if shape.capacity <= _OPEN_CAPACITY else 2
        capacity = factor * shape.capacity if overflow & LIST_FULL else shape.capacity
        return shape._replace(capacity=capacity, log=capacity if shape.log else 0)

    def loses_moves(self, overflow: int) -> bool:
        return bool(overflow & EDGE_REACHED)

    def bytes_needed(self, shape: Shape) -> int:
        # The state before and after a chunk, a pass's temporaries, and the histogram of areas.
        return 12 * ledger_size(shape) + 32 * shape.capacity + 64 * shape.log + 2**19

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return ACCELERATOR_WIDTHS if accelerator else (1,)

    def extents(self, context: Context) -> Sequence[int]:
        room = room_for(context.shape.capacity)
        least = min(room, max(_LEAST_EXTENT, _CELLS_PER_LAUNCH // context.width))
        return sorted({max(least, int(share * room)) for share in _EXTENT_SHARES})

    def tiny_extent(self, context: Context) -> int:
        return int(_TINY_SHARE * room_for(context.shape.capacity))

    def pack(self, member: Member, context: Context) -> State:
        return packing.pack(member, context.shape)

    def unpack(self, state: State, fetch: Fetch, member: Member, context: Context) -> Tissue:
        return packing.unpack(state, fetch, member, context.shape)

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
        lines = window.rim_lines(packing.plane_of(state.used, context.shape), context.shape)
        bumped = jnp.concatenate(lines).max() > RIM if lines else False
        return LIST_FULL * ~self.is_whole(state, context) + EDGE_REACHED * bumped

    def enlarge(self, state: State, setup: Setup, old: Context, new: Context) -> State:
        return packing.enlarge(state, old.shape, new.shape)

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

    def _fold_blocks(
        self, state: State, context: Context, body: Callable[[Array, int, Carry], Carry], carry: Carry
    ) -> Carry:
        """Call `body` with the first line and the length of each block in use."""
        size = state.area.size if context.accelerator else BLOCK
        blocks = blocks_of(jnp.minimum(state.cells, state.area.size), size)
        return context.repeat(blocks, 1, lambda i, carry: body(i * size, size, carry), carry)

    def fold_areas(
        self, state: State, context: Context, body: Callable[[Array, Carry], Carry], carry: Carry
    ) -> Carry:
        return self._fold_blocks(
            state, context, lambda start, size, carry: body(block(state.area, start, size), carry), carry
        )

    def cells_per_square(self, state: State, context: Context) -> Array:
        def count_block(start: Array, size: int, counts: Array) -> Array:
            square, area = (block(values, start, size) for values in (state.square, state.area))
            return add(counts, Entries(square[:, None], (area > 0).astype(jnp.int32)), context)

        counts = self._fold_blocks(state, context, count_block, jnp.zeros_like(state.used))
        return packing.plane_of(counts, context.shape)

    def places(self, state: State, setup: Setup, context: Context) -> Array:
        columns, (left, top) = context.shape.columns, window.origin(context.shape, setup.frame, BORDER)
        row = (state.square.astype(jnp.uint32) // columns).astype(jnp.int32)
        places = lineage.place_of(state.square - row * columns - left, row - top)
        return places if state.laps is None else places + state.laps

    def log(self, state: State) -> Array:
        assert state.log is not None
        return state.log
