"""Which offers of a round get through, worked out on the used areas of the squares alone.

A square has one source per lane, so a lane has no conflicts. Each lane sees the room that the ones before
it took, but only the first frees room within the round. With none a crowded disc would spread 1.5% too far,
and with all its cells would be 2% too fast; this way both stay under 1%.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.areas import FULL, WALL
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.squares import seams
from cellca_jax.core.layouts.squares.state import GROUP, LANES, Offers, SquareSlots
from cellca_jax.core.layouts.squares.tiles import Tiling, part, put_part, tiling

# By lane, those whose cells have left once it is done.
_FREED_AFTER = {0: slice(1), LANES - 1: slice(1, None)}


class MoveLane(NamedTuple):
    """One direction of a round."""

    number: int
    direction: Array  # In the lattice's moves.
    offset: Array  # In a plane.

    def move(self, context: Context) -> seams.Shift:
        return context.mark(seams.Shift(*jnp.array(context.shape.topology.moves)[self.direction]))


class Shifted(NamedTuple):
    """A plane whose value for a square lies `shift` further on."""

    planes: Array
    shift: Array | int = 0
    which: tuple[Array | int, ...] = ()

    def over(self, length: int, start: Array | int = 0, squares: int = 0) -> Array:
        """For so many squares from `start` on, among the middle `squares`. By default those are as many."""
        first = (self.planes.shape[-1] - (squares or length)) // 2 + self.shift + start
        return part(self.planes, (*self.which, first), (1,) * len(self.which) + (length,)).ravel()

    def of_tile(self, tile: Array, tiles: Tiling) -> Array:
        return tiles.read(self.planes, self.which, tile, self.shift)


class Flow(NamedTuple):
    """By square, the areas that leave and that arrive in one lane."""

    leaving: Shifted
    arriving: Shifted


class Exchange(NamedTuple):
    used: Array  # Afterwards.
    offered: Array  # The areas of the offers, from which those that were refused may have been taken.
    flows: list[Flow]
    touched: Array  # The tiles that a cell leaves or enters.


def _admitted(offer: Array, there: Array, pinches: Array | None, lane: MoveLane, context: Context) -> Array:
    fits = offer <= jnp.maximum(there, FULL) - there
    if pinches is not None:
        fits &= pinches & context.mark((1 << lane.direction).astype(jnp.uint8)) == 0
    return context.mark(jnp.where(fits, offer, 0))


def _flow(state: SquareSlots, used: Array, offer: Array, lane: MoveLane, context: Context) -> Flow:
    tiles, mark = tiling(context), context.mark
    ahead = Shifted(used, lane.offset)
    if context.shape.topology.wraps:
        ahead = Shifted(seams.at_target(used[tiles.margin :], lane.move(context), WALL, context))
    leaves = _admitted(offer, ahead.over(tiles.squares), state.pinches, lane, context)
    nothing = mark(jnp.zeros(2 * tiles.margin, jnp.uint16))
    leaving = Shifted(mark(jnp.concatenate([nothing, leaves, nothing])))
    if context.shape.topology.wraps:
        arriving = mark(seams.at_target(leaves, lane.move(context).reversed(), 0, context))
        return Flow(leaving, Shifted(arriving))
    return Flow(leaving, leaving._replace(shift=-lane.offset))


def _all_at_once(
    state: SquareSlots, offers: Offers, group: Array, lanes: list[MoveLane], context: Context
) -> Exchange:
    tiles, used, flows = tiling(context), state.used, []
    for lane in lanes:
        offer = Shifted(offers.area, 0, (group, lane.number)).over(tiles.squares)
        flows.append(_flow(state, used, offer, lane, context))
        used += flows[-1].arriving.over(used.size)
        for freed in flows[_FREED_AFTER.get(lane.number, slice(0))]:
            used -= freed.leaving.over(used.size)
        used = context.mark(used)
    if tiles.tiles == 1:
        return Exchange(used, offers.area, flows, jnp.ones(1, bool))
    moves = [areas.over(tiles.squares) for flow in flows for areas in flow]
    return Exchange(used, offers.area, flows, tiles.any_in(context.mark(reduce(operator.or_, moves))))


def _band_by_band(
    state: SquareSlots, offers: Offers, group: Array, lanes: list[MoveLane], context: Context
) -> Exchange:
    """In place, and only in the rows of patches that hold an offer or lie next to one."""
    tiles, mark, size = tiling(context), context.mark, tiling(context).rows * context.shape.sides[0]
    bands = tiles.squares // size
    across, index = tiles.tiles // bands, jnp.arange(tiles.tiles)
    # The same for all members of a batch, or each slice would be a gather.
    has_offers = mark(context.backend.most(offers.depth)) > group * GROUP
    first = mark(jnp.maximum(mark(jnp.where(has_offers, index, tiles.tiles).min()) // across - 1, 0))
    count = mark(jnp.minimum(mark(jnp.where(has_offers, index, 0).max()) // across + 2, bands) - first)

    def of_band(areas: Shifted, turn: Array) -> Array:
        return areas.over(size, (first + turn) * size, tiles.squares)

    def flows_in(offered: Array) -> list[Flow]:
        return [
            Flow(*(Shifted(offered, shift, (group, one.number)) for shift in (0, -one.offset)))
            for one in lanes
        ]

    def after(lane: MoveLane, used: Array, offered: Array) -> tuple[Array, Array]:
        def admit(turn: Array, offered: Array) -> Array:
            offer, start = of_band(flows_in(offered)[lane.number].leaving, turn), (first + turn) * size
            pinches = None if state.pinches is None else part(state.pinches, (start,), (size,))
            leaves = _admitted(offer, of_band(Shifted(used, lane.offset), turn), pinches, lane, context)
            return put_part(offered, (group, lane.number, tiles.margin + start), leaves)

        def enter(turn: Array, used: Array) -> Array:
            new = of_band(Shifted(used), turn) + of_band(flows[lane.number].arriving, turn)
            for freed in flows[_FREED_AFTER.get(lane.number, slice(0))]:
                new -= of_band(freed.leaving, turn)
            return put_part(used, (tiles.margin + (first + turn) * size,), mark(new))

        flows = flows_in(offered := context.backend.repeat(count, bands, admit, offered))
        return context.backend.repeat(count, bands, enter, used), offered

    used, offered = state.used, offers.area
    for lane in lanes:
        used, offered = after(lane, used, offered)

    def note(turn: Array, touched: Array) -> Array:
        moves = [of_band(areas, turn) for flow in flows_in(offered) for areas in flow]
        return put_part(touched, ((first + turn) * across,), tiles.any_in(mark(reduce(operator.or_, moves))))

    touched = context.backend.repeat(count, bands, note, jnp.zeros(tiles.tiles, bool))
    return Exchange(used, offered, flows_in(offered), touched)


def exchange(
    state: SquareSlots, offers: Offers, group: Array, lanes: list[MoveLane], context: Context
) -> Exchange:
    return (_band_by_band if tiling(context).rows > 1 else _all_at_once)(state, offers, group, lanes, context)
