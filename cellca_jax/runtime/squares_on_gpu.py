"""The `squares` layout, tuned for a GPU. It gives the same cells as on a CPU.

A pass over all slots is what costs there. So the rounds of a tick work on a bit per slot, and the slots
themselves are written once.
"""

from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core.context import Context, Tick
from cellca_jax.core.layouts.squares import fates, migration
from cellca_jax.core.layouts.squares.slots import Candidates, Newcomers, holes_in
from cellca_jax.core.layouts.squares.state import GROUP, Offers, SquareSlots
from cellca_jax.core.layouts.squares.tiles import tiling
from cellca_jax.core.window import NO_ROOM
from cellca_jax.runtime.squares_on_cpu import SquaresOnCpu

_ONLY = cast(Array, 0)  # The window is one tile.
_NO_SLOT, _MOST_UNROLLED = 255, 3


def _holes(state: SquareSlots) -> Array:
    """uint16[groups, squares]"""
    return holes_in(state.area[0].reshape(-1, GROUP, state.area.shape[2]).swapaxes(0, 1))


def _slots_for(areas: list[Array], holes: Array) -> tuple[list[Array], Array]:
    """The lowest free slot for each newcomer in turn, and the holes that are left."""
    slots, left = [], list(holes)
    for area in areas:
        slot, seeks = jnp.full(area.shape, _NO_SLOT, jnp.uint8), area > 0
        for group, free in enumerate(left):
            taken = jnp.where(seeks, free & -free, 0)
            slot = jnp.where(
                taken > 0, (group * GROUP + lax.population_count(taken - 1)).astype(jnp.uint8), slot
            )
            left[group], seeks = free ^ taken, seeks & (taken == 0)
        slots.append(slot)
    return slots, jnp.stack(left)


def _entered(state: SquareSlots, newcomers: Newcomers, slots: list[Array]) -> SquareSlots:
    number, cells = jnp.arange(state.area.shape[1], dtype=jnp.uint8)[:, None], (state.area, state.columns)
    is_lost = jnp.bool_(False)
    for area, columns, slot in zip(*newcomers, slots, strict=True):
        cells = jax.tree.map(
            lambda old, new, slot=slot: jnp.where(slot == number, new, old), cells, (area, columns)
        )
        is_lost |= (area > 0) & (slot == _NO_SLOT)
    return state._replace(
        area=cells[0],
        columns=cells[1],
        depth=jnp.full_like(state.depth, len(number)),
        overflow=state.overflow | NO_ROOM * jnp.any(is_lost),
    )


def _move_all(state: SquareSlots, tick: Tick) -> SquareSlots:
    margin, pin = tiling(tick.context).margin, tick.context.backend.pin

    def take_round(
        carry: tuple[SquareSlots, Array], group: Array
    ) -> tuple[tuple[SquareSlots, Array], tuple[Newcomers, list[Array], Array]]:
        (changing, holes), own = carry, tick._replace(stream=tick.stream.fold(group))
        now, choice, offered = migration.offers_in(changing._replace(area=state.area), _ONLY, group, own)
        planes = jax.tree.map(
            lambda *lanes: jnp.pad(jnp.stack(lanes), [(0, 0), (margin, margin)])[None], *offered
        )
        area, columns = pin(planes)
        offers = Offers(choice[None, None], area, columns, state.depth)
        exchanged, traffic = migration.round_of(now, offers, _ONLY, group, own)
        newcomers, emptied = pin(traffic(_ONLY))
        slots, holes = _slots_for(
            newcomers.area, holes | emptied * (jnp.arange(len(holes)) == group)[:, None]
        )
        return (now._replace(area=changing.area, used=exchanged.used), holes), (newcomers, slots, emptied)

    holes, unchanged = _holes(state), state._replace(area=jnp.zeros(0))
    # Written out, a round reads its slots where they lie. In a loop it would copy them first.
    (after, _), (newcomers, slots, emptied) = lax.scan(
        take_round, (unchanged, holes), jnp.arange(len(holes)), unroll=_MOST_UNROLLED
    )
    bits = (1 << jnp.arange(GROUP, dtype=jnp.uint16))[:, None]
    area = jnp.where((emptied[:, None] & bits).reshape(state.area.shape), 0, state.area)
    of_rounds = [
        jax.tree.map(lambda rounds, group=group: rounds[group], (*newcomers, slots))
        for group in range(len(holes))
    ]
    areas, columns, slots = (
        [lane for lanes in part for lane in lanes] for part in zip(*of_rounds, strict=True)
    )
    return _entered(after._replace(area=area), Newcomers(areas, columns), slots)


def _settle(
    state: SquareSlots, tile: Array, daughters: Newcomers, change: Candidates, context: Context
) -> SquareSlots:
    slots, _ = _slots_for(daughters.area, _holes(state))
    daughters, slots, change = context.backend.pin((daughters, slots, change))
    is_candidate = change.slot == jnp.arange(state.area.shape[1], dtype=jnp.uint16)[:, None]
    changed = {
        name: jnp.where(is_candidate, new, state.columns[name]) for name, new in change.changes.items()
    }
    area = jnp.where(is_candidate, change.area, state.area)
    return _entered(state._replace(area=area, columns=state.columns | changed), daughters, slots)


class SquaresOnGpu(SquaresOnCpu):
    """The extent of a jammed box is 0."""

    def has_room(self, state: SquareSlots, context: Context) -> Array:
        """It cannot follow a jam that death loosens."""
        return jnp.bool_(True) if context.outline.is_mortal else super().has_room(state, context)

    def migrate(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return self.where_there_is_room(_move_all, state, tick) if tick.context.extent else state

    def grow(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return super().grow(state, tick) if tick.context.extent else state

    def meet_fates(self, state: SquareSlots, tick: Tick) -> SquareSlots:
        return fates.meet_fates(state, tick, _settle)

    def with_scratch(self, state: SquareSlots, context: Context) -> SquareSlots:
        return state
