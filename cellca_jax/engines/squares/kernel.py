"""A tick on fixed-capacity padded arrays of cells per square.

Cells are `uint16[tiles, slots, squares of a tile]`, with 0 for a hole. Tiles are stretches of the
flattened window, short enough that all per-square operands stay in cache while the slots go by.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines import discrete, division_log
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.chunk import Tick
from cellca_jax.engines.discrete import FULL
from cellca_jax.model import rules

# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
_LANES = 4
GROUP = round(_LANES / discrete.MOST_MOVE_CHANCE)
_DIVISION_GROUP = 32
NO_SLOT = 255
WALL = FULL + 1
SQUARE_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4
_LOG_BLOCK = 256
_CRUMBS = 64


class State(NamedTuple):
    area: Any  # uint16[tiles, slots, tile]
    used: Any  # uint16[tiles, tile]; WALL outside the walls.
    place: Any  # uint32[tiles, tile]: a square's counter for random bits, the same in any window.
    depth: Any  # No slot from this one on holds a cell.
    count: Any
    overflow: Any
    line: Any  # int32, shaped as `area`; None without tracking.
    log: Any


def _keep(tick: Tick, values: Any) -> Any:
    """Have `values` computed once. XLA's CPU fusion would compute them again for every slot."""
    return lax.optimization_barrier(values) if tick.context.on_cpu else values


def _slots(cells: Array) -> list[Array]:
    # Sums over unrolled slots vectorise; XLA's reduction over a middle axis does not.
    return [cells[:, slot] for slot in range(cells.shape[1])]


def _total(cells: Array) -> Array:
    return reduce(operator.add, _slots(cells))


def _pick(cells: Array, slot: Array) -> Array:
    """Each square's entry at `slot`, or 0 if there is no such slot."""
    # A chain of selects would become a switch, which does not vectorise.
    return reduce(
        operator.or_, [jnp.where(slot == index, layer, 0) for index, layer in enumerate(_slots(cells))]
    )


def _put(cells: Array, changes: Sequence[tuple[Array, Array | int]]) -> Array:
    """Set each square's entry at each (slot, value)."""
    index = lax.broadcasted_iota(jnp.uint16, cells.shape, 1)
    for slot, value in changes:
        cells = jnp.where(index == slot[:, None], value if isinstance(value, int) else value[:, None], cells)
    return cells


def _holes(area: Array) -> list[Array]:
    """A bit for each free slot, in as many 32-bit words per square as it takes."""
    layers = _slots(area)
    halves = [
        reduce(
            operator.or_,
            [(layer == 0).astype(jnp.uint16) << bit for bit, layer in enumerate(layers[first : first + 16])],
        )
        for first in range(0, len(layers), 16)
    ]
    return [
        reduce(
            operator.or_,
            [half.astype(jnp.uint32) << 16 * i for i, half in enumerate(halves[first : first + 2])],
        )
        for first in range(0, len(halves), 2)
    ]


def _take_hole(holes: list[Array], wanted: Array) -> tuple[Array, list[Array]]:
    """The lowest free slot where one is `wanted` (NO_SLOT if there is none), and the other holes."""
    slot, left = jnp.where(wanted, NO_SLOT, -1), []
    for index, word in enumerate(holes):
        bit = jnp.where(wanted, word & -word, 0)
        slot = jnp.where(bit > 0, 32 * index + 31 - lax.clz(bit).astype(jnp.int32), slot)
        wanted &= word == 0
        left.append(word ^ bit)
    return slot.astype(jnp.uint16), left


