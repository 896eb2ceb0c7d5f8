"""Growth within squares."""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.areas import CRUMBS, FULL
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.bits import to_uniform
from cellca_jax.core.context import Tick
from cellca_jax.core.layouts.squares.state import GROUP, SquareSlots, of_tile, shown_layers
from cellca_jax.core.layouts.squares.tiles import put_part, tiling
from cellca_jax.core.processes import grow

_LAYERS_PER_PIECE = 4
_LUCKY_SLOTS = 8  # A square's crumbs go to one of so many cells, so that it fills exactly.
_NO_SLOT = -1


def grow_all(state: SquareSlots, tick: Tick) -> SquareSlots:
    context, backend, mark, tiles = tick.context, tick.context.backend, tick.mark, tiling(tick.context)
    count = backend.span(context.extent * GROUP, _LAYERS_PER_PIECE)

    def grow_tile(tile: Array, state: SquareSlots) -> SquareSlots:
        used = at_first = mark(tiles.read(state.used, (), tile))
        bits = mark(tick.stream.bits(of_tile(state.place, tile)))
        free = jnp.maximum(used, FULL) - used
        lucky = jnp.where(free < CRUMBS, (bits & _LUCKY_SLOTS - 1).astype(jnp.int32), _NO_SLOT)
        # Where only crumbs are left, the others see a full square.
        seen = jnp.where(free < CRUMBS, FULL, used).astype(jnp.float32)
        uniform, free, seen, lucky = mark((to_uniform(bits), free.astype(jnp.float32), seen, lucky))

        def grow_layers(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (areas, used), first = carry, turn * count
            cells = shown_layers(state._replace(area=areas), tile, first, count, context)
            is_lucky = lucky == first + jnp.arange(count)[:, None]
            room = jnp.where(is_lucky, free, grow.allotted(cells.area.astype(jnp.float32), seen))
            gain = mark(
                grow.gain(cells._replace(used=lambda: at_first), room, uniform, tick).astype(jnp.uint16)
            )
            areas = put_part(areas, (tile, first, 0), mark(cells.area + gain))
            return areas, reduce(operator.add, gain, used)

        turns = blocks_of(of_tile(state.depth, tile), count) * tick.active
        areas, used = backend.repeat(turns, 1, grow_layers, (state.area, used))
        return state._replace(area=areas, used=tiles.write(state.used, (), tile, used))

    return backend.repeat(
        tick.active, 1, lambda _, state: backend.over(state.depth > 0, grow_tile, state), state
    )
