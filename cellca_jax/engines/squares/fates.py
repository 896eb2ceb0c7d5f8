"""Fates within squares: one random number names each square's candidate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import fates, lineage
from cellca_jax.engines.chunk import dead_of
from cellca_jax.engines.context import Context, Tick, blocks_of, running_sum
from cellca_jax.engines.discrete import LEAST_CELLS_PER_CANDIDATE
from cellca_jax.engines.squares.slots import Candidates, Newcomers, settle
from cellca_jax.engines.squares.state import LOG_FULL, State, of_tile, shown
from cellca_jax.engines.squares.tiles import over_tiles, tiling

_LONGEST_SPAN = 2**16


class _Events(NamedTuple):
    """For the log."""

    entries: lineage.Entries
    number: Array  # Their running count over the tile.


def _at_slot(cells: Array, tile: Array, slot: Array, context: Context) -> Array:
    _, slots, size = cells.shape
    index = context.keep(((tile * slots + slot) * size + jnp.arange(size)).astype(jnp.uint32))
    return context.pin(cells.ravel().at[index].get(mode="promise_in_bounds"))


def _numbered(happens: Array, context: Context) -> Array:
    # A CPU's tile is small enough to count in 16 bits.
    return running_sum(happens.astype(jnp.int32 if context.accelerator else jnp.uint16), context)


def _meet_in_tile(
    state: State, tile: Array, first: Array, end: Array, tick: Tick
) -> tuple[State, list[_Events]]:
    """Among the slots from `first` to `end`."""
    context, keep, tiles = tick.context, tick.context.keep, tiling(tick.context)
    place, streams = keep((of_tile(state.place, tile), [tick.stream.fold(i) for i in range(2)]))
    for_slot, for_share = keep([stream.uniform(place) for stream in streams])
    rank = (for_slot + 2.0**-25) * keep(1 / jnp.maximum(tick.rates.candidate_chance, 1e-30))
    rank = keep(jnp.minimum(rank, end - first))
    # Within a slot's stretch, the number is uniform again.
    slot, for_fate = keep(first + rank.astype(jnp.int32)), rank - jnp.floor(rank)
    candidate = jnp.where(slot < end, slot, 0)
    area, tags = jax.tree.map(
        lambda cells: _at_slot(cells, tile, candidate, context), (state.area, state.tags)
    )

    fate = fates.decide(shown(state, tile, area, tags.traits, context), slot < end, for_fate, for_share, tick)
    divides, traits = keep(fate.divides.astype(jnp.int32)), None if fate.traits is None else keep(fate.traits)
    given = keep(jnp.where(divides, keep(fate.given), 0))
    freed = None if fate.dies is None else keep(jnp.where(fate.dies, area, 0))
    kept = area - given if freed is None else area - given - freed

    births, inherited, events = divides.sum(), tags._replace(traits=traits), []
    if state.log is not None and tags.line is not None:
        number, lines = _numbered(divides, context), state.cells + dead_of(state)
        new_line = keep(jnp.where(divides, lines + number - 1, len(state.log)))
        # The barrier has the mothers read before `settle` writes, which spares a copy of all lines.
        (mother_line, laps), new_line = context.pin(((tags.line, tags.laps), new_line))
        inherited = inherited._replace(line=keep(new_line.astype(mother_line.dtype)), laps=laps)
        events = [_Events(lineage.births(new_line, mother_line, kept, given, traits, tick), number)]
        if freed is not None:
            ended = jnp.where(freed > 0, mother_line.astype(jnp.int32), len(state.log))
            events += [_Events(lineage.deaths(ended, freed, traits, tick), _numbered(freed > 0, context))]
        state = state._replace(overflow=state.overflow | LOG_FULL * (lines + births > len(state.log)))
    changed = Candidates(*keep((candidate.astype(jnp.uint16), kept)), traits)
    state = settle(state, tile, Newcomers([given], [inherited]), changed, context)
    if freed is None:
        return state._replace(cells=state.cells + births), events
    deaths, used = (freed > 0).sum(), keep(keep(tiles.read(state.used, (), tile)) - freed)
    state = state._replace(used=tiles.write(state.used, (), tile, used), dead=dead_of(state) + deaths)
    return state._replace(cells=state.cells + births - deaths), events


def meet_fates(state: State, tick: Tick) -> State:
    context, slots = tick.context, state.area.shape[1]
    # A round spans as many slots as can all have their full chance.
    span = jnp.minimum(1 / jnp.maximum(tick.rates.candidate_chance, 1e-30), _LONGEST_SPAN).astype(jnp.int32)
    rounds = blocks_of(state.depth.max(), span) * tick.active

    def take_round(turn: Array, state: State) -> State:
        # From the top down, so that few daughters land in a span that is still to come.
        number = rounds - 1 - turn
        first = jnp.maximum(number, 0) * span
        end = jnp.where(number < 0, 0, jnp.minimum(first + span, slots))
        inputs = tick._replace(stream=tick.stream.fold(number))

        def take_tile(tile: Array, state: State) -> State:
            state, events = context.in_lenient_kernel(lambda: _meet_in_tile(state, tile, first, end, inputs))
            for some in events:
                assert state.log is not None
                state = state._replace(log=lineage.write_sparse(state.log, *some, context))
            return state

        return over_tiles(state.depth > first, context, take_tile, state)

    bound = -(-slots // LEAST_CELLS_PER_CANDIDATE)
    return context.repeat(rounds, bound, take_round, state._replace(offers=None))._replace(
        offers=state.offers
    )
