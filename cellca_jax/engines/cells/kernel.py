"""A tick on a padded list of cells and a ledger of used area per square.

The list is worked through in blocks, by loops whose length follows the cell count. So the cost
follows the cells and not the padding, and one compiled shape lasts for a whole colony.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import discrete, division_log
from cellca_jax.engines.chunk import Tick
from cellca_jax.engines.discrete import FULL, WALL
from cellca_jax.model import rules

# Cells that act at the same moment. These sizes are part of what a seed means.
BLOCK = 1024
_LEAST_BLOCK, _PROBES = 16, 32
_DIVISION_BLOCK = 128
LIST_FULL = 1


class State(NamedTuple):
    square: Any  # int32[capacity]: index into the ledger.
    area: Any  # uint16[capacity]
    used: Any  # int32[window²]
    count: Any
    overflow: Any
    log: Any


def _read(array: Array, index: Array) -> Array:
    return array.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def _add(array: Array, index: Array, amount: Array) -> Array:
    return array.at[index.astype(jnp.uint32)].add(amount, mode="promise_in_bounds")


def _block(array: Array, start: Array) -> Array:
    return lax.dynamic_slice(array, (start.astype(jnp.uint32),), (BLOCK,))


def _put_block(array: Array, start: Array, block: Array) -> Array:
    return lax.dynamic_update_slice(array, block.astype(array.dtype), (start.astype(jnp.uint32),))


def _blocks(cells: Array, size: Array | int = BLOCK) -> Array:
    return lax.div(cells + (size - 1), size)


def _ledger_offset(direction: Array, window: int) -> Array:
    """`rules.MOVES` as a table in two integers, which vectorises where a lookup would not."""
    packed_x, packed_y = (
        sum((move[axis] + 1) << 2 * i for i, move in enumerate(rules.MOVES)) for axis in (0, 1)
    )
    shift = 2 * direction
    return ((packed_x >> shift) & 3) + ((packed_y >> shift) & 3) * window - (window + 1)


def _moving_together(state: State, tick: Tick) -> Array:
    """Cells that move at once get in each other's way, so a small and crowded tissue takes small blocks."""
    is_crowded = _read(state.used, state.square[:_PROBES]).sum() > 0.4 * FULL * _PROBES
    size = jnp.clip((tick.rates.block_share * state.count).astype(jnp.int32), _LEAST_BLOCK, BLOCK)
    return jnp.where(is_crowded, size, BLOCK)


def migrate(state: State, tick: Tick) -> State:
    """Let a stretch of the list try to move. It starts anywhere and wraps, so all have one chance."""
    count, keep = state.count, tick.context.keep
    movers = (tick.rates.move_chance * count + tick.stream.uniform(-1)).astype(jnp.int32) * tick.active
    first = lax.rem(tick.stream.bits(-2), count.astype(jnp.uint32)).astype(jnp.int32)
    end = jnp.minimum(first + movers, count)
    wrapped = first + movers - end
    size = _moving_together(state, tick)
    head_blocks = _blocks(end - first, size)

    def move_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        squares, used = carry
        in_head = index < head_blocks
        start = jnp.where(in_head, first + index * size, (index - head_blocks) * size)
        line = start + jnp.arange(BLOCK)
        moving = line < jnp.minimum(jnp.where(in_head, end, wrapped), start + size)
        source = keep(_block(squares, start))
        area = jnp.where(moving, _block(state.area, start), 0).astype(jnp.int32)
        direction = (tick.stream.bits(line) >> 29).astype(jnp.int32) & (tick.rates.neighbours - 1)
        target = source + jnp.where(moving, _ledger_offset(direction, tick.context.window), 0)
        area, target = keep((area, target))

        before = keep(_read(used, target))
        claim = jnp.where(rules.fits(area, before, FULL), area, 0)
        # On an open plane, a bump into the window's rim raises its entry, which the host then sees.
        bump = (area > 0) & (before >= WALL) & (tick.walls == 0)
        used = _add(used, target, claim + bump)
        after = keep(_read(used, target))
        # If the claims on a square do not all fit, one that is over half of their sum wins:
        # there is at most one such, and finding it takes no further pass.
        moves = (claim > 0) & ((after <= FULL) | (2 * claim > after - before))
        vacated = keep(jnp.where(moves, source, target))
        return _put_block(squares, start, source + target - vacated), _add(used, vacated, -claim)

    squares, used = tick.context.repeat(
        head_blocks + _blocks(wrapped, size), move_block, (state.square, state.used)
    )
    return state._replace(square=squares, used=used)


def grow(state: State, tick: Tick) -> State:
    count, keep = state.count * tick.active, tick.context.keep

    def grow_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        areas, used = carry
        start = index * BLOCK
        line = start + jnp.arange(BLOCK)
        square, area = keep((_block(state.square, start), _block(areas, start)))
        wanted = discrete.wanted_growth(area, tick.stream.uniform(line), tick.rates.gain)
        wanted = keep(jnp.where(line < count, wanted, 0).astype(jnp.int32))
        # The demand is summed in the ledger's idle upper half, so one read gives both.
        used = _add(used, square, wanted << 16)
        entry = keep(_read(used, square))
        share = discrete.granted_share(FULL - (entry & 0xFFFF), entry >> 16)
        granted = keep((wanted * share).astype(jnp.int32))
        return _put_block(areas, start, area + granted), _add(used, square, granted - (wanted << 16))

    areas, used = tick.context.repeat(_blocks(count), grow_block, (state.area, state.used))
    return state._replace(area=areas, used=used)


def divide(state: State, tick: Tick) -> State:
    """Hop from candidate to candidate by geometric gaps: exact, and 1.6% of the work of asking all."""
    capacity = state.area.size
    mothers = jnp.where(tick.active & (tick.rates.candidate_chance > 0), state.count, 0)
    log_miss = jnp.log1p(-jnp.maximum(tick.rates.candidate_chance, 1e-30))
    hop, keep = jnp.arange(_DIVISION_BLOCK), tick.context.keep

    def divide_block(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, start = carry
        stream = keep(tick.stream.fold(start))
        gap = jnp.minimum(jnp.log1p(-stream.uniform(hop)) / log_miss, 2.0**23).astype(jnp.int32)
        line = keep(start + jnp.cumsum(keep(gap + 1)) - 1)
        area, square = keep((state.area.at[line].get(mode="clip"), state.square.at[line].get(mode="clip")))
        divides = discrete.candidate_divides(area, stream.uniform(hop + _DIVISION_BLOCK), tick.rates)
        divides = keep((divides & (line < mothers)).astype(jnp.int32))
        given = keep(discrete.daughter_area(area, stream.uniform(hop + 2 * _DIVISION_BLOCK), tick.rates))
        born = keep(jnp.cumsum(divides))
        new_line = jnp.where(divides, state.count + born - 1, capacity)
        areas = state.area.at[jnp.where(divides, line, capacity)].set(area - given, mode="drop")
        count = state.count + born[-1]
        state = state._replace(
            area=areas.at[new_line].set(given, mode="drop"),
            square=state.square.at[new_line].set(square, mode="drop"),
            count=count,
            overflow=jnp.where(count > capacity - BLOCK, LIST_FULL, state.overflow),
        )
        if state.log is not None:
            log = division_log.write(state.log, new_line, line, tick.number, area - given, given)
            state = state._replace(log=log)
        return state, jnp.minimum(line[-1] + 1, mothers)

    def unfinished(carry: tuple[State, Array]) -> Array:
        return tick.context.most(carry[1] < mothers) > 0

    return lax.while_loop(unfinished, divide_block, (state, jnp.zeros_like(mothers)))[0]
