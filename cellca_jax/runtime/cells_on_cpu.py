"""The `cells` layout, tuned for a CPU."""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.areas import CRUMBS, FULL, WALL
from cellca_jax.core.backend import Carry
from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.base import Listed
from cellca_jax.core.layouts.cells import fates, migration
from cellca_jax.core.layouts.cells.edits import Edited, Edits
from cellca_jax.core.layouts.cells.migration import Attempts, Moving
from cellca_jax.core.layouts.cells.state import BLOCK, CellList, block, put_block, read
from cellca_jax.model.columns import LINE
from cellca_jax.runtime.backends import entry, one_by_one, with_entry
from cellca_jax.runtime.sleep import SleepingCells

_PROBES = 32  # The squares of so many cells are asked first whether there is any room.


def _entry(arrays: Carry, index: Array) -> Carry:
    return cast(Carry, jax.tree.map(lambda values: block(values, index, 1), arrays))


def _with_entry(listed: Listed, place: Array, cell: Listed) -> Listed:
    return cast(Listed, jax.tree.map(lambda old, new: put_block(old, place, new), listed, cell))


def _edit_in_turn(before: Edited, edits: Edits, context: Context) -> Edited:
    """Without a scatter, so that it needs no further kernel. A hop writes its place and the list's end."""
    dies = False if edits.deaths is None else edits.deaths.place >= 0
    gains = (edits.daughters.area > 0).astype(jnp.int32) - dies
    of_hops = context.mark((edits.place, edits.area, edits.daughters, gains, edits.kept))
    hops = jnp.where(edits.place < before.listed.area.size, jnp.arange(edits.place.size) + 1, 0).max()

    def take_hop(hop: Array, now: Edited) -> Edited:
        (place,), area, daughter, (gain,), kept = _entry(of_hops, hop)
        place = jnp.minimum(place.astype(jnp.int32), now.cells)  # A hop without a cell writes padding.
        line = {name: now.listed.columns[name] for name in daughter.columns.keys() & {LINE.name}}
        columns, used = daughter.columns | kept | context.mark(_entry(line, place)), now.used
        cell = Listed(daughter.square, jnp.where(place < now.cells, area, 0), columns)
        if used is not None:
            own, last = context.mark([_entry(now.listed, place), _entry(now.listed, now.cells - 1)])
            cell = jax.tree.map(partial(jnp.where, gain < 0), last, cell)
            (square,), freed = own.square, jnp.where(gain < 0, own.area, 0)
            used = put_block(used, square, _entry(used, square) - freed)
        listed = _with_entry(_with_entry(now.listed, place, cell), now.cells + jnp.minimum(gain, 0), daughter)
        return Edited(listed, now.cells + gain, used, None)

    after = context.backend.repeat(hops, edits.place.size, take_hop, before._replace(dead=None))
    return after if before.dead is None else after._replace(dead=before.dead + jnp.sum(dies))


def _admit_in_turn(tried: Attempts, used: Array, context: Context) -> tuple[Array, Array]:
    """Which cells move, and the ledger then. Each sees all moves before its own, as in the paper."""
    source, target, area = context.mark((tried.source, tried.target, tried.area))

    def taken(before: Array, area: Array) -> Array:
        """The area if it fits, or 0. A comparison would become a branch, which is often guessed wrong."""
        return area & (before + area - WALL) >> 24

    def admit(lane: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (seen, used), here, there = carry, entry(source, lane), entry(target, lane)
        seen = with_entry(seen, lane, entry(used, there))
        moved = taken(entry(seen, lane), entry(area, lane))
        used = with_entry(used, there, entry(used, there) + moved)
        return seen, with_entry(used, here, entry(used, here) - moved)

    lanes = jnp.maximum(tried.end - tried.start, 0)
    seen, used = one_by_one(lanes, BLOCK, admit, (jnp.zeros_like(area), used))
    if not context.shape.topology.is_closed:
        # A bump raises the rim, which shows as an overflow.
        bumped = context.mark(context.mark(jnp.where(seen > WALL, target, -1)).max())
        used = with_entry(used, bumped, entry(used, bumped) + (bumped >= 0))
    return taken(seen, area) > 0, used


class CellsOnCpu(SleepingCells):
    def has_room(self, state: CellList, context: Context) -> Array:
        if not context.shape.topology.is_closed:
            return jnp.bool_(True)
        # In most ticks before the jam, the first few squares tell.
        probed = read(state.used, block(state.square, jnp.asarray(state.first_awake), _PROBES), context).min()
        return lax.cond(probed < FULL - CRUMBS, lambda: probed, lambda: state.used.min()) <= FULL - CRUMBS

    def migrate(self, state: CellList, tick: Tick) -> CellList:
        context = tick.context
        size, active = jnp.clip(state.awake, 1, BLOCK), tick.active & self.has_room(state, context)
        plan = migration.plan_rounds(state, size, active, tick)

        def move_part(turn: Array, carry: tuple[Moving, Array]) -> tuple[Moving, Array]:
            moving, used = carry
            tried = migration.attempts(moving.into(state, used), turn, plan, BLOCK, tick)
            moves, used = _admit_in_turn(tried, used, context)
            return moving.after(tried, moves, context), used

        moved, used = context.backend.repeat(plan.rounds, 0, move_part, (Moving.of(state, tick), state.used))
        return moved.into(state, used)

    def meet_fates(self, state: CellList, tick: Tick) -> CellList:
        return fates.meet_fates(state, tick, _edit_in_turn, scatters=False)

    def with_scratch(self, state: CellList, context: Context) -> CellList:
        return state._replace(gains=jnp.zeros_like(state.area))

    def without_scratch(self, state: CellList) -> CellList:
        return state._replace(gains=None)
