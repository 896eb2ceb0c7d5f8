"""The `squares` engine: padded cell arrays per square. Best for crowded tissue within walls."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import lineage, window
from cellca_jax.engines.chunk import Setup
from cellca_jax.engines.context import Carry, Context, Tick, blocks_of
from cellca_jax.engines.discrete import WALL
from cellca_jax.engines.jax_engine import ACCELERATOR_WIDTHS, Fetch, JaxEngine
from cellca_jax.engines.protocol import NEAR_EDGE, Member, Shape, round_up
from cellca_jax.engines.sensing import Cells
from cellca_jax.engines.squares import fates, growth, migration, packing, steering
from cellca_jax.engines.squares.state import (
    BORDER,
    EDGE_REACHED,
    GROUP,
    LOG_FULL,
    SQUARE_FULL,
    State,
    of_tile,
    shown,
)
from cellca_jax.engines.squares.tiles import layers, over_tiles, put_part, tiling
from cellca_jax.errors import LimitError
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.outline import ALL_TYPES
from cellca_jax.model.tissue import Tissue

MOST_PER_SQUARE = 240
_CAPACITIES = (36, 72, 144, MOST_PER_SQUARE)
_LEAST_WALLED_SIDE, _WALLED_STEP, _LEAST_OPEN_SIDE = 12, 24, 128
_FREE_RIM = 16  # Squares around a tissue in its first window.
_LEAST_CLOSED_LOG = 2**13
_LAYERS_PER_BLOCK = 4
_CPU_WIDTH, _MOST_BATCHED_SQUARES = 16, 400

_Slots = Callable[[Array], Array]


def _capacity(cells: int) -> int:
    if cells > MOST_PER_SQUARE:
        raise LimitError(
            f"A square came to hold over {MOST_PER_SQUARE} cells, the most for the squares engine. "
            "Raise a0, shorten the run, or use --engine cells."
        )
    return next(capacity for capacity in _CAPACITIES if capacity >= cells)


def _walled_side(squares: int) -> int:
    """Every square costs time, so the rungs are never far apart."""
    return min(round_up(squares, _LEAST_WALLED_SIDE, halves=True), -(-squares // _WALLED_STEP) * _WALLED_STEP)


def _open_side(squares: int) -> int:
    least = _LEAST_OPEN_SIDE
    return least if squares <= least else round_up(squares, 2 * least, halves=True)


class SquaresEngine(JaxEngine[State]):
    name = "squares"
    chunk_ticks = 120
    border = BORDER

    def offer_rate(self, behaviour: Behaviour) -> float:
        return steering.offer_rate(behaviour)

    def first_shape(self, member: Member) -> Shape:
        tissue, topology = member.tissue, member.geometry.topology
        columns, rows = window.first_window(
            member,
            lambda reach: _open_side(2 * (reach + _FREE_RIM)),
            # Wrapping compiles the size in, so a ladder would gain nothing.
            lambda axis: axis.squares if topology.wraps else _walled_side(axis.squares),
        )
        log = round_up(2 * tissue.line_count, packing.SHORT_LOG)
        if topology.is_closed:
            most = max(2 * tissue.line_count, _CAPACITIES[0] * member.geometry.open_squares)
            log = round_up(most, _LEAST_CLOSED_LOG)
        capacity = _capacity(int(packing.slots_of(tissue).max(initial=0)) + 1)
        log = 0 if tissue.divisions is None else log
        return Shape(columns + (topology.edges[0] == "walls"), rows, capacity, log, topology)

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        if overflow & (EDGE_REACHED | NEAR_EDGE):
            shape = shape.widened(lambda side: _open_side(side + 1))
        return shape._replace(
            capacity=_capacity(shape.capacity + 1) if overflow & SQUARE_FULL else shape.capacity,
            log=4 * shape.log if overflow & LOG_FULL else shape.log,
        )

    def bytes_needed(self, shape: Shape) -> int:
        per_slot = (54 if shape.topology.wraps else 30) if shape.log else 12
        return shape.squares * (120 + shape.capacity * per_slot) + 64 * shape.log + 2**19

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        if accelerator:
            return ACCELERATOR_WIDTHS
        # Small windows are batched to share the cost of starting each operation; large ones
        # would only push each other out of the cache.
        return (_CPU_WIDTH if shape.squares <= _MOST_BATCHED_SQUARES else 1,)

    def extents(self, context: Context) -> Sequence[int]:
        """Groups of slots in which cells can move; none in a jammed box."""
        groups = context.shape.capacity // GROUP
        return [0] * (context.shape.topology.is_closed and not context.outline.is_mortal) + [
            groups // 3,
            2 * groups // 3,
            groups,
        ]

    def pack(self, member: Member, context: Context) -> State:
        return packing.pack(member, context)

    def unpack(self, state: State, fetch: Fetch, member: Member, context: Context) -> Tissue:
        return packing.unpack(state, fetch, member, context)

    def migrate(self, state: State, tick: Tick) -> State:
        return tick.context.in_lenient_kernel(lambda: migration.migrate(state, tick))

    def grow(self, state: State, tick: Tick) -> State:
        return tick.context.in_lenient_kernel(lambda: growth.grow(state, tick))

    def meet_fates(self, state: State, tick: Tick) -> State:
        return fates.meet_fates(state, tick)

    def scatters(self, state: State) -> bool:
        return state.log is not None

    def with_scratch(self, state: State, context: Context) -> State:
        return state._replace(offers=migration.no_offers(state, context))

    def without_scratch(self, state: State) -> State:
        return state._replace(offers=None)

    def work(self, state: State, setup: Setup, context: Context, periods: int) -> Array:
        # Each period may add a slot or two.
        return migration.groups_to_move(state._replace(depth=state.depth + periods), context)

    def is_whole(self, state: State, context: Context) -> Array:
        return state.overflow == 0

    def overflow(self, state: State, context: Context) -> Array:
        if context.shape.topology.is_closed:
            return state.overflow
        used = packing.grid_of(state.used[tiling(context).margin :], context.shape)
        on_rim = jnp.concatenate(window.rim_lines(used, context.shape))
        return state.overflow | EDGE_REACHED * ((on_rim > 0) & (on_rim < WALL)).any()

    def enlarge(self, state: State, setup: Setup, old: Context, new: Context) -> State:
        return packing.enlarge(state, setup.frame, old, new)

    def occupied(self, state: State, context: Context) -> Array:
        return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)

    def _fold_blocks(
        self,
        state: State,
        context: Context,
        body: Callable[[Array, _Slots, Cells, Carry], Carry],
        carry: Carry,
    ) -> Carry:
        """Call `body` with the tile, what cuts out the slots, and the cells, of each block in use."""
        count = context.shape.capacity if context.accelerator else _LAYERS_PER_BLOCK

        def fold_tile(tile: Array, carry: Carry) -> Carry:
            def fold_block(turn: Array, carry: Carry) -> Carry:
                def slots(cells: Array) -> Array:
                    return context.keep(layers(cells, tile, turn * count, count))

                traits = None if state.tags.traits is None else slots(state.tags.traits)
                return body(tile, slots, shown(state, tile, slots(state.area), traits, context), carry)

            return context.repeat(blocks_of(of_tile(state.depth, tile), count), 1, fold_block, carry)

        return over_tiles(state.depth > 0, context, fold_tile, carry)

    def fold_cells(
        self, state: State, context: Context, body: Callable[[Cells, Carry], Carry], carry: Carry
    ) -> Carry:
        return self._fold_blocks(state, context, lambda _, __, cells, carry: body(cells, carry), carry)

    def cells_per_square(self, state: State, context: Context, counted: int = ALL_TYPES) -> Array:
        def count_block(tile: Array, _: _Slots, cells: Cells, counts: Array) -> Array:
            total = reduce(operator.add, cells.are(counted).astype(jnp.int32), of_tile(counts, tile))
            return put_part(counts, (tile, 0), total)

        counts = context.in_lenient_kernel(
            lambda: self._fold_blocks(state, context, count_block, jnp.zeros_like(state.place))
        )
        return packing.grid_of(tiling(context).to_squares(counts), context.shape)

    def places(self, state: State, setup: Setup, context: Context) -> Array:
        rows, (lines, laps, _) = context.shape.log, state.tags
        assert lines is not None

        def note_block(tile: Array, slots: _Slots, cells: Cells, places: Array) -> Array:
            place = jnp.broadcast_to(of_tile(state.place, tile), cells.area.shape) + (
                0 if laps is None else slots(laps)
            )
            # Holes write to a spare last entry, which is quicker on a CPU than to skip them.
            line, place = context.keep(
                (jnp.where(cells.area > 0, slots(lines).astype(jnp.uint32), rows), place)
            )
            return places.at[line.ravel()].set(place.ravel(), mode="drop")

        gone = jnp.full(rows + int(context.on_cpu), lineage.GONE, jnp.int32)
        return self._fold_blocks(state, context, note_block, gone)[:rows]
