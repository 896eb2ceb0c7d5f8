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

    def extent() -> tuple[Array, Array]:
        active = tick.active & has_room()
        return blocks_of(state.cells * active, size), active

    blocks, active = backend.together(extent)

    def grown(areas: Array, start: Array) -> tuple[Array, Array]:
        """A block's new areas, and its gains."""
        cells = shown_block(state._replace(area=areas), start, size, context)
        room = grow.allotted(cells.area.astype(jnp.float32), cells.used().astype(jnp.float32))
        gain = tick.mark(
            grow.gain(cells, room, tick.stream.dither(cells.counter()), tick._replace(active=active))
        )
        return tick.mark(cells.area + gain.astype(cells.area.dtype)), gain.astype(cells.area.dtype)

    def grow_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (areas, gains), start = carry, index * size
        new, gain = backend.apart(lambda: grown(areas, start))
        return put_block(areas, start, new), put_block(gains, start, gain)

    def amounts(start: Array) -> Amounts:
        return Amounts(block(state.square, start, size)[:, None], block(gains, start, size).astype(jnp.int32))

    scratch = jnp.zeros(size, jnp.uint16) if state.gains is None else state.gains
    areas, gains = backend.together(
        lambda: backend.repeat(blocks, 1, grow_block, (state.area, scratch)), lenient=True
    )
    # Marked together, or XLA would let division change the squares first, and copy them for this loop.
    used, square = tick.mark((add_blocks(state.used, blocks, size, amounts, context), state.square))
    return state._replace(square=square, area=areas, used=used, gains=None if state.gains is None else gains)