def _slot_group(cells: Array, first: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(cells, first.astype(jnp.uint32), min(size, cells.shape[1]), axis=1)


def _shift(tick: Tick, values: Array, offset: Array) -> Array:
    """Move per-square values by `offset` in the flattened window."""
    margin = tick.context.window + 1
    nothing, flat = _keep(tick, (jnp.zeros(margin, values.dtype), _keep(tick, values).ravel()))
    padded = _keep(tick, jnp.concatenate([nothing, flat, nothing]))
    return lax.dynamic_slice(padded, ((margin - offset).astype(jnp.uint32),), (values.size,)).reshape(
        values.shape
    )


def _lane_offsets(tick: Tick, turn: Array, order: Array) -> Array:
    """Straight and diagonal moves take turns. Their order, which settles conflicts, is random."""
    offsets = jnp.array([x + y * tick.context.window for x, y in rules.MOVES])
    diagonal = (tick.rates.neighbours == 8) & (turn % 2 == 1)
    sense = 1 + 2 * (order >> 2 & 1)
    return offsets[(order + sense * jnp.arange(_LANES)) % _LANES + _LANES * diagonal]


def _note_depth(state: State, top_slot: Array) -> State:
    """Take in the highest slot that was just filled, which is NO_SLOT if one was lacking."""
    top = top_slot.astype(jnp.int32)
    return state._replace(
        depth=jnp.minimum(jnp.maximum(state.depth, top + 1), state.area.shape[1]),
        overflow=state.overflow | jnp.where(top == NO_SLOT, SQUARE_FULL, 0),
    )


def _migrate_group(group: Array, state: State, tick: Tick) -> State:
    stream = tick.stream.fold(group)
    offsets = _lane_offsets(
        tick, tick.number + group, (stream.bits(np.uint32(1 << 31)) >> 29).astype(jnp.int32)
    )
    first = jnp.minimum(group * GROUP, max(state.area.shape[1] - GROUP, 0))
    lane_chance = jnp.where(tick.active, tick.rates.move_chance / _LANES, 0)
    slots_per_unit = 1 / jnp.maximum(lane_chance, 1e-30)

    # One number names the mover of every direction: lane d takes slot ⌊frac(u + d/4) / p⌋.
    bits = _keep(tick, stream.bits(state.place))
    picks = []
    for lane in range(_LANES):
        rank = (to_uniform(bits + np.uint32(lane << 30)) + 2.0**-25) * slots_per_unit
        slot = jnp.minimum(rank, GROUP).astype(jnp.int32) + group * GROUP
        picks.append(jnp.where(rank < GROUP, slot, NO_SLOT).astype(jnp.uint16))
    picks = _keep(tick, picks)

    def movers(cells: Array) -> list[Array]:
        layers = cells if cells.shape[1] <= GROUP else _keep(tick, _slot_group(cells, first, GROUP))
        return _keep(tick, [_pick(layers, pick - first.astype(jnp.uint16)) for pick in picks])

    offers = [_shift(tick, offer, offsets[lane]) for lane, offer in enumerate(movers(state.area))]
    free, arrivals = jnp.maximum(state.used, FULL) - state.used, []
    for offer in offers:
        arrivals.append(jnp.where(offer <= free, offer, 0))
        free = free - arrivals[-1]
    arrivals = _keep(tick, arrivals)
    departures = [_shift(tick, arrival, -offsets[lane]) for lane, arrival in enumerate(arrivals)]

    holes, targets = _keep(tick, _holes(state.area)), []
    for arrival in arrivals:
        target, holes = _take_hole(holes, arrival > 0)
        targets.append(target)
    sources = [jnp.where(left > 0, pick, NO_SLOT) for left, pick in zip(departures, picks, strict=True)]
    used = state.used + reduce(operator.add, arrivals) - reduce(operator.add, departures)
    sources, targets, used = _keep(tick, (sources, targets, used))

    area = _put(state.area, [(source, 0) for source in sources] + list(zip(targets, arrivals, strict=True)))
    if state.line is not None:
        lines = _keep(
            tick, [_shift(tick, line, offsets[lane]) for lane, line in enumerate(movers(state.line))]
        )
        state = state._replace(line=_put(state.line, list(zip(targets, lines, strict=True))))
    top = _largest(tick, reduce(jnp.maximum, [target.astype(jnp.int16) for target in targets]))
    state = _note_depth(state._replace(area=area, used=used), top)
    at_edge = (tick.walls == 0) & _on_rim(used, tick.context.window)
    return state._replace(overflow=state.overflow | jnp.where(at_edge, EDGE_REACHED, 0))


def _largest(tick: Tick, values: Array) -> Array:
    return jnp.max(_keep(tick, jnp.max(_keep(tick, values), axis=0)))


def _on_rim(used: Array, window: int) -> Array:
    rows = used.ravel()[: window**2].reshape(window, window)
    return jnp.any((rows[0] | rows[-1] | rows[:, 0] | rows[:, -1]) > 0)


def _has_room(state: State, tick: Tick) -> Array:
    """False once a walled tissue has jammed: nothing can move or grow ever again."""
    return lax.cond(tick.context.most(tick.walls) > 0, lambda: jnp.min(state.used) < FULL, lambda: True)


def migrate(state: State, tick: Tick) -> State:
    groups = (state.depth + GROUP - 1) // GROUP * (tick.active & _has_room(state, tick))

    def migrate_group(group: Array, state: State) -> State:
        return _migrate_group(group, state, tick._replace(active=group < groups))

    return tick.context.repeat(groups, migrate_group, state)


def grow(state: State, tick: Tick) -> State:
    def grow_all(turn: Array, state: State) -> State:
        bits = _keep(tick, tick.stream.fold(turn).bits(state.place))
        gain = jnp.where(tick.active, tick.rates.gain, 0)
        wanted = discrete.wanted_growth(state.area, _keep(tick, to_uniform(bits))[:, None], gain)
        wanted = _keep(tick, wanted.astype(jnp.int32).astype(jnp.uint16))
        free, demand = jnp.maximum(state.used, FULL) - state.used, _keep(tick, _total(wanted))
        # Shares are rounded down. The last crumbs go to one random slot, so squares fill exactly.
        crumbs = (demand > free) & (free < _CRUMBS)
        share = jnp.where(crumbs, 0, discrete.granted_share(free, demand))
        lucky = jnp.where(crumbs, (bits & 0xFF) * state.depth.astype(jnp.uint32) >> 8, NO_SLOT)
        share, lucky, free = _keep(tick, (share, lucky.astype(jnp.uint16), free))
        granted = (wanted * share[:, None]).astype(jnp.int32).astype(jnp.uint16)
        area = _keep(tick, state.area + jnp.where(state.area > 0, _put(granted, [(lucky, free)]), 0))
        return state._replace(area=area, used=jnp.where(state.used == WALL, state.used, _total(area)))

    return tick.context.repeat(tick.active & _has_room(state, tick), grow_all, state)


def _log_divisions(state: State, tick: Tick, born: Array, mother: Array, kept: Array, given: Array) -> Array:
    """Write the few squares with a division to the log. `born` is their running count."""

    def write_block(block: Array, log: Array) -> Array:
        rank = block * _LOG_BLOCK + jnp.arange(_LOG_BLOCK)
        square = jnp.searchsorted(born, rank + 1)
        line = jnp.where(rank < born[-1], state.count + rank, log.shape[0])
        mother_line, kept_area, given_area = (values.ravel()[square] for values in (mother, kept, given))
        return division_log.write(log, line, mother_line, tick.number, kept_area, given_area)

    return tick.context.repeat((born[-1] + _LOG_BLOCK - 1) // _LOG_BLOCK, write_block, state.log)


def divide(state: State, tick: Tick) -> State:
    """One random number names each square's candidate, as in migration."""
    slots_per_unit = 1 / jnp.maximum(tick.rates.candidate_chance, 1e-30)
    groups = (state.depth + _DIVISION_GROUP - 1) // _DIVISION_GROUP * tick.active

    def divide_group(turn: Array, state: State) -> State:
        # From the top down, so that few daughters land in a group that is still to come.
        group = groups - 1 - turn
        stream = tick.stream.fold(group)
        rank = (stream.fold(0).uniform(state.place) + 2.0**-25) * slots_per_unit
        slot = jnp.minimum(rank, _DIVISION_GROUP).astype(jnp.int32) + group * _DIVISION_GROUP
        slot = _keep(
            tick, jnp.where((rank < _DIVISION_GROUP) & (group >= 0), slot, NO_SLOT).astype(jnp.uint16)
        )
        area, holes = _keep(tick, (_pick(state.area, slot), _holes(state.area)))
        divides = discrete.candidate_divides(area, stream.fold(1).uniform(state.place), tick.rates)
        given = discrete.daughter_area(area, stream.fold(2).uniform(state.place), tick.rates)
        divides, given = _keep(tick, (divides.astype(jnp.uint16), given))
        given = _keep(tick, jnp.where(divides, given, 0))
        target, _ = _take_hole(holes, given > 0)
        kept, target = _keep(tick, (area - given, target))

        if state.line is None:
            births = jnp.sum(_keep(tick, (given > 0).astype(jnp.int32)))
        else:
            born = _keep(tick, jnp.cumsum(given.ravel() > 0, dtype=jnp.int32))
            births = born[-1]
            state = state._replace(
                log=_log_divisions(state, tick, born, _keep(tick, _pick(state.line, slot)), kept, given),
                line=_put(state.line, [(target, (state.count - 1 + born).reshape(given.shape))]),
                overflow=state.overflow | jnp.where(state.count + births > len(state.log), LOG_FULL, 0),
            )
        state = state._replace(
            area=_put(state.area, [(slot, kept), (target, given)]), count=state.count + births
        )
        return _note_depth(state, _largest(tick, target.astype(jnp.int16)))

    return tick.context.repeat(groups, divide_group, state)


def occupied(state: State) -> Array:
    return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)
