"""Migration between squares: offer cells, exchange their areas lane by lane, and settle them in slots."""

import operator
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL
from cellca_jax.engines.squares.slots import Departures, Newcomers, pick, settle
from cellca_jax.engines.squares.state import (
    GROUP,
    LANES,
    RIM,
    Offers,
    State,
    has_room,
    layers,
    over_tiles,
    put_layers,
    stretch,
    tiling,
)
from cellca_jax.model import rules

_CHOICE_BITS = 4


def no_offers(state: State, context: Context) -> Offers:
    groups = context.extent if context.accelerator else state.area.shape[1] // GROUP
    shape = max(groups, 1), LANES, state.used.size
    line = None if state.line is None else jnp.zeros(shape, state.line.dtype)
    return Offers(jnp.zeros((shape[0], 1, state.place.size), jnp.uint16), jnp.zeros(shape, jnp.uint16), line)


def _slot_of(choice: Array, lane: int) -> Array:
    return choice >> _CHOICE_BITS * lane & 2**_CHOICE_BITS - 1


def _choose(place: Array, tick: Tick) -> Array:
    """One number names the mover of every direction: lane d takes the slot ⌊frac(u + d/4) / p⌋."""
    slots_per_unit = 1 / jnp.maximum(jnp.where(tick.active, tick.rates.move_chance / LANES, 0), 1e-30)
    bits, choice = tick.context.keep(tick.stream.bits(place)), jnp.int32(0)
    for lane in range(LANES):
        rank = (to_uniform(bits + np.uint32(lane << 30)) + 2.0**-25) * slots_per_unit
        choice |= jnp.minimum(rank, GROUP).astype(jnp.int32) << _CHOICE_BITS * lane
    return jnp.where(place == RIM, -1, choice).astype(jnp.uint16)


def _offer(state: State, offers: Offers, group: Array, tick: Tick) -> Offers:
    (_, size, margin), keep = tiling(tick.context), tick.context.keep

    def offer_tile(tile: Array, offers: Offers) -> Offers:
        choice = keep(_choose(keep(stretch(state.place, tile * size, size)), tick))

        def offered(cells: Array, lanes: Array) -> Array:
            slots = keep(layers(cells, tile, group * GROUP, GROUP))
            picked = keep([pick(slots, _slot_of(choice, lane)) for lane in range(LANES)])
            return put_layers(lanes, group, 0, keep(jnp.stack(picked)), margin + tile * size)

        return Offers(
            put_layers(offers.choice, group, 0, choice[None], tile * size),
            offered(state.area, offers.area),
            None if state.line is None or offers.line is None else offered(state.line, offers.line),
        )

    return over_tiles(state.depth > group * GROUP, tick.context, offer_tile, offers)


def _lane_offsets(tick: Tick, group: Array) -> Array:
    """Straight and diagonal moves take turns. Their order, which settles conflicts, is random."""
    order = (tick.stream.bits(np.int32(RIM)) >> 29).astype(jnp.int32)
    offsets = jnp.array([x + y * tick.context.shape.window for x, y in rules.MOVES])
    diagonal = (tick.rates.neighbours == 8) & ((tick.number + group) & 1 == 1)
    sense = 1 + 2 * (order >> 2)
    return tick.context.keep(offsets[((order + sense * jnp.arange(LANES)) & LANES - 1) + LANES * diagonal])


def _exchange(used: Array, offered: Array, offsets: Array, context: Context) -> tuple[Array, list[Array]]:
    """The used areas after a round, and by lane the areas that left each square, with double margins.

    A square has one source per lane, so a lane has no conflicts. Each lane sees the room that the
    ones before it took and freed, as cells that move one by one would.
    """
    margin, squares, keep = tiling(context).margin, tiling(context).squares, context.keep
    nothing, departures = keep(jnp.zeros(2 * margin, jnp.uint16)), []
    for lane in range(LANES):
        offer, there = offered[lane, margin:-margin], keep(stretch(used, margin + offsets[lane], squares))
        leaves = keep(jnp.where(offer <= jnp.maximum(there, FULL) - there, offer, 0))
        leaves = keep(jnp.concatenate([nothing, leaves, nothing]))
        used = keep(used - leaves[margin:-margin] + keep(stretch(leaves, margin - offsets[lane], used.size)))
        departures.append(leaves)
    return used, departures


def _move(state: State, offers: Offers, group: Array, tick: Tick) -> State:
    context, keep = tick.context, tick.context.keep
    (_, size, margin), offsets = tiling(context), _lane_offsets(tick, group)
    used, departures = _exchange(state.used, layers(offers.area, group, 0, LANES), offsets, context)

    def settle_tile(tile: Array, state: State) -> State:
        start = tile * size
        choice = keep(stretch(offers.choice.ravel(), group * state.place.size + start, size))
        gone = keep([stretch(leaves, 2 * margin + start, size) for leaves in departures])
        left = [(area > 0).astype(jnp.uint16) << _slot_of(choice, lane) for lane, area in enumerate(gone)]
        areas = [stretch(leaves, 2 * margin + start - offsets[i], size) for i, leaves in enumerate(departures)]
        lines = None
        if offers.line is not None:
            rows = [(group * LANES + lane) * used.size + margin + start for lane in range(LANES)]
            lines = [stretch(offers.line.ravel(), row - offsets[lane], size) for lane, row in enumerate(rows)]
        newcomers, left = keep((Newcomers(areas, lines), reduce(operator.or_, left)))
        return settle(state, tile, newcomers, Departures(group, left), context)

    spread = -(-margin // size)
    return over_tiles(state.depth > group * GROUP, context, settle_tile, state._replace(used=used), spread)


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
    offers = context.repeat(
        groups, context.extent, lambda group, offers: _offer(state, offers, group, of_group(group)), state.offers
    )
    state = context.repeat(
        groups,
        context.extent,
        lambda group, state: _move(state, offers, group, of_group(group)),
        state._replace(offers=None),
    )
    return state._replace(offers=offers)
