"""Taking cells out of the slots of a tile, and putting them in, with no gather or scatter."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import Columns, Context
from cellca_jax.core.layouts.squares.state import GROUP, SquareSlots, of_tile
from cellca_jax.core.layouts.squares.tiles import layers, put_part
from cellca_jax.core.window import NO_ROOM

# Slots of a group are named by one bit each. This further bit says that a cell still seeks one.
_SEEKING = 1 << GROUP
SLOT_BITS = (1 << np.arange(GROUP, dtype=np.uint16))[:, None]


class Newcomers(NamedTuple):
    """The cells that enter the squares of a tile, with an entry per lane. An area of 0 is no cell."""

    area: list[Array]
    columns: list[Columns]


def pick(cells: Array, slot: Array) -> Array:
    """Each square's entry at `slot`, or 0 if there is no such slot."""
    # A chain of selects would become a switch, and a reduction over the first axis a scalar loop.
    return reduce(operator.add, [jnp.where(slot == index, layer, 0) for index, layer in enumerate(cells)])


def holes_in(area: Array) -> Array:
    return reduce(operator.or_, [(layer == 0).astype(jnp.uint16) << bit for bit, layer in enumerate(area)])


def _written(cells: Array, targets: list[Array], values: Sequence[Array]) -> Array:
    for target, value in zip(targets, values, strict=True):
        cells = jnp.where(target == SLOT_BITS, value, cells)
    return cells


class Departures(NamedTuple):
    """The slots of one group that are emptied, as a bit each."""

    group: Array
    slots: Array


class Candidates(NamedTuple):
    """One slot per square, and what it is to hold."""

    slot: Array
    area: Array
    changes: Columns


class _Search(NamedTuple):
    state: SquareSlots
    seeking: list[Array]
    group: Array
    is_open: Array


def settle(
    state: SquareSlots,
    tile: Array,
    newcomers: Newcomers,
    change: Departures | Candidates,
    context: Context,
) -> SquareSlots:
    """Give each newcomer the lowest free slot of its square, in the same pass as another change."""
    groups, mark = state.area.shape[1] // GROUP, context.mark

    changed = (
        change.group + 1 if isinstance(change, Departures) else blocks_of(of_tile(state.depth, tile), GROUP)
    )

    def fill_group(search: _Search) -> _Search:
        state, seeking, first = search.state, search.seeking, search.group * GROUP
        area, targets = mark(layers(state.area, tile, first, GROUP)), []
        holes = holes_in(area) | _SEEKING
        columns = mark({name: layers(values, tile, first, GROUP) for name, values in state.columns.items()})
        if isinstance(change, Departures):
            emptied = mark(jnp.where(search.group == change.group, change.slots, 0))
            holes, area = mark(holes | emptied), jnp.where(emptied & SLOT_BITS, 0, area)
        else:
            slots = (first + jnp.arange(GROUP)).astype(jnp.uint16)[:, None]
            holes, area = mark(holes), jnp.where(change.slot == slots, change.area, area)
            for name, values in change.changes.items():
                columns[name] = jnp.where(change.slot == slots, values, columns[name])
        for seeker in seeking:
            targets.append(mark(jnp.where(seeker > 0, holes & -holes, 0)))
            holes = holes & ~targets[-1] | _SEEKING

        def write(whole: Array, group: Array, *new: Array) -> Array:
            return put_part(whole, (tile, first, 0), mark(_written(group, targets, new)))

        state = state._replace(
            area=write(state.area, area, *seeking),
            columns=jax.tree.map(write, state.columns, columns, *newcomers.columns),
        )

        taken = mark(~holes & _SEEKING - 1 | reduce(operator.or_, targets))
        top, depth = mark(mark(jnp.max(taken)).astype(jnp.int32)), of_tile(state.depth, tile)
        reached = first + jnp.minimum(32 - lax.clz(top), GROUP)
        is_topmost = (depth <= first + GROUP) & ((top > 0) | (depth > first))
        depth = put_part(state.depth, (tile,), mark(jnp.where(is_topmost, reached, depth))[None])
        seeking = [
            jnp.where(target == _SEEKING, area, 0) for target, area in zip(targets, seeking, strict=True)
        ]
        return _Search(state._replace(depth=depth), seeking, search.group + 1, top >= _SEEKING)

    def unfinished(search: _Search) -> Array:
        return (search.is_open | (search.group < changed)) & (search.group < groups)

    search = context.backend.until(
        unfinished, groups, fill_group, _Search(state, newcomers.area, jnp.int32(0), jnp.bool_(True))
    )
    return search.state._replace(overflow=state.overflow | NO_ROOM * search.is_open)
