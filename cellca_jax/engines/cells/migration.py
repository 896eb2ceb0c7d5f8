"""Migration in a list of cells. The list is cut into parts, and one part moves per round."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.cells.state import (
    BLOCK,
    BORDER,
    PROBES,
    RIM,
    Entries,
    State,
    add,
    block,
    has_room,
    put_block,
    read,
)
from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import FULL, LEAST_PARTS, MOST_MOVE_CHANCE, MOST_ROUNDS
from cellca_jax.engines.lineage import place_of
from cellca_jax.model import rules

_LEAST_PART = 16
# A tissue is crowded if the squares of its first cells are this full on average.
_CROWDED_FILL = 0.4
_DIRECTION_BITS = 3
# Enclosed tissues are often small and crowded, so their parts are much shorter than a block.
_SHORT_BLOCK = 192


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
    is_crowded = read(state.used, state.square[:PROBES], tick.context).sum() > _CROWDED_FILL * FULL * PROBES
    return jnp.minimum(jnp.where(is_crowded, size, state.cells), BLOCK)


def _plan(state: State, tick: Tick) -> _Rounds:
    size = tick.context.keep(_part_size(state, tick))
    parts = blocks_of(state.cells, size)
    due = tick.rates.move_chance * parts
    rounds = jnp.ceil(due).astype(jnp.int32)
    first = lax.rem(tick.stream.bits(-1), parts.astype(jnp.uint32)).astype(jnp.int32)
    moves = tick.active & has_room(state, tick.context)
    return tick.context.keep(_Rounds(size, parts, rounds * moves, first, due / jnp.maximum(rounds, 1)))


def _ledger_offset(direction: Array, columns: int) -> Array:
    """`rules.MOVES` as a table in two integers, which vectorises where a lookup would not."""
    packed_x, packed_y = (
        sum((move[axis] + 1) << 2 * i for i, move in enumerate(rules.MOVES)) for axis in (0, 1)
    )
    shift = 2 * (direction & len(rules.MOVES) - 1)
    return ((packed_x >> shift) & 3) + ((packed_y >> shift) & 3) * columns - (columns + 1)


def _steps(state: State, source: Array, line: Array, plan: _Rounds, end: Array, tick: Tick) -> Array:
    """Where in the ledger each cell wants to go, from where it is; 0 if it stays."""
    bits = tick.context.keep(tick.stream.bits(line))
    direction = bits.astype(jnp.int32) & (tick.rates.neighbours - 1)
    limit = (plan.chance * 2 ** (32 - _DIRECTION_BITS)).astype(jnp.int32)
    tries = ((bits >> _DIRECTION_BITS).astype(jnp.int32) < limit) & (line < end)
    if state.pinches is not None:
        tries &= read(state.pinches, source, tick.context) >> direction & 1 == 0
    return jnp.where(tries, _ledger_offset(direction, tick.context.shape.columns), 0)


def _beyond_edges(square: Array, tick: Tick) -> tuple[Array, Array]:
    """By how many squares in x and in y each has to be taken back, for it lies past a periodic edge."""
    columns, (along_x, along_y) = tick.context.shape.columns, tick.context.shape.topology.edges

    def excess(value: Array, unit: int, squares: Array) -> Array:
        is_before, is_after = value < BORDER * unit, value >= (BORDER + squares) * unit
        return jnp.where(is_after, squares, 0) - jnp.where(is_before, squares, 0)

    # With a periodic x, the columns are a power of two.
    x = excess(square & columns - 1, 1, tick.frame.columns) if along_x == "periodic" else jnp.int32(0)
    return x, excess(square, columns, tick.frame.rows) if along_y == "periodic" else jnp.int32(0)


class _Claims(NamedTuple):
    start: Array
    source: Array
    target: Array
    before: Array  # The target's used area.
    claim: Array  # The cell's area if it fits there, or 0.
    lap: Array | None  # What the move would add to the cell's laps.


def _stretch(turn: Array, plan: _Rounds, cells: Array) -> tuple[Array, Array]:
    """The first line and the end of a round. Even strides from a random start give all the same chance."""
    turn, parts, first = (value.astype(jnp.uint32) for value in (turn, plan.parts, plan.first))
    rounds = jnp.maximum(plan.rounds, 1).astype(jnp.uint32)
    # This is ⌊(turn · parts + first) / rounds⌋, in a form that stays within 32 bits.
    part = turn * (parts // rounds) + (turn * (parts % rounds) + first) // rounds
    start = jnp.minimum(part, parts - 1).astype(jnp.int32) * plan.size
    return start, jnp.where(turn < plan.rounds, jnp.minimum(start + plan.size, cells), 0)


def _claim(state: State, turn: Array, plan: _Rounds, lanes: int, tick: Tick) -> tuple[_Claims, Entries]:
    """The claims of a round, and what they add to the ledger."""
    keep = tick.context.keep
    start, end = keep(_stretch(turn, plan, state.cells))
    source, area = keep((block(state.square, start, lanes), block(state.area, start, lanes)))
    shape, lap = tick.context.shape, None
    aim = target = keep(source + _steps(state, source, start + jnp.arange(lanes), plan, end, tick))
    if shape.topology.wraps:
        x, y = _beyond_edges(aim, tick)
        target, lap = keep(aim - x - y * shape.columns), None if state.laps is None else keep(place_of(x, y))
    before, tries = read(state.used, target, tick.context), aim != source
    claim = entered = keep(jnp.where(tries & rules.fits(area, before, FULL), area.astype(jnp.int32), 0))
    if not shape.topology.is_closed:
        entered = claim + (tries & (before >= RIM))  # A bump raises the rim, which shows as an overflow.
    return _Claims(start, source, target, before, claim, lap), Entries(target[:, None], entered)


def _settle(state: State, claims: _Claims, context: Context) -> tuple[Array, Array | None, Entries]:
    """The lists of squares and of laps, and what is given back to the ledger."""
    start, source, target, before, claim, lap = claims
    after, laps = read(state.used, target, context), state.laps
    # If the claims on a square do not all fit, one that is over half of their sum wins:
    # there is at most one such, and finding it takes no further pass.
    moves = (claim > 0) & ((after <= FULL) | (2 * claim > after - before))
    if laps is not None and lap is not None:
        laps = put_block(laps, start, context.keep(block(laps, start, lap.size) + jnp.where(moves, lap, 0)))
    vacated = context.keep(jnp.where(moves, source, target))
    squares = put_block(state.square, start, context.keep(source + target - vacated))
    return squares, laps, Entries(vacated[:, None], -claim)


def lanes_and_rounds(context: Context) -> tuple[int, int]:
    """On an accelerator: the longest part and the most rounds of a tissue within the extent."""
    parts = -(-context.extent // _LEAST_PART)
    rounds = min(MOST_ROUNDS, int(parts * MOST_MOVE_CHANCE) + 1)
    return max(_LEAST_PART, -(-context.extent // LEAST_PARTS)), rounds


class _Moving(NamedTuple):
    """The parts of a state that migration changes."""

    square: Array
    used: Array
    laps: Array | None


def _move_parts(state: State, plan: _Rounds, lanes: int, bound: int, tick: Tick) -> State:
    context = tick.context

    def move_part(turn: Array, carry: _Moving) -> tuple[Array, _Moving]:
        now = state._replace(square=carry.square, used=carry.used, laps=carry.laps)
        claims, claimed = context.in_one_kernel(lambda: _claim(now, turn, plan, lanes, tick))
        now = now._replace(used=add(now.used, claimed, context))

        def settle() -> tuple[Array, Array | None, Entries, Array]:
            return *_settle(now, claims, context), turn + 1

        # Under vmap each replica writes its own stretch, which is a scatter.
        squares, laps, returned, following = context.in_one_kernel(settle) if context.width == 1 else settle()
        return following, _Moving(squares, add(now.used, returned, context), laps)

    moved = context.repeat_counting(
        plan.rounds, bound, move_part, _Moving(state.square, state.used, state.laps)
    )
    return state._replace(square=moved.square, used=moved.used, laps=moved.laps)


def migrate(state: State, tick: Tick) -> State:
    context = tick.context
    if context.accelerator or not context.shape.topology.is_closed:
        plan = context.in_one_kernel(lambda: _plan(state, tick))
        lanes, bound = lanes_and_rounds(context) if context.accelerator else (BLOCK, 0)
        return _move_parts(state, plan, lanes, bound, tick)

    def short_or_long() -> tuple[_Rounds, Array]:
        plan = _plan(state, tick)
        short = plan.rounds * (plan.size <= _SHORT_BLOCK)
        return plan._replace(rounds=plan.rounds - short), short

    plan, short = context.in_one_kernel(short_or_long)
    state = _move_parts(state, plan._replace(rounds=short), _SHORT_BLOCK, 0, tick)
    return _move_parts(state, plan, BLOCK, 0, tick)
