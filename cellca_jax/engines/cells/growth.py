"""Growth in a list of cells."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import growth
from cellca_jax.engines.cells.state import (
    BLOCK,
    Entries,
    State,
    add_blocks,
    block,
    has_room,
    listed_block,
    put_block,
    read,
    shown,
)
from cellca_jax.engines.context import Tick, blocks_of


def grow(state: State, tick: Tick) -> State:
    """All cells look at the ledger before any growth is entered, so that a square's room is used up."""
    context, keep = tick.context, tick.context.keep
    size = context.extent if context.accelerator else BLOCK

    def extent() -> tuple[Array, Array]:
        active = tick.active & has_room(state, context)
        return blocks_of(state.cells * active, size), active

    blocks, active = context.in_one_kernel(extent)

    def grow_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (areas, gains), start = carry, index * size
        before = listed_block(state.listed._replace(area=areas), start, size, keep)
        area, used = before.area.astype(jnp.float32), read(state.used, before.square, context)
        cells = shown(before, state.used, context)._replace(area=area, used=lambda: used)
        room = growth.allotted_room(area, used.astype(jnp.float32))
        dither = tick.stream.dither(start + jnp.arange(size))
        granted = keep(growth.granted(growth.wanted(cells, active, tick), room, dither))
        grown = keep(before.area + granted.astype(before.area.dtype))
        return put_block(areas, start, grown), put_block(gains, start, granted)

    def entries(start: Array) -> Entries:
        square, granted = (block(values, start, size) for values in (state.listed.square, gains))
        return Entries(square[:, None], granted.astype(jnp.int32))

    scratch = jnp.zeros(size, jnp.uint16) if state.growth is None else state.growth
    areas, gains = context.in_lenient_kernel(
        lambda: context.repeat(blocks, 1, grow_block, (state.listed.area, scratch)),
        may_ignore=state.listed.traits,
    )
    used = add_blocks(state.used, blocks, size, entries, context)
    # Or XLA would let division change the squares first, and copy them for this loop.
    used, square = keep((used, state.listed.square))
    listed = state.listed._replace(square=square, area=areas)
    return state._replace(listed=listed, used=used, growth=None if state.growth is None else gains)
