"""Growth within squares."""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import growth
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Tick, blocks_of
from cellca_jax.engines.discrete import CRUMBS, FULL
from cellca_jax.engines.squares.state import GROUP, State, has_room, of_tile, shown
from cellca_jax.engines.squares.tiles import layers, over_tiles, put_part, tiling

_LAYERS_PER_PASS = 4
_LUCKY_SLOTS = 8  # A square's crumbs go to one of so many cells, so that it fills exactly.
_NO_SLOT = -1


def grow(state: State, tick: Tick) -> State:
    context, keep = tick.context, tick.context.keep
    if context.accelerator and not context.extent:
        return state
    tiles = tiling(context)
    count = context.extent * GROUP if context.accelerator else _LAYERS_PER_PASS
    active = tick.active & has_room(state, context)

    def grow_tile(tile: Array, state: State) -> State:
        used = at_first = keep(tiles.read(state.used, (), tile))
        bits = keep(tick.stream.bits(of_tile(state.place, tile)))
        free = jnp.maximum(used, FULL) - used
        lucky = jnp.where(free < CRUMBS, (bits & _LUCKY_SLOTS - 1).astype(jnp.int32), _NO_SLOT)
        # Where only crumbs are left, the others see a full square.
        seen = jnp.where(free < CRUMBS, FULL, used).astype(jnp.float32)
        uniform, free, seen, lucky = keep((to_uniform(bits), free.astype(jnp.float32), seen, lucky))

        def grow_layers(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (areas, used), first = carry, turn * count
            before = keep(layers(areas, tile, first, count))
            area = before.astype(jnp.float32)
            is_lucky = lucky == first + jnp.arange(count)[:, None]
            room = jnp.where(is_lucky, free, growth.allotted_room(area, seen))
            traits = (
                None if state.tags.traits is None else keep(layers(state.tags.traits, tile, first, count))
            )
            cells = shown(state, tile, area, traits, context)._replace(used=lambda: at_first)
            granted = keep(
                growth.granted(growth.wanted(cells, active, tick), room, uniform).astype(jnp.uint16)
            )
            return put_part(areas, (tile, first, 0), keep(before + granted)), reduce(
                operator.add, granted, used
            )

        turns = blocks_of(of_tile(state.depth, tile), count) * active
        areas, used = context.repeat(turns, 1, grow_layers, (state.area, used))
        return state._replace(area=areas, used=tiles.write(state.used, (), tile, used))

    def grow_all(_: Array, state: State) -> State:
        return over_tiles(state.depth > 0, context, grow_tile, state)

    return context.repeat(active, 1, grow_all, state)
