"""The `cells` engine: one padded list of cells per replica. Best on an open plane."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.engines import lineage, window
from cellca_jax.engines.cells import fates, growth, migration, packing
from cellca_jax.engines.cells.state import (
    BLOCK,
    BORDER,
    EDGE_REACHED,
    LIST_FULL,
    LOG_FULL,
    RIM,
    Entries,
    State,
    add_blocks,
    ledger_size,
    listed_block,
    most_births,
    read,
    room_for,
    shown,
)
from cellca_jax.engines.chunk import Setup, lines_of
from cellca_jax.engines.context import Carry, Context, Tick, blocks_of
from cellca_jax.engines.discrete import WALL
from cellca_jax.engines.jax_engine import ACCELERATOR_WIDTHS, Fetch, JaxEngine
from cellca_jax.engines.protocol import NEAR_EDGE, Member, Shape, round_up
from cellca_jax.engines.sensing import Cells
from cellca_jax.model.geometry import Axis
from cellca_jax.model.outline import ALL_TYPES
from cellca_jax.model.tissue import Tissue

# Padding costs next to nothing here, so the first shape is large enough for the paper's colony.
_OPEN_WINDOW, _OPEN_CAPACITY = 512, 3 * 2**16
_SEED_WINDOW, _SEED_CAPACITY = 8, 32
_FREE_RIM = 64  # Squares around a tissue in its first window.
# Sensing density costs by the window, so that then starts small.
_LEAST_WINDOW, _LEAST_RIM = 64, 16
_CELLS_PER_JAMMED_SQUARE = 32
_CELLS_PER_BAND = 2**16
# As shares of a list's room. A growing tissue does most of its work at the end, so they are closest there.
_TINY_SHARE = 1 / 14
_EXTENT_SHARES = (1 / 2048, 1 / 128, 1 / 32, _TINY_SHARE, 0.125, 0.2, 0.28, 0.37, 0.47, 0.58, 0.7, 0.84, 1)
_LEAST_EXTENT = 64
# A GPU takes no longer for a launch on this many cells than on fewer.
_CELLS_PER_LAUNCH = 2**16


def _open_side(squares: int) -> int:
    return round_up(squares, _LEAST_WINDOW, halves=True)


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
        least, rim = (_LEAST_WINDOW, _LEAST_RIM) if member.outline.densities else (_OPEN_WINDOW, _FREE_RIM)
        sides = window.first_window(
            member, lambda reach: _open_side(max(least, 2 * (reach + rim))), _closed_side
        )
        log = round_up(2 * member.tissue.line_count, capacity) if member.outline.is_mortal else capacity
        return Shape(*sides, capacity, 0 if member.tissue.divisions is None else log, geometry.topology)

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        are_seeds = all(
            geometry.is_plane
            and tissue.line_count <= _SEED_CAPACITY
            and max(geometry.reach(tissue.x, tissue.y)) < _SEED_WINDOW // 2 - 1
            for tissue, geometry in ((member.tissue, member.geometry) for member in members)
        )
        seed_shape = Shape(_SEED_WINDOW, _SEED_WINDOW, _SEED_CAPACITY, _SEED_CAPACITY * bool(shape.log))
        return seed_shape if are_seeds and not members[0].outline.densities else shape

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        if overflow & (EDGE_REACHED | NEAR_EDGE):
            shape = shape.widened(lambda side: _open_side(side + 1))
        # Past the first rungs, copying a list that is too long costs more than compiling for a further one.
        factor = 4 if shape.capacity <= _OPEN_CAPACITY else 2
        capacity = factor * shape.capacity if overflow & LIST_FULL else shape.capacity
        log = max(capacity, shape.log * (factor if overflow & LOG_FULL else 1))
        return shape._replace(capacity=capacity, log=log if shape.log else 0)

    def loses_moves(self, overflow: int, context: Context) -> bool:
        # A full list or log halts a replica in time, unless that is between the draws of one period.
        outline = context.outline
        is_cut_short = overflow & (LIST_FULL | LOG_FULL) and (outline.has_stages or outline.has_fates)
        return bool(overflow & EDGE_REACHED or is_cut_short)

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
        return growth.grow(state, tick)

    def meet_fates(self, state: State, tick: Tick) -> State:
        return fates.meet_fates(state, tick)

    def with_scratch(self, state: State, context: Context) -> State:
        return state if context.accelerator else state._replace(growth=jnp.zeros_like(state.listed.area))

    def without_scratch(self, state: State) -> State:
        return state._replace(growth=None)

    def work(self, state: State, setup: Setup, context: Context, periods: int) -> Array:
        chance = setup.rates.candidate_chance * (1 if setup.rates.draws is None else setup.rates.draws)
        return state.cells + most_births(periods * chance * state.cells).astype(np.int32)

    def _fullness(self, state: State, shape: Shape) -> Array:
        flags = LIST_FULL * (state.cells > room_for(shape.capacity))
        return (
            flags if state.listed.line is None else flags + LOG_FULL * (lines_of(state) > room_for(shape.log))
        )

    def is_whole(self, state: State, context: Context) -> Array:
        return self._fullness(state, context.shape) == 0

    def overflow(self, state: State, context: Context) -> Array:
        lines = window.rim_lines(packing.plane_of(state.used, context.shape), context.shape)
        bumped = jnp.concatenate(lines).max() > RIM if lines else False
        return self._fullness(state, context.shape) + EDGE_REACHED * bumped

    def enlarge(self, state: State, setup: Setup, old: Context, new: Context) -> State:
        return packing.enlarge(state, old.shape, new.shape)

    def occupied(self, state: State, context: Context) -> Array:
        return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)

    def occupied_within_extent(self, state: State, context: Context) -> Array:
        if context.extent > state.used.size // 16:
            return self.occupied(state, context)
        # A square's cells hold shares of it that add up to one. So few terms round to the exact sum.
        used = read(state.used, state.listed.square[: context.extent], context)
        return jnp.round(jnp.sum(state.listed.area[: context.extent] / jnp.maximum(used, 1))).astype(
            jnp.int32
        )

    def _blocks(self, state: State, context: Context) -> tuple[Array, int]:
        """How many blocks hold all cells, and their length."""
        capacity = state.listed.area.size
        size = capacity if context.accelerator else BLOCK
        if context.extent:  # With room for the daughters of a period.
            size = min(capacity, context.extent + context.draws * fates.hops_per_block(context))
        return blocks_of(jnp.minimum(state.cells, capacity), size), size

    def fold_cells(
        self, state: State, context: Context, body: Callable[[Cells, Carry], Carry], carry: Carry
    ) -> Carry:
        blocks, size = self._blocks(state, context)

        def fold_block(index: Array, carry: Carry) -> Carry:
            return body(shown(listed_block(state.listed, index * size, size), state.used, context), carry)

        return context.repeat(blocks, 1, fold_block, carry)

    def cells_per_square(self, state: State, context: Context, counted: int = ALL_TYPES) -> Array:
        blocks, size = self._blocks(state, context)

        def entries(start: Array) -> Entries:
            listed = state.listed._replace(traits=None) if counted == ALL_TYPES else state.listed
            cells = shown(listed_block(listed, start, size), state.used, context)
            return Entries(cells.square()[:, None], cells.are(counted).astype(jnp.int32))

        counts = add_blocks(jnp.zeros(context.shape.squares, jnp.int32), blocks, size, entries, context)
        return packing.plane_of(counts, context.shape)

    def places(self, state: State, setup: Setup, context: Context) -> Array:
        columns, (left, top) = context.shape.columns, window.origin(context.shape, setup.frame, BORDER)
        square, area, _, laps, line = state.listed
        row = (square.astype(jnp.uint32) // columns).astype(jnp.int32)
        places = lineage.place_of(square - row * columns - left, row - top) + (0 if laps is None else laps)
        if line is None:
            return places
        gone = jnp.full(context.shape.log, lineage.GONE, jnp.int32)
        return gone.at[jnp.where(area > 0, line, gone.size).astype(jnp.uint32)].set(places, mode="drop")
