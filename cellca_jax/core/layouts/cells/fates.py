"""Fates in a list of cells: drawing the candidates, and what becomes of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import lineage
from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.base import Listed, dead_of
from cellca_jax.core.layouts.cells.edits import NOBODY, Deaths, Edited, Edits, all_at_once, skipping
from cellca_jax.core.layouts.cells.state import Amounts, CellList, listed_extent, read, shown
from cellca_jax.core.processes import fates
from cellca_jax.model.columns import LINE

_HOPS_PER_PIECE = 128
# A longer gap is taken in several hops, which keeps their sum within 32 bits.
_LONGEST_HOP = 256
_SPARE_HOPS = 16

Edit = Callable[[Edited, Edits, Context], Edited]


def _hops_at_once(state: CellList, context: Context) -> int:
    """For a whole list, it is 9 SD above the mean number of hops, or more."""
    cells, cells_per_candidate = listed_extent(state, context), context.cells_per_candidate
    mean = cells / (cells_per_candidate * (1 - (1 - 1 / cells_per_candidate) ** _LONGEST_HOP))
    return context.backend.span(min(cells, int(mean + 9 * mean**0.5) + _SPARE_HOPS), _HOPS_PER_PIECE)


def _asks_again(context: Context) -> bool:
    """Where cells do nothing but divide, the search for candidates goes on over the daughters."""
    return not (context.outline.has_stages or context.outline.has_fates)


class _Draws(NamedTuple):
    """With an entry per hop."""

    place: Array  # In the list, or NOBODY.
    for_fate: Array
    for_share: Array


def _draw(passed: Array, cells: Array, hops: int, tick: Tick) -> tuple[_Draws, Array]:
    """Hop from candidate to candidate by geometric gaps: exact, and 1.6% of the work of asking all.

    With the draws comes the number of cells that the search has passed by then.
    """
    context, mark = tick.context, tick.mark
    for_gap, for_fate, for_share = mark(
        [tick.stream.uniform(3 * (passed + jnp.arange(hops)) + i) for i in range(3)]
    )
    log_miss = mark(jnp.log1p(-jnp.maximum(tick.rates.candidate_chance, 1e-30)))
    misses = mark(jnp.minimum(jnp.log(1 - for_gap) / log_miss, _LONGEST_HOP).astype(jnp.int32))
    reached = mark(passed + context.backend.running_sum(jnp.minimum(misses + 1, _LONGEST_HOP)) - 1)
    # From the end down, so that the cells which take the places of the dead have had their turn.
    place = cells - 1 - reached if context.outline.is_mortal else reached
    place = mark(jnp.where((misses < _LONGEST_HOP) & (reached < cells), place, NOBODY))
    return _Draws(place, for_fate, for_share), jnp.minimum(reached[-1] + 1, cells)


def _decide(state: CellList, draws: _Draws, tick: Tick) -> tuple[Edits, list[lineage.LogRows]]:
    """With what is to be noted in the log."""
    context, is_candidate, place = tick.context, draws.place >= 0, jnp.maximum(draws.place, 0)
    cells = shown(state, lambda values: read(values, place, context), place, context)
    fate = fates.decide(cells, is_candidate, draws.for_fate, draws.for_share, tick, _asks_again(context))
    fate = fate.marked(tick)
    divides = fate.given > 0

    def only(wanted: Array, indices: Array) -> Array:
        return skipping(wanted, indices, state.area.size)

    new_place = state.cells + context.backend.running_sum(divides.astype(jnp.int32)) - 1
    columns = {name: cells.stored(name) for name in state.columns} | fate.changes | fate.of_given
    line, new_line = place, new_place
    if LINE.name in columns:
        line, new_line = columns[LINE.name], new_place + dead_of(state)
        columns[LINE.name] = new_line
    deaths = None
    if fate.dies is not None:
        freed = Amounts(cells.square()[:, None], jnp.where(fate.dies, -cells.area.astype(jnp.int32), 0))
        deaths = Deaths(jnp.where(fate.dies, place, NOBODY), freed)
    edits = Edits(
        only(is_candidate if deaths or fate.changes else divides, place),
        fate.area,
        only(divides, new_place),
        Listed(cells.square(), fate.given, columns),
        {name: fate.changes[name] for name in fate.of_given},
        dict.fromkeys(fate.changes),
        new_place[-1] + 1,
        deaths,
    )
    return edits, [] if state.log is None else lineage.notes(fate, cells, line, new_line, tick)


class _Progress(NamedTuple):
    edited: Edited
    log: Array | None
    passed: Array


def meet_fates(state: CellList, tick: Tick, edit: Edit = all_at_once, scatters: bool = True) -> CellList:
    """An `edit` that needs no scatter is one piece of work with the draws."""
    context = tick.context
    is_due, asks_again = tick.active & (tick.rates.candidate_chance > 0), _asks_again(context)
    may_ignore = [] if context.outline.is_mortal else [state.used]
    together = partial(context.backend.together, lenient=True, may_ignore=may_ignore)

    def end(now: _Progress) -> Array:
        return jnp.where(is_due, now.edited.cells if asks_again else state.cells, 0)

    def take_block(now: _Progress) -> _Progress:
        def find() -> tuple[Edits | Edited, list[lineage.LogRows], Array]:
            draws, further = _draw(now.passed, end(now), _hops_at_once(state, context), tick)
            edits, notes = _decide(now.edited.into(state), draws, tick)
            return edits if scatters else edit(now.edited, edits, context), notes, further

        (found, notes, further), log = together(find), now.log
        for rows in notes:
            assert log is not None
            log = lineage.write(log, *rows)
        return _Progress(
            found if isinstance(found, Edited) else edit(now.edited, found, context), log, further
        )

    def take_all() -> tuple[Edited, Array | None]:
        start = _Progress(Edited.of(state, context), state.log, jnp.zeros_like(state.cells))
        return context.backend.until(lambda now: now.passed < end(now), 1 + asks_again, take_block, start)[:2]

    edited, log = take_all() if scatters or state.log is not None else together(take_all)
    return edited.into(state)._replace(log=log)
