"""Fates in a list of cells: drawing the candidates, and what becomes of them."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import fates, lineage
from cellca_jax.engines.cells.edits import NOBODY, Deaths, Edited, Edits, all_at_once, one_by_one
from cellca_jax.engines.cells.state import Entries, State, read, shown
from cellca_jax.engines.chunk import dead_of
from cellca_jax.engines.context import Context, Tick, running_sum

_HOPS_PER_BLOCK = 128
# A longer gap is taken in several hops, which keeps their sum within 32 bits.
_LONGEST_HOP = 256
# On average there is at most one candidate in 32 cells. This bound is 13 SD above that, or more.
_CELLS_PER_HOP, _SPARE_HOPS = 24, 128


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

    place: Array  # In the list, or NOBODY.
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
    place = keep(jnp.where((misses < _LONGEST_HOP) & (reached < cells), place, NOBODY))
    return _Draws(place, for_fate, for_share), _Sweep(jnp.minimum(reached[-1] + 1, cells), sweep.hops + hops)


def _decide(state: State, draws: _Draws, tick: Tick) -> tuple[Edits, list[lineage.Entries]]:
    """With what is to be noted in the log."""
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
    area, notes, deaths = jnp.where(divides, found.area - given, found.area), [], None
    if state.log is not None:
        notes.append(lineage.births(only(divides, new_line, len(state.log)), line, area, given, traits, tick))
    if dies is not None:
        if state.log is not None:
            notes.append(lineage.deaths(only(dies, line, len(state.log)), area, traits, tick))
        freed = Entries(found.square[:, None], jnp.where(dies, -area.astype(jnp.int32), 0))
        deaths, area = Deaths(jnp.where(dies, place, NOBODY), freed), jnp.where(dies, 0, area)
    changed = divides if dies is None and traits is None else is_candidate
    edits = Edits(
        only(changed, place), area, only(divides, new_place), divides, daughters, new_place[-1] + 1, deaths
    )
    return edits, notes


class _Progress(NamedTuple):
    edited: Edited
    log: Array | None
    sweep: _Sweep


def meet_fates(state: State, tick: Tick) -> State:
    context = tick.context
    cells = jnp.where(tick.active & (tick.rates.candidate_chance > 0), state.cells, 0)
    in_kernel = partial(
        context.in_lenient_kernel, may_ignore=None if context.outline.is_mortal else state.used
    )
    # Where most candidates divide, as in the paper's model, a few scatters are quicker than a loop.
    in_a_loop = not context.accelerator and tick.rates.draws is not None
    edit = one_by_one if in_a_loop else all_at_once
    scatters = not in_a_loop or context.width > 1  # Under vmap, so does the loop.

    def take_block(now: _Progress) -> _Progress:
        def find() -> tuple[Edits | Edited, list[lineage.Entries], _Sweep]:
            draws, further = _draw(now.sweep, cells, tick)
            edits, notes = _decide(now.edited.into(state), draws, tick)
            return edits if scatters else edit(now.edited, edits, context), notes, further

        found, notes, further = in_kernel(find)
        edited = found if isinstance(found, Edited) else edit(now.edited, found, context)
        return _Progress(edited, None if now.log is None else reduce(lineage.write, notes, now.log), further)

    def take_all() -> tuple[Edited, Array | None]:
        start = _Progress(Edited.of(state, context), state.log, _Sweep(jnp.zeros_like(cells), jnp.int32(0)))
        return context.until(lambda now: now.sweep.passed < cells, 1, take_block, start)[:2]

    edited, log = take_all() if scatters or state.log is not None else in_kernel(take_all)
    return edited.into(state)._replace(log=log)
