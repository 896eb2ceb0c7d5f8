"""Migration in a list of cells. The list is cut into parts, and one part moves per round."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.cells.state import BLOCK, State, add, block, put_block, read
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL, LEAST_PARTS, MOST_MOVE_CHANCE, MOST_ROUNDS, WALL
from cellca_jax.model import rules

_LEAST_PART = 16
_SMALL_BLOCK = 256
# A tissue is crowded if the squares of its first cells are this full on average.
_PROBES, _CROWDED_FILL = 32, 0.4
_DIRECTION_BITS = 3


class _Rounds(NamedTuple):
    """Which cells try to move in a tick: `rounds` of the `parts`, and in those each cell by `chance`."""

    size: Array
    parts: Array
    rounds: Array
    first: Array
    chance: Array


def _part_size(state: State, tick: Tick) -> Array:
    size = jnp.maximum(blocks_of(state.cells, tick.rates.parts), _LEAST_PART)
    if tick.context.accelerator:
        return size
    # Cells that seldom meet can move in whole blocks, which is quicker.
    is_crowded = read(state.used, state.square[:_PROBES]).sum() > _CROWDED_FILL * FULL * _PROBES
    return jnp.minimum(jnp.where(is_crowded, size, state.cells), BLOCK)


def _plan(state: State, tick: Tick) -> _Rounds:
    size = tick.context.keep(_part_size(state, tick))
    parts = blocks_of(state.cells, size)
    due = tick.rates.move_chance * parts
    rounds = jnp.ceil(due).astype(jnp.int32)
    first = lax.rem(tick.stream.bits(-1), parts.astype(jnp.uint32)).astype(jnp.int32)
    return tick.context.keep(_Rounds(size, parts, rounds * tick.active, first, due / jnp.maximum(rounds, 1)))


def _ledger_offset(direction: Array, window: int) -> Array:
    """`rules.MOVES` as a table in two integers, which vectorises where a lookup would not."""
    packed_x, packed_y = (
        sum((move[axis] + 1) << 2 * i for i, move in enumerate(rules.MOVES)) for axis in (0, 1)
    )
    shift = 2 * direction
    return ((packed_x >> shift) & 3) + ((packed_y >> shift) & 3) * window - (window + 1)


def _steps(line: Array, plan: _Rounds, end: Array, tick: Tick) -> Array:
    """Where in the ledger each cell wants to go, from where it is; 0 if it stays."""
    bits = tick.stream.bits(line)
    direction = bits.astype(jnp.int32) & (tick.rates.neighbours - 1)
    limit = (plan.chance * 2 ** (32 - _DIRECTION_BITS)).astype(jnp.int32)
    tries = ((bits >> _DIRECTION_BITS).astype(jnp.int32) < limit) & (line < end)
    return jnp.where(tries, _ledger_offset(direction, tick.context.shape.window), 0)


def _exchange(used: Array, source: Array, target: Array, area: Array, tick: Tick) -> tuple[Array, Array]:
    """Claim room in the targets, and settle the claims. It returns the ledger and the cells' squares."""
    context = tick.context
    before = read(used, target)
    tries = target != source
    claim = context.keep(jnp.where(tries & rules.fits(area, before, FULL), area, 0))
    # On an open plane, a bump into the window's rim raises its entry, which shows as an overflow.
    bump = tries & (before >= WALL) & (tick.walls == 0)
    used = add(used, target, context.keep(claim + bump), context)
    after = read(used, target)
    # If the claims on a square do not all fit, one that is over half of their sum wins:
    # there is at most one such, and finding it takes no further pass.
    moves = (claim > 0) & ((after <= FULL) | (2 * claim > after - before))
    vacated = context.keep(jnp.where(moves, source, target))
    return add(used, vacated, -claim, context), source + target - vacated


def lanes_and_rounds(context: Context) -> tuple[int, int]:
    """On an accelerator: the longest part and the most rounds of a tissue within the extent."""
    parts = -(-context.extent // _LEAST_PART)
    rounds = min(MOST_ROUNDS, int(parts * MOST_MOVE_CHANCE) + 1)
    return max(_LEAST_PART, -(-context.extent // LEAST_PARTS)), rounds


def migrate(state: State, tick: Tick) -> State:
    context, plan = tick.context, _plan(state, tick)

    def in_lanes(lanes: int, rounds: Array, bound: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def move_part(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            squares, used = carry
            # Even strides from a random start give every part the same chance.
            stride = jnp.maximum(rounds, 1)
            whole, rest = lax.div(plan.parts, stride), lax.rem(plan.parts, stride)
            part = turn * whole + (turn * rest.astype(jnp.uint32) + plan.first.astype(jnp.uint32)) // stride.astype(jnp.uint32)
            start = context.keep(jnp.minimum(part.astype(jnp.int32), plan.parts - 1) * plan.size)
            end = jnp.where(turn < rounds, jnp.minimum(start + plan.size, state.cells), 0)
            source, area = context.keep((block(squares, start, lanes), block(state.area, start, lanes)))
            target = context.keep(source + _steps(start + jnp.arange(lanes), plan, end, tick))
            used, reached = _exchange(used, source, target, area.astype(jnp.int32), tick)
            return put_block(squares, start, reached), used

        return context.repeat(rounds, bound, move_part, carry)

    carry = state.square, state.used
    if context.accelerator:
        lanes, bound = lanes_and_rounds(context)
        carry = in_lanes(lanes, plan.rounds, bound, carry)
    else:
        is_small = plan.size <= _SMALL_BLOCK
        carry = in_lanes(_SMALL_BLOCK, plan.rounds * is_small, 0, carry)
        carry = in_lanes(BLOCK, plan.rounds * ~is_small, 0, carry)
    return state._replace(square=carry[0], used=carry[1])
