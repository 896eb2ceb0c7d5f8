"""Migration between squares: offer cells, exchange their areas lane by lane, and settle them in slots."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines import checks
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL, WALL
from cellca_jax.engines.squares import seams, steering
from cellca_jax.engines.squares.slots import SLOT_BITS, Departures, Newcomers, pick, settle
from cellca_jax.engines.squares.state import GROUP, LANES, RIM, Offers, State, Tags, has_room, of_tile, shown
from cellca_jax.engines.squares.tiles import layers, over_tiles, part, put_part, tiling
from cellca_jax.engines.steering import is_steered
from cellca_jax.model import rules
from cellca_jax.model.traits import with_heading

_CHOICE_BITS = 4
# Straight and diagonal moves take turns of several ticks, so that a cell can step back into its hole.
_TICKS_PER_TURN = 3


def no_offers(state: State, context: Context) -> Offers:
    groups = context.extent if context.accelerator else state.area.shape[1] // GROUP
    shape = max(groups, 1), LANES, state.used.size
    tags = jax.tree.map(lambda tag: jnp.zeros(shape, tag.dtype), state.tags)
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
    turn = lax.div(tick.number, _TICKS_PER_TURN) + group
    if tick.context.outline.persists:  # Regular turns would put off the move that repeats the last.
        turn = tick.stream.bits(np.int32(RIM + 1)).astype(jnp.int32)
    diagonal = (tick.rates.neighbours == 8) & (turn & 1 == 1)
    sense = 1 + 2 * (order >> 2)
    directions = ((order + sense * jnp.arange(LANES)) & LANES - 1) + LANES * diagonal
    offsets = jnp.array([x + y * tick.context.shape.columns for x, y in rules.MOVES])
    offsets = tick.context.keep(offsets[directions])
    return [_Lane(lane, directions[lane], offsets[lane]) for lane in range(LANES)]


def _steer(
    state: State, tile: Array, offered: tuple[Array, Tags], lane: _Lane, tick: Tick
) -> tuple[tuple[Array, Tags], steering.Decision]:
    """An offer that a cell does not take up is withdrawn."""
    (area, tags), context = offered, tick.context
    cells, own = (
        shown(state, tile, area, tags.traits, context),
        tick._replace(stream=tick.stream.fold(lane.number)),
    )
    decision = steering.decide(
        cells, of_tile(state.place, tile), lane.direction, lane.move(context), state.used, own
    )
    if context.outline.persists and tags.traits is not None:
        tags = tags._replace(
            traits=with_heading(tags.traits.astype(jnp.int32), lane.direction).astype(jnp.uint16)
        )
    return context.keep((jnp.where(decision.goes, area, 0), tags)), decision


def _offer(state: State, offers: Offers, group: Array, tick: Tick) -> tuple[State, Offers]:
    """A cell that tries loses her heading where she is. If she gets through, she arrives with a new one."""
    context, keep, tiles = tick.context, tick.context.keep, tiling(tick.context)
    lanes = _lanes(tick, group) if is_steered(tick) else None

    def offer_tile(tile: Array, carry: tuple[State, Offers]) -> tuple[State, Offers]:
        state, offers = carry
        choice, planes = keep(_choose(of_tile(state.place, tile), tick)), (offers.area, offers.tags)
        slots = jax.tree.map(
            lambda cells: keep(layers(cells, tile, group * GROUP, GROUP)), (state.area, state.tags)
        )
        tried = jnp.zeros_like(choice)
        for lane in range(LANES):
            slot = _slot_of(choice, lane)
            offered = jax.tree.map(lambda cells, slot=slot: keep(pick(cells, slot)), slots)
            if lanes:
                offered, decision = _steer(state, tile, offered, lanes[lane], tick)
                state = state._replace(fault=checks.worse(state.fault, decision.fault))
                tried |= decision.tries.astype(jnp.uint16) << slot
            planes = jax.tree.map(
                lambda plane, values, lane=lane: tiles.write(plane, (group, lane), tile, values),
                planes,
                offered,
            )
        if context.outline.persists and state.tags.traits is not None:
            traits = slots[1].traits
            cleared = jnp.where(keep(tried) & SLOT_BITS, with_heading(traits.astype(jnp.int32), -1), traits)
            traits = put_part(state.tags.traits, (tile, group * GROUP, 0), keep(cleared.astype(jnp.uint16)))
            state = state._replace(tags=state.tags._replace(traits=traits))
        return state, Offers(put_part(offers.choice, (group, tile, 0), choice), *planes, offers.depth)

    return over_tiles(offers.depth > group * GROUP, context, offer_tile, (state, offers))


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


def _arriving_tags(offers: Offers, group: Array, lane: _Lane, context: Context) -> Callable[[Array], Tags]:
    """What gives a tile's tags."""
    tiles, planes, which, shift = tiling(context), offers.tags, (group, lane.number), -lane.offset
    if not (context.shape.topology.wraps and jax.tree.leaves(planes)):
        return lambda tile: Tags._make(jax.tree.map(lambda tag: tiles.read(tag, which, tile, shift), planes))
    move = lane.move(context)

    def arrived(tag: Array) -> Array:
        offered = part(tag, (*which, tiles.margin), (1, 1, tiles.squares)).ravel()
        return seams.at_target(offered, move.reversed(), 0, context)

    planes = jax.tree.map(arrived, planes)
    if planes.laps is not None:
        planes = planes._replace(laps=planes.laps + seams.laps_on_arrival(move, context))
    planes = context.keep(planes)
    return lambda tile: Tags._make(jax.tree.map(lambda tag: tiles.read(tag, (), tile), planes))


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
        newcomers = Newcomers(areas, [read(tile) for read in tags])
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
    state, offers = context.repeat(
        blocks_of(offers.depth.max(), GROUP) * (groups > 0),
        context.extent,
        lambda group, carry: _offer(*carry, group, of_group(group)),
        (state._replace(offers=None), offers),
    )
    offers = offers._replace(depth=jnp.where(groups > 0, state.depth, offers.depth))
    state = context.repeat(
        groups,
        context.extent,
        lambda group, state: _move(state, offers, group, of_group(group)),
        state,
    )
    return state._replace(offers=offers)
