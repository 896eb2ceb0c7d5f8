"""Migration between squares: offer cells, exchange their areas lane by lane, and settle them in slots."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL, WALL
from cellca_jax.engines.squares import seams
from cellca_jax.engines.squares.slots import Departures, Newcomers, pick, settle
from cellca_jax.engines.squares.state import GROUP, LANES, RIM, Offers, State, has_room, of_tile
from cellca_jax.engines.squares.tiles import layers, over_tiles, part, put_part, tiling
from cellca_jax.model import rules

_CHOICE_BITS = 4
# Straight and diagonal moves take turns of several ticks, so that a cell can step back into its hole.
_TICKS_PER_TURN = 3


def no_offers(state: State, context: Context) -> Offers:
    groups = context.extent if context.accelerator else state.area.shape[1] // GROUP
    shape = max(groups, 1), LANES, state.used.size
    tags = tuple(jnp.zeros(shape, tag.dtype) for tag in state.tags)
    choice = jnp.zeros((shape[0], *state.place.shape), jnp.uint16)
    return Offers(choice, jnp.zeros(shape, jnp.uint16), tags, jnp.zeros_like(state.depth))


def _slot_of(choice: Array, lane: int) -> Array:
    return choice >> _CHOICE_BITS * lane & 2**_CHOICE_BITS - 1


def _shuffled(rank: Array, stride: Array) -> Array:
    """The slot of each rank, or none for the rank GROUP. It works because GROUP + 1 is a prime.

    Without this, cells in adjacent slots would never move in the same tick, and would part too soon.
    """
    product, prime = (rank + 1) * stride, GROUP + 1
    quotient = product * -(-(2**12) // prime) >> 12
    return product - quotient * prime - 1 & 2**_CHOICE_BITS - 1


def _choose(place: Array, tick: Tick) -> Array:
    """One number names the mover of every direction: lane d takes the rank ⌊frac(u + d/4) / p⌋."""
    slots_per_unit = 1 / jnp.maximum(jnp.where(tick.active, tick.rates.move_chance / LANES, 0), 1e-30)
    bits, choice = tick.context.keep(tick.stream.bits(place)), jnp.int32(0)
    stride = tick.context.keep(
        1 + lax.rem(tick.stream.bits(np.int32(RIM)) & 0xFFFF, np.uint32(GROUP)).astype(jnp.int32)
    )
    for lane in range(LANES):
        rank = (to_uniform(bits + np.uint32(lane << 30)) + 2.0**-25) * slots_per_unit
        slot = _shuffled(jnp.minimum(rank, GROUP).astype(jnp.int32), stride)
        choice |= slot << _CHOICE_BITS * lane
    return jnp.where(place == RIM, -1, choice).astype(jnp.uint16)


def _offer(state: State, offers: Offers, group: Array, tick: Tick) -> Offers:
    tiles, keep = tiling(tick.context), tick.context.keep

    def offer_tile(tile: Array, offers: Offers) -> Offers:
        choice = keep(_choose(of_tile(state.place, tile), tick))

        def offered(cells: Array, planes: Array) -> Array:
            slots = keep(layers(cells, tile, group * GROUP, GROUP))
            for lane in range(LANES):
                planes = tiles.write(planes, (group, lane), tile, keep(pick(slots, _slot_of(choice, lane))))
            return planes

        return offers._replace(
            choice=put_part(offers.choice, (group, tile, 0), choice),
            area=offered(state.area, offers.area),
            tags=tuple(map(offered, state.tags, offers.tags)),
        )

    return over_tiles(offers.depth > group * GROUP, tick.context, offer_tile, offers)


class _Lane(NamedTuple):
    """One direction of a round."""

    number: int
    direction: Array  # In `rules.MOVES`.
    offset: Array  # In a plane.

    def move(self, context: Context) -> seams.Move:
        return context.keep(seams.Move(*jnp.array(rules.MOVES)[self.direction]))


def _lanes(tick: Tick, group: Array) -> list[_Lane]:
    """The four straight moves, or the diagonal ones. Their order, which settles conflicts, is random."""
    order = (tick.stream.bits(np.int32(RIM)) >> 29).astype(jnp.int32)
    diagonal = (tick.rates.neighbours == 8) & ((lax.div(tick.number, _TICKS_PER_TURN) + group) & 1 == 1)
    sense = 1 + 2 * (order >> 2)
    directions = ((order + sense * jnp.arange(LANES)) & LANES - 1) + LANES * diagonal
    offsets = jnp.array([x + y * tick.context.shape.columns for x, y in rules.MOVES])
    offsets = tick.context.keep(offsets[directions])
    return [_Lane(lane, directions[lane], offsets[lane]) for lane in range(LANES)]


class _Shifted(NamedTuple):
    """A plane whose value for a square lies `shift` further on."""

    plane: Array
    shift: Array | int = 0

    def over(self, length: int) -> Array:
        """For the middle so many squares."""
        return part(self.plane, ((self.plane.size - length) // 2 + self.shift,), (length,))


class _Flow(NamedTuple):
    """By square, the areas that leave and that arrive in one lane."""

    leaving: _Shifted
    arriving: _Shifted


def _flow(state: State, used: Array, offer: Array, lane: _Lane, context: Context) -> _Flow:
    tiles, keep = tiling(context), context.keep
    ahead = _Shifted(used, lane.offset)
    if context.shape.topology.wraps:
        ahead = _Shifted(seams.at_target(used[tiles.margin :], lane.move(context), WALL, context))
    there = ahead.over(tiles.squares)
    fits = offer <= jnp.maximum(there, FULL) - there
    if state.pinches is not None:
        fits &= state.pinches & keep((1 << lane.direction).astype(jnp.uint8)) == 0
    leaves, nothing = keep(jnp.where(fits, offer, 0)), keep(jnp.zeros(2 * tiles.margin, jnp.uint16))
    leaving = _Shifted(keep(jnp.concatenate([nothing, leaves, nothing])))
    if context.shape.topology.wraps:
        return _Flow(
            leaving, _Shifted(keep(seams.at_target(leaves, lane.move(context).reversed(), 0, context)))
        )
    return _Flow(leaving, leaving._replace(shift=-lane.offset))


def _exchange(
    state: State, offers: Offers, group: Array, lanes: list[_Lane], context: Context
) -> tuple[Array, list[_Flow]]:
    """The used areas after a round, and what moved in each lane.

    A square has one source per lane, so a lane has no conflicts. Each lane sees the room that the
    ones before it took, but only the first frees room within the round. With none a crowded disc would
    spread 1.5% too far, and with all its cells would be 2% too fast; this way both stay under 1%.
    """
    tiles, used, flows = tiling(context), state.used, []
    for lane in lanes:
        offer = part(offers.area, (group, lane.number, tiles.margin), (1, 1, tiles.squares)).ravel()
        flows.append(_flow(state, used, offer, lane, context))
        used += flows[-1].arriving.over(used.size)
        for freed in {0: flows, LANES - 1: flows[1:]}.get(lane.number, []):
            used -= freed.leaving.over(used.size)
        used = context.keep(used)
    return used, flows


def _touched(flows: list[_Flow], context: Context) -> Array:
    """The tiles that a cell leaves or enters."""
    tiles = tiling(context)
    if tiles.tiles == 1:
        return jnp.ones(1, bool)
    moves = [areas.over(tiles.squares) for flow in flows for areas in flow]
    return tiles.any_in(context.keep(reduce(operator.or_, moves)), context)


def _arriving_tags(
    offers: Offers, group: Array, lane: _Lane, context: Context
) -> list[Callable[[Array], Array]]:
    """For each tag, what gives a tile's values of it."""
    tiles = tiling(context)
    if not (offers.tags and context.shape.topology.wraps):
        return [partial(tiles.read, tag, (group, lane.number), shift=-lane.offset) for tag in offers.tags]
    move = lane.move(context)
    offered = (part(tag, (group, lane.number, tiles.margin), (1, 1, tiles.squares)) for tag in offers.tags)
    line, laps = (seams.at_target(tag.ravel(), move.reversed(), 0, context) for tag in offered)
    return [
        partial(tiles.read, context.keep(tag), ())
        for tag in (line, laps + seams.laps_on_arrival(move, context))
    ]


