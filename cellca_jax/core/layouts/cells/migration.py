"""Migration in a list of cells. The list is cut into parts, and one part moves per round."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import checks
from cellca_jax.core.areas import FULL
from cellca_jax.core.backend import Turn, blocks_of
from cellca_jax.core.bits import FOR_PERSISTENCE
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.layouts.cells.state import BORDER, RIM, Amounts, CellList, put_block, read, shown_block
from cellca_jax.core.lineage import place_of
from cellca_jax.core.processes import migrate
from cellca_jax.core.rates import LEAST_PARTS, MOST_MOVE_CHANCE
from cellca_jax.model.columns import HEADING, LAPS, STRAYED

_LEAST_PART = 16
_CHANCE_BITS = 27  # The other five name the direction.


class Rounds(NamedTuple):
    """Which cells try to move in a tick: `rounds` of the `parts`, and in those each cell by `chance`."""

    size: Array
    parts: Array
    rounds: Array
    first: Array
    chance: Array


def part_size(state: CellList, tick: Tick) -> Array:
    return jnp.maximum(blocks_of(state.cells, tick.rates.parts), _LEAST_PART)


def plan_rounds(state: CellList, size: Array, active: Array, tick: Tick) -> Rounds:
    parts = blocks_of(state.cells, size)
    due = tick.rates.move_chance * parts
    rounds = jnp.ceil(due).astype(jnp.int32)
    first = lax.rem(tick.stream.bits(-1), parts.astype(jnp.uint32)).astype(jnp.int32)
    return tick.mark(Rounds(size, parts, rounds * active, first, due / jnp.maximum(rounds, 1)))


def _stretch(turn: Array, plan: Rounds, cells: Array) -> tuple[Array, Array]:
    """The first line and the end of a round. Even strides from a random start give all the same chance."""
    turn, parts, first = (value.astype(jnp.uint32) for value in (turn, plan.parts, plan.first))
    rounds = jnp.maximum(plan.rounds, 1).astype(jnp.uint32)
    # This is ⌊(turn · parts + first) / rounds⌋, in a form that stays within 32 bits.
    part = turn * (parts // rounds) + (turn * (parts % rounds) + first) // rounds
    start = jnp.minimum(part, parts - 1).astype(jnp.int32) * plan.size
    return start, jnp.where(turn < plan.rounds, jnp.minimum(start + plan.size, cells), 0)


def _attempts(cells: CellView, plan: Rounds, tick: Tick) -> tuple[Array, Array]:
    """Which cells try to move, and in which direction. One number gives both."""
    bits = tick.mark(
        (tick.stream.bits(cells.counter()) >> 32 - _CHANCE_BITS) * tick.rates.neighbours.astype(jnp.uint32)
    )
    direction, eagerness = (bits >> _CHANCE_BITS).astype(jnp.int32), migrate.eagerness(cells, tick)
    if tick.outline.persists:
        habit = migrate.habit(cells, tick)
        persists = tick.uniform(FOR_PERSISTENCE, cells) < habit.chance
        direction = tick.mark(jnp.where(persists, habit.direction, direction))
    chance = plan.chance if eagerness is None else tick.mark(plan.chance * eagerness)
    limit = (chance * 2**_CHANCE_BITS).astype(jnp.int32)
    return (bits & 2**_CHANCE_BITS - 1).astype(jnp.int32) < limit, direction


def _move_of(direction: Array, context: Context) -> list[Array]:
    """The lattice's table of moves as bits of integers, which vectorise where a lookup would not."""

    def goes(steps: tuple[int, ...], sign: int) -> Array:
        return sum(1 << index for index, step in enumerate(steps) if step == sign) >> (direction & 31) & 1

    return [goes(steps, 1) - goes(steps, -1) for steps in zip(*context.shape.topology.moves, strict=True)]


def _offset(move: list[Array], context: Context) -> Array:
    return sum(map(jnp.multiply, move[1:], context.shape.strides[1:]), move[0])


def _beyond_edges(square: Array, tick: Tick) -> list[Array]:
    """By how many squares along each axis it has to be taken back, for it lies past a periodic edge."""
    shape = tick.context.shape

    def excess(axis: int) -> Array:
        if shape.topology.edges[axis] != "periodic":
            return jnp.int32(0)
        # See `closed_side`.
        stride, squares = shape.strides[axis], tick.setup.frame[axis]
        within = square if axis == len(shape.sides) - 1 else square & stride * shape.sides[axis] - 1
        is_before, is_after = within < BORDER * stride, within >= (BORDER + squares) * stride
        return jnp.where(is_after, squares, 0) - jnp.where(is_before, squares, 0)

    return [excess(axis) for axis in range(len(shape.sides))]


class _Claims(NamedTuple):
    start: Array
    source: Array
    target: Array
    before: Array  # The target's used area.
    claim: Array  # The cell's area if it fits there, or 0.
    outcomes: dict[str, tuple[Array, Array]]  # Columns, if the cell moves and if it does not.
    fault: Array | None


