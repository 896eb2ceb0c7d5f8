"""Changing a list of cells: daughters join at its end, and the last cells take the places of the dead."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.core.context import Columns, Context
from cellca_jax.core.layouts.base import Listed, dead_of
from cellca_jax.core.layouts.cells.state import Amounts, CellList, read

NOBODY = -1


class Deaths(NamedTuple):
    place: Array  # Or NOBODY.
    freed: Amounts


class Edits(NamedTuple):
    """With an entry per hop. Where there is nothing to write, a place lies past the end of the list."""

    place: Array
    area: Array  # Of the candidates afterwards.
    new_place: Array
    daughters: Listed  # But for the area, the line and `kept`, they are as the candidates are afterwards.
    kept: Columns
    changed: dict[str, None]  # The columns that a fate can change.
    cells: Array  # The count with the daughters.
    deaths: Deaths | None


class Edited(NamedTuple):
    """The parts of a state that edits change. Without death, the last two are None."""

    listed: Listed
    cells: Array
    used: Array | None
    dead: Array | None

    @classmethod
    def of(cls, state: CellList, context: Context) -> "Edited":
        ledger = (state.used, state.dead) if context.outline.is_mortal else (None, None)
        return cls(state.listed, state.cells, *ledger)

    def into(self, state: CellList) -> CellList:
        state = state._replace(**self.listed._asdict(), cells=self.cells)
        return state if self.used is None else state._replace(used=self.used, dead=self.dead)


def skipping(wanted: Array, index: Array, end: int) -> Array:
    """Where it is not wanted, an index of its own past the end."""
    return jnp.where(wanted, index, end + jnp.arange(index.size)).astype(jnp.uint32)


def _put(values: Array, index: Array, new: Array | int) -> Array:
    """Unless it knows that they are unique, a GPU writes 16 bits in a loop of compare-and-swap."""
    return values.at[index].set(new, mode="drop", unique_indices=True)


def _written(listed: Listed, places: Array, cells: Listed) -> Listed:
    written: Listed = jax.tree.map(lambda old, new: _put(old, places, new), listed, cells)
    return written


def _split_and_relabel(state: Edited, edits: Edits) -> Edited:
    square, area, columns = state.listed
    afterwards = edits.daughters.columns | edits.kept
    changed = {name: _put(columns[name], edits.place, afterwards[name]) for name in edits.changed}
    listed = Listed(square, _put(area, edits.place, edits.area), columns | changed)
    return state._replace(listed=_written(listed, edits.new_place, edits.daughters), cells=edits.cells)


def _remove(state: Edited, deaths: Deaths, context: Context) -> Edited:
    """The list is shortened by the dead. The living of its lost end move into their places, in order."""
    assert state.used is not None and state.dead is not None
    hops, end = deaths.place.size, state.listed.area.size

    def find_survivors() -> tuple[Array, Array, Array]:
        left = context.mark(state.cells - (deaths.place >= 0).sum())
        lost = context.mark(skipping(left + jnp.arange(hops) < state.cells, left + jnp.arange(hops), end))
        lives = context.mark(
            ((lost < end) & (read(state.listed.area, lost % end, context) > 0)).astype(jnp.int32)
        )
        return left, lost, skipping(lives > 0, context.backend.running_sum(lives) - 1, hops)

    left, lost, rank = context.backend.together(find_survivors)
    survivors = _put(jnp.zeros(hops, jnp.uint32), rank, lost)

    def pair_with_gaps() -> tuple[Array, Listed]:
        is_gap = context.mark(((deaths.place >= 0) & (deaths.place < left)).astype(jnp.int32))
        mover = read(survivors, jnp.maximum(context.backend.running_sum(is_gap) - 1, 0), context)
        moved = jax.tree.map(lambda values: read(values, mover, context), state.listed)
        return skipping(is_gap > 0, deaths.place, end), moved

    listed = _written(state.listed, *context.backend.together(pair_with_gaps))
    return state._replace(
        listed=listed._replace(area=_put(listed.area, lost, 0)),
        used=context.backend.add_at(state.used, *deaths.freed),
        cells=left,
        dead=state.dead + state.cells - left,
    )


def without(state: CellList, leaves: Array) -> CellList:
    """The others close ranks."""
    stays = (state.area > 0) & ~leaves
    left, place = stays.sum(dtype=jnp.int32), skipping(stays, jnp.cumsum(stays) - 1, stays.size)
    listed = _written(state.listed._replace(area=jnp.zeros_like(state.area)), place, state.listed)
    used = state.used.at[state.square].add(jnp.where(leaves, -state.area.astype(jnp.int32), 0))
    return state._replace(**listed._asdict(), used=used, cells=left, dead=dead_of(state) + state.cells - left)


def all_at_once(before: Edited, edits: Edits, context: Context) -> Edited:
    state = _split_and_relabel(before, edits)
    return state if edits.deaths is None else _remove(state, edits.deaths, context)
