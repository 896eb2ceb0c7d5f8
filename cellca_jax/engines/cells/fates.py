"""Fates in a list of cells: daughters join at its end, and the last cells take the places of the dead."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import fates, lineage
from cellca_jax.engines.cells.state import Entries, Listed, State, add, read, shown
from cellca_jax.engines.chunk import dead_of
from cellca_jax.engines.context import Context, Tick, running_sum

_HOPS_PER_BLOCK = 128
# A longer gap is taken in several hops, which keeps their sum within 32 bits.
_LONGEST_HOP = 256
# On average there is at most one candidate in 32 cells. This bound is 13 SD above that, or more.
_CELLS_PER_HOP, _SPARE_HOPS = 24, 128
_NOBODY = -1


def hops_per_block(context: Context) -> int:
    if context.accelerator:
        return min(context.extent, context.extent // _CELLS_PER_HOP + _SPARE_HOPS)
    return _HOPS_PER_BLOCK


class _Sweep(NamedTuple):
    """How far the search for candidates has come."""

    passed: Array
    hops: Array


class _Draws(NamedTuple):
    """With an entry per hop."""

    place: Array  # In the list, or _NOBODY.
    for_fate: Array
    for_share: Array


def _draw(sweep: _Sweep, cells: Array, tick: Tick) -> tuple[_Draws, _Sweep]:
    """Hop from candidate to candidate by geometric gaps: exact, and 1.6% of the work of asking all."""
    context, keep, hops = tick.context, tick.context.keep, hops_per_block(tick.context)
    for_gap, for_fate, for_share = keep(
        [tick.stream.uniform(3 * (sweep.hops + jnp.arange(hops)) + i) for i in range(3)]
    )
    log_miss = keep(jnp.log1p(-jnp.maximum(tick.rates.candidate_chance, 1e-30)))
    misses = keep(jnp.minimum(jnp.log(1 - for_gap) / log_miss, _LONGEST_HOP).astype(jnp.int32))
    reached = keep(sweep.passed + running_sum(jnp.minimum(misses + 1, _LONGEST_HOP), context) - 1)
    # From the end down, so that the cells which take the places of the dead have had their turn.
    place = cells - 1 - reached if context.outline.is_mortal else reached
    place = keep(jnp.where((misses < _LONGEST_HOP) & (reached < cells), place, _NOBODY))
    return _Draws(place, for_fate, for_share), _Sweep(jnp.minimum(reached[-1] + 1, cells), sweep.hops + hops)


class _Deaths(NamedTuple):
    place: Array  # Or _NOBODY.
    freed: Entries
    log: lineage.Entries | None


class _Changes(NamedTuple):
    """With an entry per hop. Where there is nothing to write, a place lies past the end of the list."""

    place: Array
    area: Array  # Of the candidates afterwards.
    new_place: Array
    daughters: Listed  # Their traits are the candidates', too.
    cells: Array  # The count with the daughters.
    log: lineage.Entries | None
    deaths: _Deaths | None


def _changes(state: State, draws: _Draws, tick: Tick) -> _Changes:
    context, is_candidate = tick.context, draws.place >= 0
    place = jnp.maximum(draws.place, 0)
    found = jax.tree.map(lambda values: read(values, place, context), state.listed)
    fate = fates.decide(
        shown(found, state.used, context), is_candidate, draws.for_fate, draws.for_share, tick
    )
    divides, given = context.keep((fate.divides.astype(jnp.int32), fate.given))
    dies, traits = (None if values is None else context.keep(values) for values in (fate.dies, fate.traits))

    def only(wanted: Array, indices: Array, end: int = state.listed.area.size) -> Array:
        return jnp.where(wanted, indices, end).astype(jnp.uint32)

    new_place = state.cells + running_sum(divides, context) - 1
    line, new_line = (place, new_place) if found.line is None else (found.line, new_place + dead_of(state))
    daughters = found._replace(area=given, traits=traits, line=None if found.line is None else new_line)
    area, log, deaths = jnp.where(divides, found.area - given, found.area), None, None
    if state.log is not None:
        log = lineage.births(only(divides, new_line, len(state.log)), line, area, given, traits, tick)
    if dies is not None:
        ended = (
            None
            if state.log is None
            else lineage.deaths(only(dies, line, len(state.log)), area, traits, tick)
        )
        freed = Entries(found.square[:, None], jnp.where(dies, -area.astype(jnp.int32), 0))
        deaths, area = _Deaths(jnp.where(dies, place, _NOBODY), freed, ended), jnp.where(dies, 0, area)
    changed = divides if dies is None and traits is None else is_candidate
    return _Changes(
        only(changed, place), area, only(divides, new_place), daughters, new_place[-1] + 1, log, deaths
    )


def _written(listed: Listed, places: Array, cells: Listed) -> Listed:
    written: Listed = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), listed, cells)
    return written


def _split_and_relabel(state: State, changes: _Changes) -> State:
    listed, traits = state.listed, changes.daughters.traits
    listed = listed._replace(area=listed.area.at[changes.place].set(changes.area, mode="drop"))
    if listed.traits is not None and traits is not None:
        listed = listed._replace(traits=listed.traits.at[changes.place].set(traits, mode="drop"))
    log = state.log if state.log is None or changes.log is None else lineage.write(state.log, changes.log)
    return state._replace(
        listed=_written(listed, changes.new_place, changes.daughters), cells=changes.cells, log=log
    )


def _remove(state: State, deaths: _Deaths, context: Context) -> State:
    """The list is shortened by the dead. The living of its lost end move into their places, in order."""
    hops, end = deaths.place.size, state.listed.area.size

    def find_survivors() -> tuple[Array, Array, Array]:
        left = context.keep(state.cells - (deaths.place >= 0).sum())
        lost = context.keep(jnp.where(left + jnp.arange(hops) < state.cells, left + jnp.arange(hops), end))
        lives = context.keep(
            ((lost < end) & (read(state.listed.area, lost % end, context) > 0)).astype(jnp.int32)
        )
        return (
            left,
            lost.astype(jnp.uint32),
            jnp.where(lives, running_sum(lives, context) - 1, hops).astype(jnp.uint32),
        )

    left, lost, rank = context.in_one_kernel(find_survivors)
    survivors = jnp.zeros(hops, jnp.uint32).at[rank].set(lost, mode="drop")

    def pair_with_gaps() -> tuple[Array, Listed]:
        is_gap = context.keep(((deaths.place >= 0) & (deaths.place < left)).astype(jnp.int32))
        mover = read(survivors, jnp.maximum(running_sum(is_gap, context) - 1, 0), context)
        moved = jax.tree.map(lambda values: read(values, mover, context), state.listed)
        return jnp.where(is_gap, deaths.place, end).astype(jnp.uint32), moved

    listed = _written(state.listed, *context.in_one_kernel(pair_with_gaps))
    return state._replace(
        listed=listed._replace(area=listed.area.at[lost].set(0, mode="drop")),
        used=add(state.used, deaths.freed, context),
        cells=left,
        dead=dead_of(state) + state.cells - left,
        log=state.log if state.log is None or deaths.log is None else lineage.write(state.log, deaths.log),
    )


def meet_fates(state: State, tick: Tick) -> State:
    context = tick.context
    cells = jnp.where(tick.active & (tick.rates.candidate_chance > 0), state.cells, 0)

    def take_block(carry: tuple[State, _Sweep]) -> tuple[State, _Sweep]:
        state, sweep = carry

        def find() -> tuple[_Changes, _Sweep]:
            draws, further = _draw(sweep, cells, tick)
            return _changes(state, draws, tick), further

        changes, further = context.in_lenient_kernel(find)
        state = _split_and_relabel(state, changes)
        return state if changes.deaths is None else _remove(state, changes.deaths, context), further

    start = state, _Sweep(jnp.zeros_like(cells), jnp.int32(0))
    return context.until(lambda carry: carry[1].passed < cells, 1, take_block, start)[0]
