"""Migration between squares."""

import operator
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines import discrete
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.chunk import Tick
from cellca_jax.engines.discrete import FULL
from cellca_jax.engines.squares.slots import (
    EDGE_REACHED,
    NO_SLOT,
    State,
    has_room,
    holes_of,
    largest,
    note_depth,
    pick_slot,
    put_slots,
    slot_group,
    take_hole,
)
from cellca_jax.model import rules

# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
_LANES = 4
GROUP = round(_LANES / discrete.MOST_MOVE_CHANCE)


def _shift(tick: Tick, values: Array, offset: Array) -> Array:
    """Move per-square values by `offset` in the flattened window."""
    margin = tick.context.window + 1
    nothing, flat = tick.context.keep((jnp.zeros(margin, values.dtype), tick.context.keep(values).ravel()))
    padded = tick.context.keep(jnp.concatenate([nothing, flat, nothing]))
    return lax.dynamic_slice(padded, ((margin - offset).astype(jnp.uint32),), (values.size,)).reshape(
        values.shape
    )


def _lane_offsets(tick: Tick, turn: Array, order: Array) -> Array:
    """Straight and diagonal moves take turns. Their order, which settles conflicts, is random."""
    offsets = jnp.array([x + y * tick.context.window for x, y in rules.MOVES])
    diagonal = (tick.rates.neighbours == 8) & (turn % 2 == 1)
    sense = 1 + 2 * (order >> 2 & 1)
    return offsets[(order + sense * jnp.arange(_LANES)) % _LANES + _LANES * diagonal]


def _on_rim(used: Array, window: int) -> Array:
    rows = used.ravel()[: window**2].reshape(window, window)
    return jnp.any((rows[0] | rows[-1] | rows[:, 0] | rows[:, -1]) > 0)


def _migrate_group(group: Array, state: State, tick: Tick) -> State:
    stream = tick.stream.fold(group)
    offsets = _lane_offsets(
        tick, tick.number + group, (stream.bits(np.uint32(1 << 31)) >> 29).astype(jnp.int32)
    )
    first = jnp.minimum(group * GROUP, max(state.area.shape[1] - GROUP, 0))
    lane_chance = jnp.where(tick.active, tick.rates.move_chance / _LANES, 0)
    slots_per_unit = 1 / jnp.maximum(lane_chance, 1e-30)

    # One number names the mover of every direction: lane d takes slot ⌊frac(u + d/4) / p⌋.
    bits = tick.context.keep(stream.bits(state.place))
    picks = []
    for lane in range(_LANES):
        rank = (to_uniform(bits + np.uint32(lane << 30)) + 2.0**-25) * slots_per_unit
        slot = jnp.minimum(rank, GROUP).astype(jnp.int32) + group * GROUP
        picks.append(jnp.where(rank < GROUP, slot, NO_SLOT).astype(jnp.uint16))
    picks = tick.context.keep(picks)

    def movers(cells: Array) -> list[Array]:
        layers = cells if cells.shape[1] <= GROUP else tick.context.keep(slot_group(cells, first, GROUP))
        return tick.context.keep([pick_slot(layers, pick - first.astype(jnp.uint16)) for pick in picks])

    offers = [_shift(tick, offer, offsets[lane]) for lane, offer in enumerate(movers(state.area))]
    free, arrivals = jnp.maximum(state.used, FULL) - state.used, []
    for offer in offers:
        arrivals.append(jnp.where(offer <= free, offer, 0))
        free = free - arrivals[-1]
    arrivals = tick.context.keep(arrivals)
    departures = [_shift(tick, arrival, -offsets[lane]) for lane, arrival in enumerate(arrivals)]

    holes, targets = tick.context.keep(holes_of(state.area)), []
    for arrival in arrivals:
        target, holes = take_hole(holes, arrival > 0)
        targets.append(target)
    sources = [jnp.where(left > 0, pick, NO_SLOT) for left, pick in zip(departures, picks, strict=True)]
    used = state.used + reduce(operator.add, arrivals) - reduce(operator.add, departures)
    sources, targets, used = tick.context.keep((sources, targets, used))

    area = put_slots(
        state.area, [(source, 0) for source in sources] + list(zip(targets, arrivals, strict=True))
    )
    if state.line is not None:
        lines = tick.context.keep(
            [_shift(tick, line, offsets[lane]) for lane, line in enumerate(movers(state.line))]
        )
        state = state._replace(line=put_slots(state.line, list(zip(targets, lines, strict=True))))
    top = largest(tick, reduce(jnp.maximum, [target.astype(jnp.int16) for target in targets]))
    state = note_depth(state._replace(area=area, used=used), top)
    at_edge = (tick.walls == 0) & _on_rim(used, tick.context.window)
    return state._replace(overflow=state.overflow | jnp.where(at_edge, EDGE_REACHED, 0))


def migrate(state: State, tick: Tick) -> State:
    groups = (state.depth + GROUP - 1) // GROUP * (tick.active & has_room(state, tick))

    def migrate_group(group: Array, state: State) -> State:
        return _migrate_group(group, state, tick._replace(active=group < groups))

    return tick.context.repeat(groups, migrate_group, state)
