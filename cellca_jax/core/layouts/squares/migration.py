"""Migration between squares: offer cells, exchange their areas lane by lane, and settle them in slots."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core import checks
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.bits import to_uniform
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.layouts.squares import seams, steering
from cellca_jax.core.layouts.squares.exchange import Exchange, MoveLane, exchange
from cellca_jax.core.layouts.squares.slots import SLOT_BITS, Departures, Newcomers, pick, settle
from cellca_jax.core.layouts.squares.state import (
    GROUP,
    LANES,
    RIM,
    Offers,
    SquareSlots,
    of_tile,
    shown_layers,
)
from cellca_jax.core.layouts.squares.tiles import layers, part, put_part, tiling
from cellca_jax.core.processes import migrate
from cellca_jax.model.columns import LAPS

_CHOICE_BITS = 4
# Straight and diagonal moves take turns of several ticks, so that a cell can step back into its hole.
_TICKS_PER_TURN = 3


def no_offers(state: SquareSlots, context: Context) -> Offers:
    groups = context.backend.span(context.extent, state.area.shape[1] // GROUP)
    shape = max(groups, 1), LANES, state.used.size
    columns = {name: jnp.zeros(shape, values.dtype) for name, values in state.columns.items()}
    choice = jnp.zeros((shape[0], *state.place.shape), jnp.uint16)
    return Offers(choice, jnp.zeros(shape, jnp.uint16), columns, jnp.zeros_like(state.depth))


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
    bits, choice = tick.mark(tick.stream.bits(place)), jnp.int32(0)
    stride = tick.mark(
        1 + lax.rem(tick.stream.bits(np.int32(RIM)) & 0xFFFF, np.uint32(GROUP)).astype(jnp.int32)
    )
    for lane in range(LANES):
        rank = (to_uniform(bits + np.uint32(lane << 30)) + 2.0**-25) * slots_per_unit
        slot = _shuffled(jnp.minimum(rank, GROUP).astype(jnp.int32), stride)
        choice |= slot << _CHOICE_BITS * lane
    return jnp.where(place == RIM, -1, choice).astype(jnp.uint16)


def _lanes(tick: Tick, group: Array) -> list[MoveLane]:
    """The four straight moves, or the diagonal ones. Their order, which settles conflicts, is random."""
    order = (tick.stream.bits(np.int32(RIM)) >> 29).astype(jnp.int32)
    turn = lax.div(tick.number, _TICKS_PER_TURN) + group
    if tick.outline.persists:  # Regular turns would put off the move that repeats the last.
        turn = tick.stream.bits(np.int32(RIM + 1)).astype(jnp.int32)
    diagonal = (tick.rates.neighbours == 8) & (turn & 1 == 1)
    sense = 1 + 2 * (order >> 2)
    directions = ((order + sense * jnp.arange(LANES)) & LANES - 1) + LANES * diagonal
    offsets = jnp.array([x + y * tick.context.shape.sides[0] for x, y in tick.context.shape.topology.moves])
    offsets = tick.mark(offsets[directions])
    return [MoveLane(lane, directions[lane], offsets[lane]) for lane in range(LANES)]


def _offered(
    slots: CellView, slot: Array, lane: MoveLane | None, state: SquareSlots, tick: Tick
) -> tuple[tuple[Array, Columns], steering.Decision | None]:
    """A lane's cells, as they would arrive. An offer that a cell does not take up is withdrawn."""
    area = tick.mark(pick(slots.area, slot))
    columns = {name: tick.mark(pick(slots.stored(name), slot)) for name in state.columns}
    if lane is None:
        return (area, columns), None
    cells, move = slots._replace(area=area, stored=columns.__getitem__, slot=None), lane.move(tick.context)
    own = tick._replace(stream=tick.stream.fold(lane.number))
    decision = steering.decide(cells, lane.direction, move, state.used, own)
    moved = cells.changed(
        migrate.after_move(cells, lane.direction, move, decision.drifts, tick), decision.goes
    ).changes
    return tick.mark((jnp.where(decision.goes, area, 0), {**columns, **moved})), decision


def offers_in(
    state: SquareSlots, tile: Array, group: Array, tick: Tick
) -> tuple[SquareSlots, Array, list[tuple[Array, Columns]]]:
    """With the choice of slots, and each lane's cells.

    A cell that tries is left behind as if it were refused. If it gets through, that slot is emptied.
    """
    mark, lanes = tick.mark, None if migrate.is_blind(tick.outline) else _lanes(tick, group)
    choice, offers = mark(_choose(of_tile(state.place, tile), tick)), []
    slots, tried = shown_layers(state, tile, group * GROUP, GROUP, tick.context), jnp.zeros_like(choice)
    for lane in range(LANES):
        slot = _slot_of(choice, lane)
        offered, decision = _offered(slots, slot, lanes[lane] if lanes else None, state, tick)
        offers.append(offered)
        if decision:
            state = state._replace(fault=checks.worse(state.fault, decision.fault))
            tried |= decision.tries.astype(jnp.uint16) << slot
    if refusal := migrate.after_refusal(tick.outline):
        for name, values in slots.changed(refusal, mark(tried) & SLOT_BITS > 0).changes.items():
            written = put_part(state.columns[name], (tile, group * GROUP, 0), mark(values))
            state = state._replace(columns=state.columns | {name: written})
    return state, choice, offers


