"""Growth and division within squares."""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import discrete, lineage
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Tick, blocks_of
from cellca_jax.engines.discrete import FULL, LEAST_CELLS_PER_CANDIDATE
from cellca_jax.engines.squares.slots import Newcomers, settle
from cellca_jax.engines.squares.state import (
    GROUP,
    LOG_FULL,
    State,
    has_room,
    layers,
    over_tiles,
    put_layers,
    put_stretch,
    stretch,
    tiling,
)

_LAYERS_PER_PASS = 4
# Growth is rounded down, which leaves crumbs. Below this they go to one cell, so squares fill exactly.
_CRUMBS = 64
_LUCKY_SLOTS = 8
_NO_SLOT = -1


def grow(state: State, tick: Tick) -> State:
    context, keep = tick.context, tick.context.keep
    if context.accelerator and not context.extent:
        return state
    _, size, margin = tiling(context)
    count = context.extent * GROUP if context.accelerator else _LAYERS_PER_PASS
    active = tick.active & has_room(state, context)
    gain = jnp.where(active, tick.rates.gain, 0)

    def grow_tile(tile: Array, state: State) -> State:
        used = keep(stretch(state.used, margin + tile * size, size))
        bits = keep(tick.stream.bits(keep(stretch(state.place, tile * size, size))))
        free = jnp.maximum(used, FULL) - used
        room = jnp.where(free < _CRUMBS, 0, discrete.room_per_area(used))
        lucky = jnp.where(free < _CRUMBS, (bits & _LUCKY_SLOTS - 1).astype(jnp.int32), _NO_SLOT)
        uniform, free, room, lucky = keep((to_uniform(bits), free.astype(jnp.float32), room, lucky))

        def grow_layers(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (areas, used), first = carry, turn * count
            before = keep(layers(areas, tile, first, count))
            area = before.astype(jnp.float32)
            allowed = jnp.where(lucky == first + jnp.arange(count)[:, None], free, area * room)
            granted = jnp.minimum(discrete.wanted_growth(area, uniform, gain), allowed)
            granted = keep(granted.astype(jnp.int32).astype(jnp.uint16))
            return put_layers(areas, tile, first, keep(before + granted)), reduce(operator.add, granted, used)

        turns = blocks_of(state.depth[tile], count) * active
        areas, used = context.repeat(turns, 1, grow_layers, (state.area, used))
        return state._replace(area=areas, used=put_stretch(state.used, margin + tile * size, used))

    def grow_all(_: Array, state: State) -> State:
        return over_tiles(state.depth > 0, context, grow_tile, state)

    return context.repeat(active, 1, grow_all, state)


def _flat(cells: Array, tile: Array, slot: Array) -> Array:
    _, slots, size = cells.shape
    return ((tile * slots + slot) * size + jnp.arange(size)).astype(jnp.uint32)


def _divide_in_tile(state: State, tile: Array, first: Array, end: Array, tick: Tick) -> State:
    """One random number names each square's candidate among the slots from `first` to `end`."""
    keep, size, rates = tick.context.keep, state.area.shape[2], tick.rates
    place = keep(stretch(state.place, tile * size, size))
    streams = keep([tick.stream.fold(draw) for draw in range(3)])
    rank = (streams[0].uniform(place) + 2.0**-25) / jnp.maximum(rates.candidate_chance, 1e-30)
    slot = keep(first + jnp.minimum(rank, end - first).astype(jnp.int32))
    index = keep(_flat(state.area, tile, jnp.where(slot < end, slot, 0)))
    area = lax.optimization_barrier(state.area.ravel().at[index].get(mode="promise_in_bounds"))

    divides = (slot < end) & discrete.candidate_divides(area, streams[1].uniform(place), rates)
    divides = keep(divides.astype(jnp.int32))
    given = keep(discrete.daughter_area(area, streams[2].uniform(place), rates))
    given = keep(jnp.where(divides, given, 0))
    kept = state.area.ravel().at[index].set(keep(area - given), mode="promise_in_bounds", unique_indices=True)
    state, lines = state._replace(area=kept.reshape(state.area.shape)), None

    if state.line is None or state.log is None:
        births = divides.sum()
    else:
        born = keep(jnp.cumsum(divides))
        births, new_line = born[-1], keep(jnp.where(divides, state.cells + born - 1, len(state.log)))
        mother = lax.optimization_barrier(state.line.ravel().at[index].get(mode="promise_in_bounds"))
        lines = [keep(new_line.astype(state.line.dtype))]
        state = state._replace(
            log=lineage.write(state.log, new_line, mother, tick.number, area - given, given),
            overflow=state.overflow | LOG_FULL * (state.cells + births > len(state.log)),
        )
    state = state._replace(cells=state.cells + births)
    return settle(state, tile, Newcomers([given], lines), tick.context, jnp.int32(-1), jnp.uint16(0))


def divide(state: State, tick: Tick) -> State:
    context, slots = tick.context, state.area.shape[1]
    # A round spans as many slots as can all have their full chance.
    span = jnp.minimum(1 / jnp.maximum(tick.rates.candidate_chance, 1e-30), 2**16).astype(jnp.int32)
    rounds = blocks_of(state.depth.max(), span) * tick.active

    def divide_round(turn: Array, state: State) -> State:
        # From the top down, so that few daughters land in a span that is still to come.
        number = rounds - 1 - turn
        first = jnp.maximum(number, 0) * span
        end = jnp.where(number < 0, 0, jnp.minimum(first + span, slots))
        inputs = tick._replace(stream=tick.stream.fold(number))

        def divide_tile(tile: Array, state: State) -> State:
            return _divide_in_tile(state, tile, first, end, inputs)

        return over_tiles(state.depth > first, context, divide_tile, state)

    offers = state.offers
    bound = -(-slots // LEAST_CELLS_PER_CANDIDATE)
    return context.repeat(rounds, bound, divide_round, state._replace(offers=None))._replace(offers=offers)