def _claim(state: CellList, turn: Array, plan: Rounds, lanes: int, tick: Tick) -> tuple[_Claims, Amounts]:
    """The claims of a round, and what they add to the ledger."""
    context, mark = tick.context, tick.mark
    start, end = mark(_stretch(turn, plan, state.cells))
    cells = shown_block(state, start, lanes, context)
    source, fault = cells.square(), None

    tries, direction = _attempts(cells, plan, tick)
    steps = tries = tries & (cells.counter() < end)
    if state.pinches is not None:
        steps &= read(state.pinches, source, context) >> direction & 1 == 0
    move = _move_of(direction, context)
    target = aim = mark(source + jnp.where(steps, _offset(move, context), 0))
    moved = migrate.after_move(cells, direction, move, tick)
    if context.shape.topology.wraps:
        excess = _beyond_edges(aim, tick)
        target = mark(aim - _offset(excess, context))
        moved |= {LAPS.name: cells.column(LAPS) + place_of(excess)} if LAPS.name in state.columns else {}
    before = read(state.used, target, context)
    goes = (aim != source) & (before + cells.area <= FULL)
    if context.outline.has_potential:
        is_willing, fault = migrate.is_willing(cells, move, target, goes, tick)
        goes &= is_willing
    refused = cells.changed(migrate.after_refusal(tick.outline), tries).changes
    outcomes = {name: mark((values, refused.get(name, cells.stored(name)))) for name, values in moved.items()}

    claim = entered = mark(jnp.where(goes, cells.area.astype(jnp.int32), 0))
    if not context.shape.topology.is_closed:
        # A bump raises the rim, which shows as an overflow.
        entered = claim + ((aim != source) & (before >= RIM))
    return _Claims(start, source, target, before, claim, outcomes, fault), Amounts(target[:, None], entered)


class _Moving(NamedTuple):
    """The parts of a state that migration changes, besides the ledger."""

    square: Array
    columns: Columns
    fault: Array | None

    @classmethod
    def of(cls, state: CellList, tick: Tick) -> "_Moving":
        is_checked = tick.outline.has_potential and "potential" in tick.outline.checked
        names = state.columns.keys() & {HEADING.name, LAPS.name, STRAYED.name}
        return cls(
            state.square, {name: state.columns[name] for name in names}, state.fault if is_checked else None
        )

    def into(self, state: CellList, used: Array) -> CellList:
        fault = state.fault if self.fault is None else self.fault
        return state._replace(
            square=self.square, columns=state.columns | self.columns, used=used, fault=fault
        )


def _settle(moving: _Moving, used: Array, claims: _Claims, context: Context) -> tuple[_Moving, Amounts]:
    """With what is given back to the ledger."""
    start, source, target, before, claim, outcomes, fault = claims
    after = read(used, target, context)
    # If the claims on a square do not all fit, one that is over half of their sum wins:
    # there is at most one such, and finding it takes no further pass.
    moves = (claim > 0) & ((after <= FULL) | (2 * claim > after - before))
    columns = {
        name: put_block(values, start, context.mark(jnp.where(moves, *outcomes[name]).astype(values.dtype)))
        for name, values in moving.columns.items()
    }
    vacated = context.mark(jnp.where(moves, source, target))
    squares = put_block(moving.square, start, context.mark(source + target - vacated))
    return _Moving(squares, columns, checks.worse(moving.fault, fault)), Amounts(vacated[:, None], -claim)


def move_parts(
    state: CellList, plan: Rounds, first: Turn | None, lanes: int, bound: int, tick: Tick
) -> CellList:
    """No part is longer than `lanes`, and there are at most `bound` rounds."""
    backend, lenient = tick.context.backend, not migrate.is_blind(tick.outline)

    def move_part(turn: Array, carry: tuple[_Moving, Array]) -> tuple[Turn, tuple[_Moving, Array]]:
        moving, used = carry
        claims, claimed = backend.together(
            lambda: backend.apart(lambda: _claim(moving.into(state, used), turn, plan, lanes, tick)), lenient
        )
        with_claims = backend.add_at(used, *claimed)

        def settle() -> tuple[_Moving, Amounts, Turn]:
            following = Turn.of(tick.mark(turn + 1), plan.rounds)
            return *_settle(moving, with_claims, claims, tick.context), following

        moved, returned, following = backend.together(settle, own_slices=True)
        return following, (moved, backend.add_at(with_claims, *returned))

    moved, used = backend.repeat_counting(
        plan.rounds, bound, move_part, (_Moving.of(state, tick), state.used), first
    )
    return moved.into(state, used)


def move_all(state: CellList, tick: Tick) -> CellList:
    """With the longest part and the most rounds of any tissue within the extent."""
    extent = tick.context.extent
    rounds = min(tick.context.rounds, int(-(-extent // _LEAST_PART) * MOST_MOVE_CHANCE) + 1)
    plan = plan_rounds(state, part_size(state, tick), tick.active, tick)
    return move_parts(state, plan, None, max(_LEAST_PART, -(-extent // LEAST_PARTS)), rounds, tick)
