"""Growth in a list of cells."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import Tick
from cellca_jax.core.layouts.cells.state import (
    BLOCK,
    Amounts,
    CellList,
    add_blocks,
    block,
    put_block,
    shown_block,
)
from cellca_jax.core.processes import grow


def grow_all(state: CellList, tick: Tick, has_room: Callable[[], Array]) -> CellList:
    """All cells look at the ledger before any growth is entered, so that a square's room is used up."""
    context, backend = tick.context, tick.context.backend
    size = backend.span(context.extent, BLOCK)

    def start_of(index: Array) -> Array:
        """One block for the whole extent may have to start among the sleepers, or it would not fit."""
        return jnp.minimum(state.first_awake + index * size, state.area.size - size)

    def grown(areas: Array, start: Array, active: Array) -> tuple[Array, Array]:
        """A block's new areas, and its gains."""
        cells = shown_block(state._replace(area=areas), start, size, context)
        room = grow.allotted(cells.area.astype(jnp.float32), cells.used().astype(jnp.float32))
        if state.sleep is not None:
            room = jnp.where(cells.counter() < state.first_awake, 0, room)
        gain = tick.mark(
            grow.gain(cells, room, tick.stream.dither(cells.counter()), tick._replace(active=active))
        )
        return tick.mark(cells.area + gain.astype(cells.area.dtype)), gain.astype(cells.area.dtype)

    def grow_blocks() -> tuple[Array, Array, Array]:
        active = tick.active & has_room()
        blocks = blocks_of(state.awake * active, size)

        def grow_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (areas, gains), start = carry, start_of(index)
            new, gain = backend.apart(lambda: grown(areas, start, active))
            return put_block(areas, start, new), put_block(gains, index * size, gain)

        def amounts(index: Array) -> Amounts:
            gain = block(gains, index * size, size).astype(jnp.int32)
            return Amounts(block(state.square, start_of(index), size)[:, None], gain)

        scratch = jnp.zeros(size, jnp.uint16) if state.gains is None else state.gains
        areas, gains = backend.repeat(blocks, 1, grow_block, (state.area, scratch))
        return areas, gains, add_blocks(state.used, blocks, amounts, context)

    areas, gains, used = backend.together(grow_blocks, lenient=True)
    # Marked together, or XLA would let division change the squares first, and copy them for this loop.
    used, square = tick.mark((used, state.square))
    return state._replace(square=square, area=areas, used=used, gains=None if state.gains is None else gains)
