"""Changing a list of cells: daughters join at its end, and the last cells take the places of the dead."""

from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.engines.cells.state import Entries, Listed, State, add, block, put_block, read
from cellca_jax.engines.context import Context, running_sum

NOBODY = -1

Tree = TypeVar("Tree")


class Deaths(NamedTuple):
    place: Array  # Or NOBODY.
    freed: Entries


class Edits(NamedTuple):
    """With an entry per hop. Where there is nothing to write, a place lies past the end of the list."""

    place: Array
    area: Array  # Of the candidates afterwards.
    new_place: Array
    divides: Array  # int32: 0 or 1.
    daughters: Listed  # But for the area and the line, they are as the candidates are afterwards.
    cells: Array  # The count with the daughters.
    deaths: Deaths | None


class Edited(NamedTuple):
    """The parts of a state that edits change. Without death, the last two are None."""

    listed: Listed
    cells: Array
    used: Array | None
    dead: Array | None

    @classmethod
    def of(cls, state: State, context: Context) -> "Edited":
        ledger = (state.used, state.dead) if context.outline.is_mortal else (None, None)
        return cls(state.listed, state.cells, *ledger)

    def into(self, state: State) -> State:
        state = state._replace(listed=self.listed, cells=self.cells)
        return state if self.used is None else state._replace(used=self.used, dead=self.dead)


def _written(listed: Listed, places: Array, cells: Listed) -> Listed:
    written: Listed = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), listed, cells)
    return written


def _split_and_relabel(state: Edited, edits: Edits) -> Edited:
    listed, traits = state.listed, edits.daughters.traits
    listed = listed._replace(area=listed.area.at[edits.place].set(edits.area, mode="drop"))
    if listed.traits is not None and traits is not None:
        listed = listed._replace(traits=listed.traits.at[edits.place].set(traits, mode="drop"))
    return state._replace(listed=_written(listed, edits.new_place, edits.daughters), cells=edits.cells)


def _remove(state: Edited, deaths: Deaths, context: Context) -> Edited:
    """The list is shortened by the dead. The living of its lost end move into their places, in order."""
    assert state.used is not None and state.dead is not None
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
        dead=state.dead + state.cells - left,
    )


def all_at_once(before: Edited, edits: Edits, context: Context) -> Edited:
    state = _split_and_relabel(before, edits)
    return state if edits.deaths is None else _remove(state, edits.deaths, context)


def _entry(arrays: Tree, index: Array) -> Tree:
    found: Tree = jax.tree.map(lambda values: block(values, index, 1), arrays)
    return found


def _with_entry(listed: Listed, place: Array, cell: Listed) -> Listed:
    written: Listed = jax.tree.map(lambda old, new: put_block(old, place, new), listed, cell)
    return written


def one_by_one(before: Edited, edits: Edits, context: Context) -> Edited:
    """Without a scatter, so that a CPU needs no further kernel. A hop writes its place and the list's end."""
    dies = False if edits.deaths is None else edits.deaths.place >= 0
    daughters = edits.daughters._replace(area=jnp.where(edits.divides, edits.daughters.area, 0))
    of_hops = context.keep((edits.place, edits.area, daughters, edits.divides - dies))
    hops = jnp.where(edits.place < before.listed.area.size, jnp.arange(edits.place.size) + 1, 0).max()

    def take_hop(hop: Array, now: Edited) -> Edited:
        (place,), area, daughter, (gain,) = _entry(of_hops, hop)
        place = jnp.minimum(place.astype(jnp.int32), now.cells)  # A hop without a cell writes padding.
        cell, used = daughter._replace(area=jnp.where(place < now.cells, area, 0)), now.used
        if used is not None:
            own, last = context.keep([_entry(now.listed, place), _entry(now.listed, now.cells - 1)])
            cell = jax.tree.map(partial(jnp.where, gain < 0), last, cell._replace(line=own.line))
            (square,), freed = own.square, jnp.where(gain < 0, own.area, 0)
            used = put_block(used, square, _entry(used, square) - freed)
        listed = _with_entry(_with_entry(now.listed, place, cell), now.cells + jnp.minimum(gain, 0), daughter)
        return Edited(listed, now.cells + gain, used, None)

    after = context.repeat(hops, edits.place.size, take_hop, before._replace(dead=None))
    return after if before.dead is None else after._replace(dead=before.dead + jnp.sum(dies))
