"""Fates within squares: one random number names each square's candidate."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import lineage
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.base import dead_of, lines_of
from cellca_jax.core.layouts.squares.slots import Candidates, Newcomers, pick, settle
from cellca_jax.core.layouts.squares.state import SquareSlots, of_tile, shown
from cellca_jax.core.layouts.squares.tiles import layers, tiling
from cellca_jax.core.processes import fates
from cellca_jax.core.window import LOG_FULL
from cellca_jax.model.columns import LINE

_LONGEST_SPAN, _LAYERS_PER_PIECE = 2**16, 4

Settle = Callable[[SquareSlots, Array, Newcomers, Candidates, Context], SquareSlots]


class _Events(NamedTuple):
    """For the log."""

    rows: lineage.LogRows
    number: Array  # Their running count over the tile.


def _at_slot(cells: Array, tile: Array, slot: Array, depth: Array, context: Context) -> Array:
    _, slots, size = cells.shape
    if count := context.backend.span(0, _LAYERS_PER_PIECE):
        # A pass over the layers that hold cells is quicker than a gather.
        def look(turn: Array, found: Array) -> Array:
            own = slot.astype(jnp.uint16) - (turn * count).astype(jnp.uint16)
            return found + pick(layers(cells, tile, turn * count, count), own)

        return context.backend.repeat(blocks_of(depth, count), 0, look, jnp.zeros(size, cells.dtype))
    index = context.mark(((tile * slots + slot) * size + jnp.arange(size)).astype(jnp.uint32))
    return context.backend.pin(cells.ravel().at[index].get(mode="promise_in_bounds"))


def _numbered(happens: Array, context: Context) -> Array:
    return context.backend.running_sum(happens.astype(jnp.uint16 if happens.size < 2**16 else jnp.int32))


def _meet_in_tile(
    state: SquareSlots, tile: Array, first: Array, end: Array, tick: Tick, settle: Settle
) -> tuple[SquareSlots, list[_Events]]:
    """Among the slots from `first` to `end`."""
    context, mark, tiles = tick.context, tick.mark, tiling(tick.context)
    place, streams = mark((of_tile(state.place, tile), [tick.stream.fold(i) for i in range(2)]))
    for_slot, for_share = mark([stream.uniform(place) for stream in streams])
    rank = (for_slot + 2.0**-25) * mark(1 / jnp.maximum(tick.rates.candidate_chance, 1e-30))
    rank = mark(jnp.minimum(rank, end - first))
    # Within a slot's stretch, the number is uniform again.
    slot, for_fate = mark(first + rank.astype(jnp.int32)), rank - jnp.floor(rank)
    candidate = jnp.where(slot < end, slot, 0)
    depth = of_tile(state.depth, tile)
    cells = shown(state, tile, lambda values: _at_slot(values, tile, candidate, depth, context), context)

    fate = fates.decide(cells, slot < end, for_fate, for_share, tick)
    fate = fate.marked(tick)
    inherited = {name: cells.stored(name) for name in state.columns} | fate.changes | fate.of_given
    births, events = (fate.given > 0).sum(), []
    if state.log is not None:
        numbers = [
            _numbered(happens, context) for happens in (fate.given > 0, fate.dies) if happens is not None
        ]
        # The mothers are read before `settle` writes, which spares a copy of all lines.
        inherited, new_line = context.backend.pin((inherited, mark(lines_of(state) + numbers[0] - 1)))
        line = inherited[LINE.name]
        inherited[LINE.name] = mark(new_line.astype(line.dtype))
        events = list(map(_Events, lineage.notes(fate, cells, line, new_line, tick), numbers))
        state = state._replace(
            overflow=state.overflow | LOG_FULL * (lines_of(state) + births > len(state.log))
        )
    changed = Candidates(*mark((candidate.astype(jnp.uint16), fate.area)), fate.changes)
    state = settle(state, tile, Newcomers([fate.given], [inherited]), changed, context)
    if fate.dies is None:
        return state._replace(cells=state.cells + births), events
    deaths, freed = fate.dies.sum(), jnp.where(fate.dies, cells.area, 0)
    used = tiles.write(state.used, (), tile, mark(mark(tiles.read(state.used, (), tile)) - freed))
    state = state._replace(used=used, cells=state.cells + births - deaths, dead=dead_of(state) + deaths)
    return state, events


def meet_fates(state: SquareSlots, tick: Tick, settle: Settle = settle) -> SquareSlots:
    context, slots = tick.context, state.area.shape[1]
    # A round spans as many slots as can all have their full chance.
    span = jnp.minimum(1 / jnp.maximum(tick.rates.candidate_chance, 1e-30), _LONGEST_SPAN).astype(jnp.int32)
    rounds = blocks_of(state.depth.max(), span) * tick.active

    def take_round(turn: Array, state: SquareSlots) -> SquareSlots:
        # From the top down, so that few daughters land in a span that is still to come.
        number = rounds - 1 - turn
        first = jnp.maximum(number, 0) * span
        end = jnp.where(number < 0, 0, jnp.minimum(first + span, slots))
        inputs = tick._replace(stream=tick.stream.fold(number))

        def take_tile(tile: Array, state: SquareSlots) -> SquareSlots:
            state, events = context.backend.together(
                lambda: _meet_in_tile(state, tile, first, end, inputs, settle), lenient=True
            )
            for some in events:
                assert state.log is not None
                state = state._replace(
                    log=context.backend.put_few(lineage.write, state.log, *some.rows, some.number)
                )
            return state

        return context.backend.over(state.depth > first, take_tile, state)

    bound = -(-slots // context.cells_per_candidate)
    after = context.backend.repeat(rounds, bound, take_round, state._replace(offers=None))
    return after._replace(offers=state.offers)
