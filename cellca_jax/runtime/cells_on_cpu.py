"""The `cells` layout, tuned for a CPU."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.areas import CRUMBS, FULL
from cellca_jax.core.backend import Carry, Turn
from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.base import Listed
from cellca_jax.core.layouts.cells import CellsLayout, fates, migration
from cellca_jax.core.layouts.cells.edits import Edited, Edits
from cellca_jax.core.layouts.cells.state import BLOCK, CellList, block, put_block, read
from cellca_jax.model.columns import LINE
from cellca_jax.runtime.backends import OnCpu

_PROBES = 32  # So many of the first cells stand for a tissue.
# A tissue is crowded if their squares are this full on average.
_CROWDED_FILL = 0.4
# Enclosed tissues are often small and crowded, so their parts are much shorter than a block.
_SHORT_BLOCK = 192


def _entry(arrays: Carry, index: Array) -> Carry:
    return cast(Carry, jax.tree.map(lambda values: block(values, index, 1), arrays))


def _with_entry(listed: Listed, place: Array, cell: Listed) -> Listed:
    return cast(Listed, jax.tree.map(lambda old, new: put_block(old, place, new), listed, cell))


def _one_by_one(before: Edited, edits: Edits, context: Context) -> Edited:
    """Without a scatter, so that it needs no further kernel. A hop writes its place and the list's end."""
    dies = False if edits.deaths is None else edits.deaths.place >= 0
    gains = (edits.daughters.area > 0).astype(jnp.int32) - dies
    of_hops = context.mark((edits.place, edits.area, edits.daughters, gains))
    hops = jnp.where(edits.place < before.listed.area.size, jnp.arange(edits.place.size) + 1, 0).max()

    def take_hop(hop: Array, now: Edited) -> Edited:
        (place,), area, daughter, (gain,) = _entry(of_hops, hop)
        place = jnp.minimum(place.astype(jnp.int32), now.cells)  # A hop without a cell writes padding.
        cell, used = daughter._replace(area=jnp.where(place < now.cells, area, 0)), now.used
        if used is not None:
            own, last = context.mark([_entry(now.listed, place), _entry(now.listed, now.cells - 1)])
            line = {name: own.columns[name] for name in own.columns.keys() & {LINE.name}}
            cell = jax.tree.map(
                partial(jnp.where, gain < 0), last, cell._replace(columns=cell.columns | line)
            )
            (square,), freed = own.square, jnp.where(gain < 0, own.area, 0)
            used = put_block(used, square, _entry(used, square) - freed)
        listed = _with_entry(_with_entry(now.listed, place, cell), now.cells + jnp.minimum(gain, 0), daughter)
        return Edited(listed, now.cells + gain, used, None)

    after = context.backend.repeat(hops, edits.place.size, take_hop, before._replace(dead=None))
    return after if before.dead is None else after._replace(dead=before.dead + jnp.sum(dies))


def _probed(state: CellList, context: Context) -> Array:
    return read(state.used, state.square[:_PROBES], context)


class CellsOnCpu(CellsLayout):
    def has_room(self, state: CellList, context: Context) -> Array:
        if not context.shape.topology.is_closed:
            return jnp.bool_(True)
        # In most ticks before the jam, the first few squares tell.
        probed = _probed(state, context).min()
        return lax.cond(probed < FULL - CRUMBS, lambda: probed, lambda: state.used.min()) <= FULL - CRUMBS

    def migrate(self, state: CellList, tick: Tick) -> CellList:
        context = tick.context
        lengths = [_SHORT_BLOCK, BLOCK] if context.shape.topology.is_closed else [BLOCK]

        def plan() -> tuple[migration.Rounds, list[tuple[Array, Turn]]]:
            # Cells that seldom meet can move in whole blocks, which is quicker.
            is_crowded = _probed(state, context).sum() > _CROWDED_FILL * FULL * _PROBES
            size = jnp.minimum(jnp.where(is_crowded, migration.part_size(state, tick), state.cells), BLOCK)
            whole = migration.plan_rounds(
                state, tick.mark(size), tick.active & self.has_room(state, context), tick
            )
            # All rounds go to the shortest length that holds a part.
            short = whole.rounds * (whole.size <= _SHORT_BLOCK)
            rounds = [short, whole.rounds - short] if lengths[1:] else [whole.rounds]
            return whole, [(count, Turn.of(0, count)) for count in rounds]

        whole, loops = context.backend.together(plan)
        for lanes, (rounds, first) in zip(lengths, loops, strict=True):
            state = migration.move_parts(state, whole._replace(rounds=rounds), first, lanes, 0, tick)
        return state

    def meet_fates(self, state: CellList, tick: Tick) -> CellList:
        # Where most candidates divide, as in the paper's model, a few scatters are quicker than a loop.
        if tick.rates.draws is None:
            return super().meet_fates(state, tick)
        # Under vmap, the loop scatters too.
        return fates.meet_fates(
            state, tick, _one_by_one, scatters=cast(OnCpu, tick.context.backend).width > 1
        )

    def with_scratch(self, state: CellList, context: Context) -> CellList:
        return state._replace(gains=jnp.zeros_like(state.area))

    def without_scratch(self, state: CellList) -> CellList:
        return state._replace(gains=None)