def _offer(state: SquareSlots, offers: Offers, group: Array, tick: Tick) -> tuple[SquareSlots, Offers]:
    tiles = tiling(tick.context)

    def offer_tile(tile: Array, carry: tuple[SquareSlots, Offers]) -> tuple[SquareSlots, Offers]:
        state, offers = carry
        (state, choice, offered), planes = offers_in(state, tile, group, tick), (offers.area, offers.columns)
        for lane, cells in enumerate(offered):
            planes = jax.tree.map(
                lambda plane, values, lane=lane: tiles.write(plane, (group, lane), tile, values),
                planes,
                cells,
            )
        return state, Offers(put_part(offers.choice, (group, tile, 0), choice), *planes, offers.depth)

    return tick.context.backend.over(offers.depth > group * GROUP, offer_tile, (state, offers))


def _arriving_columns(
    offers: Offers, group: Array, lane: MoveLane, context: Context
) -> Callable[[Array], Columns]:
    """What gives those of a tile."""
    tiles, planes, which, shift = tiling(context), offers.columns, (group, lane.number), -lane.offset
    if not (context.shape.topology.wraps and planes):
        return lambda tile: {name: tiles.read(plane, which, tile, shift) for name, plane in planes.items()}
    move = lane.move(context)

    def arrived(name: str) -> Array:
        offered = part(planes[name], (*which, tiles.margin), (1, 1, tiles.squares)).ravel()
        found = seams.at_target(offered, move.reversed(), 0, context)
        return found + seams.laps_on_arrival(move, context) if name == LAPS.name else found

    arrivals = context.mark({name: arrived(name) for name in planes})
    return lambda tile: {name: tiles.read(plane, (), tile) for name, plane in arrivals.items()}


class Round(NamedTuple):
    exchanged: Exchange
    # For a tile, who enters its squares, and the slots of the group that are emptied, as a bit each.
    traffic: Callable[[Array], tuple[Newcomers, Array]]


def round_of(state: SquareSlots, offers: Offers, entry: Array, group: Array, tick: Tick) -> Round:
    """What becomes of a group's offers, which are this entry of them."""
    context, mark = tick.context, tick.mark
    tiles, lanes = tiling(context), _lanes(tick, group)
    exchanged = exchange(state, offers, entry, lanes, context)
    columns = [_arriving_columns(offers, entry, lane, context) for lane in lanes]

    def traffic(tile: Array) -> tuple[Newcomers, Array]:
        choice = layers(offers.choice, entry, tile, 1)[0]
        gone = mark([flow.leaving.of_tile(tile, tiles) for flow in exchanged.flows])
        left = [(area > 0).astype(jnp.uint16) << _slot_of(choice, lane) for lane, area in enumerate(gone)]
        areas = [flow.arriving.of_tile(tile, tiles) for flow in exchanged.flows]
        return mark((Newcomers(areas, [read(tile) for read in columns]), reduce(operator.or_, left)))

    return Round(exchanged, traffic)


def _move(state: SquareSlots, offers: Offers, group: Array, tick: Tick) -> tuple[SquareSlots, Array]:
    exchanged, traffic = round_of(state, offers, group, group, tick)

    def settle_tile(tile: Array, state: SquareSlots) -> SquareSlots:
        newcomers, emptied = traffic(tile)
        return settle(state, tile, newcomers, Departures(group, emptied), tick.context)

    state = tick.context.backend.over(exchanged.touched, settle_tile, state._replace(used=exchanged.used))
    return state, exchanged.offered


def move_all(state: SquareSlots, tick: Tick) -> SquareSlots:
    """All offers are made before any cell moves, so that none gets a second chance in another group."""
    context, groups = tick.context, blocks_of(state.depth.max(), GROUP) * tick.active

    def of_group(group: Array) -> Tick:
        return tick._replace(stream=context.mark(tick.stream.fold(group)), active=group < groups)

    assert state.offers is not None
    offers = state.offers._replace(depth=jnp.maximum(state.offers.depth, state.depth))
    state, offers = context.backend.repeat(
        blocks_of(offers.depth.max(), GROUP) * (groups > 0),
        context.extent,
        lambda group, carry: _offer(*carry, group, of_group(group)),
        (state._replace(offers=None), offers),
    )
    offers = offers._replace(depth=jnp.where(groups > 0, state.depth, offers.depth))

    def move(group: Array, carry: tuple[SquareSlots, Array]) -> tuple[SquareSlots, Array]:
        return _move(carry[0], offers._replace(area=carry[1]), group, of_group(group))

    state, offered = context.backend.repeat(groups, context.extent, move, (state, offers.area))
    return state._replace(offers=offers._replace(area=offered))
