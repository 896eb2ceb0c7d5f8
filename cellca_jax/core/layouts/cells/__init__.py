"""The `cells` layout: one padded list of cells per replica. Best on an open plane."""

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache, partial
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.core import window
from cellca_jax.core.areas import WALL
from cellca_jax.core.backend import Carry, blocks_of, most
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.layouts.base import Layout, Listed, added, first_tallies, lines_of
from cellca_jax.core.layouts.cells import edits, fates, growth, migration
from cellca_jax.core.layouts.cells.state import (
    BLOCK,
    BORDER,
    RIM,
    Amounts,
    CellList,
    add_blocks,
    ledger_size,
    listed_extent,
    plane_of,
    put_block,
    room_for,
    shown_block,
)
from cellca_jax.core.window import EDGE_REACHED, LOG_FULL, NO_ROOM, Shape, round_up
from cellca_jax.model.columns import LINE, Column
from cellca_jax.model.forecast import Ceiling
from cellca_jax.model.lattice import Axis, Lattice

_MOST_EXTENTS, _LEAST_EXTENT_RATIO = 6, 1.6


def closed_side(axis: Axis) -> int:
    """Of a window. A power of two lets a mask find the index along an axis, which wrapping needs."""
    return round_up(axis.squares + 2 * BORDER, 16, halves=axis.edge != "periodic")


@lru_cache(maxsize=4)
def _empty_ledger(lattice: Lattice, shape: Shape) -> Array:
    indices = window.region_of(shape, lattice, BORDER).indices()
    is_open = lattice.is_open(*indices)
    for index, wrapped in zip(indices, lattice.wrap(*indices), strict=True):
        is_open = is_open & (index == wrapped)
    plane = np.where(is_open, window.rim(shape) * RIM, WALL).astype(np.int32)
    return cast(Array, np.pad(plane.ravel(), (0, ledger_size(shape) - shape.squares), constant_values=WALL))


