"""Migration between squares: offer cells, exchange their areas lane by lane, and settle them in slots."""

import operator
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL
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
    line = None if state.line is None else jnp.zeros(shape, state.line.dtype)
    choice = jnp.zeros((shape[0], *state.place.shape), jnp.uint16)
    return Offers(choice, jnp.zeros(shape, jnp.uint16), line, jnp.zeros_like(state.depth))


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
            line=None if state.line is None or offers.line is None else offered(state.line, offers.line),
        )

    return over_tiles(offers.depth > group * GROUP, tick.context, offer_tile, offers)


def _lane_offsets(tick: Tick, group: Array) -> Array:
    """The four straight moves, or the diagonal ones. Their order, which settles conflicts, is random."""
    order = (tick.stream.bits(np.int32(RIM)) >> 29).astype(jnp.int32)
    offsets = jnp.array([x + y * tick.context.shape.window for x, y in rules.MOVES])
    diagonal = (tick.rates.neighbours == 8) & ((lax.div(tick.number, _TICKS_PER_TURN) + group) & 1 == 1)
    sense = 1 + 2 * (order >> 2)
    return tick.context.keep(offsets[((order + sense * jnp.arange(LANES)) & LANES - 1) + LANES * diagonal])


def _exchange(
    used: Array, offers: Offers, group: Array, offsets: Array, context: Context
) -> tuple[Array, list[Array]]:
    """The used areas after a round, and by lane the areas that left each square, with double margins.

    A square has one source per lane, so a lane has no conflicts. Each lane sees the room that the
    ones before it took, but only the first frees room within the round. With none a crowded disc would
    spread 1.5% too far, and with all its cells would be 2% too fast; this way both stay under 1%.
    """
    margin, squares, keep = tiling(context).margin, tiling(context).squares, context.keep
    departures = []
    for lane in range(LANES):
        offer = part(offers.area, (group, lane, margin), (1, 1, squares)).ravel()
        there = part(used, (margin + offsets[lane],), (squares,))
        leaves = keep(jnp.where(offer <= jnp.maximum(there, FULL) - there, offer, 0))
        nothing = keep(jnp.zeros(2 * margin, jnp.uint16))
        leaves = keep(jnp.concatenate([nothing, leaves, nothing]))
        used += part(leaves, (margin - offsets[lane],), (used.size,))
        departures.append(leaves)
        for freed in {0: departures, LANES - 1: departures[1:]}.get(lane, []):
            used -= freed[margin:-margin]
        used = keep(used)
    return used, departures


def _touched(departures: list[Array], offsets: Array, context: Context) -> Array:
    """The tiles that a cell leaves or enters."""
    tiles = tiling(context)
    if tiles.tiles == 1:
        return jnp.ones(1, bool)
    moves = [
        part(leaves, (2 * tiles.margin - shift,), (tiles.squares,))
        for lane, leaves in enumerate(departures)
        for shift in (0, offsets[lane])
    ]
    return tiles.any_in(context.keep(reduce(operator.or_, moves)), context)


def _move(state: State, offers: Offers, group: Array, tick: Tick) -> State:
    context, keep = tick.context, tick.context.keep
    tiles, offsets = tiling(context), _lane_offsets(tick, group)
    used, departures = _exchange(state.used, offers, group, offsets, context)

    def settle_tile(tile: Array, state: State) -> State:
        choice = layers(offers.choice, group, tile, 1)[0]
        gone = keep([tiles.read(leaves, (), tile) for leaves in departures])
        left = [(area > 0).astype(jnp.uint16) << _slot_of(choice, lane) for lane, area in enumerate(gone)]
        areas = [tiles.read(leaves, (), tile, -offsets[lane]) for lane, leaves in enumerate(departures)]
        lines = None
        if offers.line is not None:
            lines = [tiles.read(offers.line, (group, lane), tile, -offsets[lane]) for lane in range(LANES)]
        newcomers, emptied = keep((Newcomers(areas, lines), reduce(operator.or_, left)))
        return settle(state, tile, newcomers, Departures(group, emptied), context)

    return over_tiles(_touched(departures, offsets, context), context, settle_tile, state._replace(used=used))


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
