"""The `squares` layout: a padded array of cells per square. Best for crowded tissue within walls."""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from functools import reduce
from types import ModuleType

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import window
from cellca_jax.core.areas import WALL
from cellca_jax.core.backend import Carry, blocks_of
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.layouts.base import Layout, Listed, dead_of
from cellca_jax.core.layouts.squares import fates, filling, growth, migration
from cellca_jax.core.layouts.squares.state import (
    BORDER,
    GROUP,
    MOST_PER_SQUARE,
    SquareSlots,
    of_tile,
    shown_layers,
)
from cellca_jax.core.layouts.squares.tiles import put_part, tiling
from cellca_jax.core.window import Shape
from cellca_jax.errors import InputError
from cellca_jax.model.forecast import Ceiling
from cellca_jax.model.lattice import Lattice

_LAYERS_PER_PIECE = 4


def over_blocks(
    state: SquareSlots, context: Context, body: Callable[[Array, Array, int, Carry], Carry], carry: Carry
) -> Carry:
    """Call `body` with the tile, the first slot and the number of slots, of each block in use."""
    backend = context.backend
    count = backend.span(context.shape.capacity, _LAYERS_PER_PIECE)

    def over_tile(tile: Array, carry: Carry) -> Carry:
        turns = blocks_of(of_tile(state.depth, tile), count)
        return backend.repeat(turns, 1, lambda turn, carry: body(tile, turn * count, count, carry), carry)

    return backend.over(state.depth > 0, over_tile, carry)


class SquaresLayout(Layout[SquareSlots]):
    name = "squares"
    border = BORDER
    offers_each_direction = True

    def shape_for(
        self, lattice: Lattice, open_sides: Sequence[int], ceiling: Ceiling, capacity: int | None
    ) -> Shape:
        if len(lattice.axes) > 2:
            raise InputError('The layout "squares" holds only two dimensions. Use layout="cells".')
        if (cells := capacity or min(ceiling.per_square, MOST_PER_SQUARE)) > MOST_PER_SQUARE:
            raise InputError(
                f'capacity={cells} is over {MOST_PER_SQUARE} per square. Lower it, or use layout="cells".'
            )
        x, y = (
            side if axis.edge == "open" else axis.squares
            for axis, side in zip(lattice.axes, open_sides, strict=True)
        )
        return Shape(
            (x + (lattice.x.edge == "walls"), y), GROUP * math.ceil(cells / GROUP), 0, lattice.topology
        )

    def slots(self, shape: Shape) -> int:
        return shape.squares * shape.capacity

    def within_extent(self, work: Callable[[Context], Carry], state: SquareSlots, context: Context) -> Carry:
        return work(context._replace(extent=context.shape.capacity // GROUP))

    def filled(
        self, cells: Listed, lattice: Lattice, context: Context, xp: ModuleType, slots: Array | None = None
    ) -> SquareSlots:
        return filling.filled(cells, lattice, context, xp, slots)

    def located(
        self, state: SquareSlots, index: Array, context: Context, xp: ModuleType
    ) -> tuple[Array, Array]:
        return filling.located(index, context, xp)

    def where_there_is_room(
        self, process: Callable[[SquareSlots, Tick], SquareSlots], state: SquareSlots, tick: Tick
    ) -> SquareSlots:
        def work() -> SquareSlots:
            return process(state, tick._replace(active=tick.active & self.has_room(state, tick.context)))

        return tick.context.backend.together(work, lenient=True)

    def migrate(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return self.where_there_is_room(migration.move_all, state, tick)

    def grow(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return self.where_there_is_room(growth.grow_all, state, tick)

    def meet_fates(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return fates.meet_fates(state, tick)

    def with_scratch(self, state: SquareSlots, context: Context) -> SquareSlots:
        return state._replace(offers=migration.no_offers(state, context))

    def without_scratch(self, state: SquareSlots) -> SquareSlots:
        return state._replace(offers=None)

    def fold(
        self, state: SquareSlots, context: Context, body: Callable[[CellView, Carry], Carry], carry: Carry
    ) -> Carry:
        def fold_block(tile: Array, first: Array, count: int, carry: Carry) -> Carry:
            return body(shown_layers(state, tile, first, count, context), carry)

        return over_blocks(state, context, fold_block, carry)

    def update(
        self,
        state: SquareSlots,
        context: Context,
        names: Collection[str],
        change: Callable[[CellView], CellView],
    ) -> SquareSlots:
        def update_block(tile: Array, first: Array, count: int, columns: Columns) -> Columns:
            cells = shown_layers(state._replace(columns=state.columns | columns), tile, first, count, context)
            changes = context.mark(change(cells).changes)
            return {name: put_part(columns[name], (tile, first, 0), changes[name]) for name in names}

        before = {name: state.columns[name] for name in names}
        others = [values for name, values in state.columns.items() if name not in names]
        after = context.backend.together(
            lambda: over_blocks(state, context, update_block, before), lenient=True, may_ignore=others
        )
        return state._replace(columns=state.columns | after)

    def remove(
        self, state: SquareSlots, context: Context, leaves: Callable[[CellView], Array]
    ) -> SquareSlots:
        tiles = tiling(context)

        def remove_from(tile: Array, first: Array, count: int, after: SquareSlots) -> SquareSlots:
            cells = shown_layers(state, tile, first, count, context)
            freed = context.mark(jnp.where(leaves(cells), cells.area, 0))
            used, gone = reduce(operator.sub, freed, tiles.read(after.used, (), tile)), (freed > 0).sum()
            return after._replace(
                area=put_part(after.area, (tile, first, 0), cells.area - freed),
                used=tiles.write(after.used, (), tile, used),
                cells=after.cells - gone,
                dead=dead_of(after) + gone,
            )

        return over_blocks(state, context, remove_from, state)

    def sum_per_square(
        self, state: SquareSlots, context: Context, amount: Callable[[CellView], Array]
    ) -> Array:
        def count_block(tile: Array, first: Array, count: int, counts: Array) -> Array:
            cells = shown_layers(state, tile, first, count, context)
            total = reduce(operator.add, amount(cells), of_tile(counts, tile))
            return put_part(counts, (tile, 0), total)

        counts = context.backend.together(
            lambda: over_blocks(state, context, count_block, jnp.zeros_like(state.place)), lenient=True
        )
        return filling.grid_of(tiling(context).to_squares(counts), context.shape)

    def used_per_square(self, state: SquareSlots, context: Context) -> Array:
        return filling.grid_of(state.used[tiling(context).margin :], context.shape)

    def is_whole(self, state: SquareSlots, context: Context) -> Array:
        return state.overflow == 0

    def overflow(self, state: SquareSlots, context: Context) -> Array:
        if context.shape.topology.is_closed:
            return state.overflow
        used = self.used_per_square(state, context)
        on_rim = jnp.concatenate([strip.ravel() for strip in window.rim_strips(used, context.shape)])
        return state.overflow | window.EDGE_REACHED * ((on_rim > 0) & (on_rim < WALL)).any()