def _move(state: State, offers: Offers, group: Array, tick: Tick) -> State:
    context, keep = tick.context, tick.context.keep
    tiles, lanes = tiling(context), _lanes(tick, group)
    used, flows = _exchange(state, offers, group, lanes, context)
    tags = [_arriving_tags(offers, group, lane, context) for lane in lanes]

    def settle_tile(tile: Array, state: State) -> State:
        choice = layers(offers.choice, group, tile, 1)[0]
        gone = keep([tiles.read(flow.leaving.plane, (), tile) for flow in flows])
        left = [(area > 0).astype(jnp.uint16) << _slot_of(choice, lane) for lane, area in enumerate(gone)]
        areas = [tiles.read(flow.arriving.plane, (), tile, flow.arriving.shift) for flow in flows]
        newcomers = Newcomers(
            areas, [[read(tile) for read in by_lane] for by_lane in zip(*tags, strict=True)]
        )
        newcomers, emptied = keep((newcomers, reduce(operator.or_, left)))
        return settle(state, tile, newcomers, Departures(group, emptied), context)

    return over_tiles(_touched(flows, context), context, settle_tile, state._replace(used=used))


def groups_to_move(state: State, context: Context) -> Array:
    return blocks_of(state.depth.max(), GROUP) * has_room(state, context)


def migrate(state: State, tick: Tick) -> State:
    """All offers are made before any cell moves, so that none gets a second chance in another group."""
    context, groups = tick.context, groups_to_move(state, tick.context) * tick.active
    if context.accelerator and not context.extent:
        return state

    def of_group(group: Array) -> Tick:
        return tick._replace(stream=context.keep(tick.stream.fold(group)), active=group < groups)

    assert state.offers is not None
    offers = state.offers._replace(depth=jnp.maximum(state.offers.depth, state.depth))
    offers = context.repeat(
        blocks_of(offers.depth.max(), GROUP) * (groups > 0),
        context.extent,
        lambda group, offers: _offer(state, offers, group, of_group(group)),
        offers,
    )
    offers = offers._replace(depth=jnp.where(groups > 0, state.depth, offers.depth))
    state = context.repeat(
        groups,
        context.extent,
        lambda group, state: _move(state, offers, group, of_group(group)),
        state._replace(offers=None),
    )
    return state._replace(offers=offers)