class CellsLayout(Layout[CellList]):
    name = "cells"
    border = BORDER
    offers_each_direction = False

    def columns(self, context: Context) -> list[Column]:
        """Unless cells can die, each one's place in the list is its line."""
        return [one for one in super().columns(context) if one != LINE or context.outline.is_mortal]

    def shape_for(
        self, lattice: Lattice, open_sides: Sequence[int], ceiling: Ceiling, capacity: int | None
    ) -> Shape:
        sides = (
            side if axis.edge == "open" else closed_side(axis)
            for axis, side in zip(lattice.axes, open_sides, strict=True)
        )
        cells = capacity or int(ceiling.cells) + BLOCK
        return Shape(tuple(sides), cells + max(BLOCK, cells // 15 + 1), 0, lattice.topology)

    def slots(self, shape: Shape) -> int:
        return shape.capacity

    def room(self, shape: Shape) -> int:
        return room_for(shape.capacity)

    def within_extent(self, work: Callable[[Context], Carry], state: CellList, context: Context) -> Carry:
        """Each extent is compiled on its own, so there are few. `context` has the least."""
        room = room_for(context.shape.capacity)
        least = min(max(context.extent, BLOCK), room)
        count = min(_MOST_EXTENTS, 1 + int(np.log(room / least) / np.log(_LEAST_EXTENT_RATIO)))
        extents = [round(extent) for extent in np.geomspace(room, least, count)[::-1]]
        needed = most(sum((state.cells > extent for extent in extents[:-1]), jnp.int32(0)))
        return jax.lax.switch(needed, [partial(work, context._replace(extent=one)) for one in extents])

    def filled(
        self, cells: Listed, lattice: Lattice, context: Context, xp: ModuleType, slots: Array | None = None
    ) -> CellList:
        shape, is_cell, pinches = context.shape, cells.area > 0, None
        region = window.region_of(shape, lattice, BORDER)
        place = xp.where(is_cell, xp.cumsum(is_cell) - 1, shape.capacity) if slots is None else slots

        def listed(values: Array, padding: int = 0) -> Array:
            return added(xp.full(shape.capacity, padding, values.dtype), place, values - padding, xp)

        if shape.topology.has_pinches:
            pinches = xp.pad(region.around(lattice.pinches).ravel(), (0, ledger_size(shape) - shape.squares))
        return CellList(
            listed(cells.square, int(region.flat(np.zeros(len(shape.sides), np.int32)))),
            listed(cells.area),
            {name: listed(values) for name, values in cells.columns.items()},
            added(_empty_ledger(lattice, shape), cells.square, cells.area, xp),
            is_cell.sum(dtype=np.int32),
            *first_tallies(context, xp),
            None,
            pinches,
        )

    def located(
        self, state: CellList, index: Array, context: Context, xp: ModuleType
    ) -> tuple[Array, Array | None]:
        return state.square[index], index.astype(np.int32) if LINE.name in state.columns else None

    def migrate(self, state: CellList, tick: Tick) -> CellList:
        return migration.move_all(state, tick)

    def grow(self, state: CellList, tick: Tick) -> CellList:
        return growth.grow_all(state, tick, lambda: self.has_room(state, tick.context))

    def meet_fates(self, state: CellList, tick: Tick) -> CellList:
        return fates.meet_fates(state, tick)

    def _blocks(self, state: CellList, context: Context) -> tuple[Array, int]:
        """How many blocks hold all cells, and their length."""
        size = context.backend.span(listed_extent(state, context) or state.area.size, BLOCK)
        return blocks_of(jnp.minimum(state.cells, state.area.size), size), size

    def fold(
        self, state: CellList, context: Context, body: Callable[[CellView, Carry], Carry], carry: Carry
    ) -> Carry:
        blocks, size = self._blocks(state, context)

        def fold_block(index: Array, carry: Carry) -> Carry:
            return body(shown_block(state, index * size, size, context, marks=False), carry)

        return context.backend.repeat(blocks, 1, fold_block, carry)

    def update(
        self,
        state: CellList,
        context: Context,
        names: Collection[str],
        change: Callable[[CellView], CellView],
    ) -> CellList:
        def update_all() -> Columns:
            blocks, size = self._blocks(state, context)

            def update_block(index: Array, columns: Columns) -> Columns:
                cells = shown_block(
                    state._replace(columns=state.columns | columns), index * size, size, context
                )
                changes = context.mark(change(cells).changes)
                return {name: put_block(columns[name], index * size, changes[name]) for name in names}

            return context.backend.repeat(
                blocks, 1, update_block, {name: state.columns[name] for name in names}
            )

        others = [values for name, values in state.columns.items() if name not in names]
        updated = context.backend.together(update_all, lenient=True, may_ignore=others)
        # Marked together, or XLA would let growth change the areas first, and copy them for this loop.
        changed, area = context.mark((updated, state.area))
        return state._replace(area=area, columns=state.columns | changed)

    def remove(self, state: CellList, context: Context, leaves: Callable[[CellView], Array]) -> CellList:
        return edits.without(state, leaves(shown_block(state, jnp.int32(0), state.area.size, context)))

    def sum_per_square(self, state: CellList, context: Context, amount: Callable[[CellView], Array]) -> Array:
        blocks, size = self._blocks(state, context)

        def amounts(index: Array) -> Amounts:
            cells = shown_block(state, index * size, size, context, marks=False)
            return Amounts(cells.square()[:, None], amount(cells))

        counts = context.backend.together(
            lambda: add_blocks(jnp.zeros(context.shape.squares, jnp.int32), blocks, amounts, context),
            lenient=True,
        )
        return plane_of(counts, context.shape)

    def used_per_square(self, state: CellList, context: Context) -> Array:
        return plane_of(state.used, context.shape)

    def _fullness(self, state: CellList, shape: Shape) -> Array:
        flags = NO_ROOM * (state.cells > room_for(shape.capacity))
        return (
            flags + LOG_FULL * (lines_of(state) > room_for(shape.log))
            if LINE.name in state.columns
            else flags
        )

    def is_whole(self, state: CellList, context: Context) -> Array:
        return self._fullness(state, context.shape) == 0

    def overflow(self, state: CellList, context: Context) -> Array:
        strips = window.rim_strips(self.used_per_square(state, context), context.shape)
        bumped = jnp.concatenate([strip.ravel() for strip in strips]).max() > RIM if strips else False
        return self._fullness(state, context.shape) + EDGE_REACHED * bumped
