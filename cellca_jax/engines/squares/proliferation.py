"""Growth and division within squares."""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import discrete, lineage
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Context, Tick, blocks_of, running_sum
from cellca_jax.engines.discrete import CRUMBS, FULL, LEAST_CELLS_PER_CANDIDATE
from cellca_jax.engines.squares.slots import Mothers, Newcomers, settle
from cellca_jax.engines.squares.state import GROUP, LOG_FULL, State, has_room, of_tile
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
    gain = jnp.where(active, tick.rates.gain, 0)

    def grow_tile(tile: Array, state: State) -> State:
        used = keep(tiles.read(state.used, (), tile))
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
            room = jnp.where(is_lucky, free, discrete.allotted_room(area, seen))
            granted = discrete.granted_growth(discrete.wanted_growth(area, gain), room, uniform)
            granted = keep(granted.astype(jnp.uint16))
            return put_part(areas, (tile, first, 0), keep(before + granted)), reduce(
                operator.add, granted, used
            )

        turns = blocks_of(of_tile(state.depth, tile), count) * active
        areas, used = context.repeat(turns, 1, grow_layers, (state.area, used))
        return state._replace(area=areas, used=tiles.write(state.used, (), tile, used))

    def grow_all(_: Array, state: State) -> State:
        return over_tiles(state.depth > 0, context, grow_tile, state)

    return context.repeat(active, 1, grow_all, state)


def _at_slot(cells: Array, tile: Array, slot: Array, context: Context) -> Array:
    _, slots, size = cells.shape
    index = context.keep(((tile * slots + slot) * size + jnp.arange(size)).astype(jnp.uint32))
    return context.pin(cells.ravel().at[index].get(mode="promise_in_bounds"))


def _divide_in_tile(
    state: State, tile: Array, first: Array, end: Array, tick: Tick
) -> tuple[State, tuple[lineage.Entries, Array] | None]:
    """One random number names each square's candidate among the slots from `first` to `end`."""
    context, keep, rates = tick.context, tick.context.keep, tick.rates
    place, streams = keep((of_tile(state.place, tile), [tick.stream.fold(i) for i in range(2)]))
    for_slot, for_share = keep([stream.uniform(place) for stream in streams])
    rank = (for_slot + 2.0**-25) * keep(1 / jnp.maximum(rates.candidate_chance, 1e-30))
    rank = keep(jnp.minimum(rank, end - first))
    # Within a slot's stretch, the number is uniform again.
    slot, for_fate = keep(first + rank.astype(jnp.int32)), rank - jnp.floor(rank)
    candidate = jnp.where(slot < end, slot, 0)
    area = _at_slot(state.area, tile, candidate, context)

    divides = keep(((slot < end) & discrete.candidate_divides(area, for_fate, rates, keep)).astype(jnp.int32))
    given = keep(jnp.where(divides, keep(discrete.daughter_area(area, for_share, rates, keep)), 0))
    mothers = keep(Mothers(candidate.astype(jnp.uint16), area - given))

    births, tags, entries = divides.sum(), [], None
    if state.log is not None:
        # A CPU's tile is small enough to count in 16 bits.
        number = running_sum(divides.astype(jnp.int32 if context.accelerator else jnp.uint16), context)
        new_line = keep(jnp.where(divides, state.cells + number - 1, len(state.log)))
        # The barrier has the mothers read before `settle` writes, which spares a copy of all lines.
        of_mothers = [_at_slot(tag, tile, candidate, context) for tag in state.tags]
        (mother_line, *inherited), new_line = context.pin((of_mothers, new_line))
        tags = [[tag] for tag in (keep(new_line.astype(mother_line.dtype)), *inherited)]
        entries = lineage.entries(new_line, mother_line, tick.number, mothers.area, given), number
        state = state._replace(overflow=state.overflow | LOG_FULL * (state.cells + births > len(state.log)))
    state = settle(state, tile, Newcomers([given], tags), mothers, context)
    return state._replace(cells=state.cells + births), entries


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
            state, entries = context.in_one_kernel(lambda: _divide_in_tile(state, tile, first, end, inputs))
            if state.log is None or entries is None:
                return state
            return state._replace(log=lineage.write_sparse(state.log, *entries, context))

        return over_tiles(state.depth > first, context, divide_tile, state)

    bound = -(-slots // LEAST_CELLS_PER_CANDIDATE)
    return context.repeat(rounds, bound, divide_round, state._replace(offers=None))._replace(
        offers=state.offers
    )
