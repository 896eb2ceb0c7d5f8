"""Migration in a list of cells. The list is cut into parts, and one part moves per round."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import checks
from cellca_jax.core.areas import FULL
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.bits import FOR_PERSISTENCE
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.layouts.cells.state import BORDER, RIM, CellList, put_block, read, shown_block
from cellca_jax.core.lineage import place_of
from cellca_jax.core.processes import drift, migrate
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
    # The list may be in order of place, and those that move later find the room that others have left.
    goes_backward: Array


def plan_rounds(state: CellList, size: Array, active: Array, tick: Tick) -> Rounds:
    parts = blocks_of(state.awake, size)
    due = tick.rates.move_chance * parts
    rounds = jnp.ceil(due).astype(jnp.int32)
    bits = tick.stream.bits(-1)
    first = lax.rem(bits, parts.astype(jnp.uint32)).astype(jnp.int32)
    chance = due / jnp.maximum(rounds, 1)
    return tick.mark(Rounds(size, parts, rounds * active, first, chance, bits >> 31 == 1))


def _stretch(turn: Array, plan: Rounds, state: CellList) -> tuple[Array, Array]:
    """The first place and the end of a round. Even strides from a random start give all the same chance."""
    turn, parts, first = (value.astype(jnp.uint32) for value in (turn, plan.parts, plan.first))
    rounds = jnp.maximum(plan.rounds, 1).astype(jnp.uint32)
    # This is ⌊(turn · parts + first) / rounds⌋, in a form that stays within 32 bits.
    part = turn * (parts // rounds) + (turn * (parts % rounds) + first) // rounds
    part = jnp.minimum(part, parts - 1)
    part = jnp.where(plan.goes_backward, parts - 1 - part, part)
    start = state.first_awake + part.astype(jnp.int32) * plan.size
    return start, jnp.where(turn < plan.rounds, jnp.minimum(start + plan.size, state.cells), 0)


class _Tries(NamedTuple):
    tries: Array
    direction: Array
    drifts: Array | None  # Which of them are steps of drift.
    fault: Array | None


def _draw(cells: CellView, plan: Rounds, end: Array, tick: Tick) -> _Tries:
    """Which cells try to move, and in which direction. One number gives both."""
    bits = tick.mark(
        (tick.stream.bits(cells.counter()) >> 32 - _CHANCE_BITS) * tick.rates.neighbours.astype(jnp.uint32)
    )
    direction, eagerness = (bits >> _CHANCE_BITS).astype(jnp.int32), migrate.eagerness(cells, tick)
    drifts = fault = None
    if tick.outline.persists:
        habit = migrate.habit(cells, tick)
        persists = tick.uniform(FOR_PERSISTENCE, cells) < habit.chance
        direction = tick.mark(jnp.where(persists, habit.direction, direction))
    if tick.outline.drifts:
        drifts, axis, share, fault = drift.urge(cells, cells.counter() < end, tick)
        direction = tick.mark(jnp.where(drifts, axis + len(tick.setup.frame) * (share < 0), direction))
        eagerness = jnp.where(drifts, abs(share), 1 if eagerness is None else eagerness)
    chance = plan.chance if eagerness is None else tick.mark(plan.chance * eagerness)
    limit = (chance * 2**_CHANCE_BITS).astype(jnp.int32)
    tries = ((bits & 2**_CHANCE_BITS - 1).astype(jnp.int32) < limit) & (cells.counter() < end)
    return _Tries(tries, direction, drifts, fault)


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


class Attempts(NamedTuple):
    """Those of a round. A cell that does not try has its own square as the target."""

    start: Array
    end: Array
    source: Array
    target: Array
    area: Array  # int32: the cell's, if it would go, or 0.
    outcomes: dict[str, tuple[Array, Array]]  # Columns, if the cell moves and if it does not.
    fault: Array | None


def attempts(state: CellList, turn: Array, plan: Rounds, lanes: int, tick: Tick) -> Attempts:
    context, mark = tick.context, tick.mark
    start, end = mark(_stretch(turn, plan, state))
    cells = shown_block(state, start, lanes, context)
    source = cells.square()

    tries, direction, drifts, fault = _draw(cells, plan, end, tick)
    steps, at_random = tries, tries if drifts is None else tries & ~drifts
    if state.pinches is not None:
        steps &= read(state.pinches, source, context) >> direction & 1 == 0
    move = _move_of(direction, context)
    target = aim = mark(source + jnp.where(steps, _offset(move, context), 0))
    moved = migrate.after_move(cells, direction, move, drifts, tick)
    if context.shape.topology.wraps:
        excess = _beyond_edges(aim, tick)
        target = mark(aim - _offset(excess, context))
        moved |= {LAPS.name: cells.column(LAPS) + place_of(excess)} if LAPS.name in state.columns else {}
    goes = aim != source
    if context.outline.has_potential:
        can_go = goes & (read(state.used, target, context) + cells.area <= FULL)
        is_willing, found = migrate.is_willing(cells, move, target, can_go, drifts, tick)
        goes, fault = can_go & is_willing, checks.worse(fault, found)
    refused = cells.changed(migrate.after_refusal(tick.outline), at_random).changes
    outcomes = {name: mark((values, refused.get(name, cells.stored(name)))) for name, values in moved.items()}
    area = mark(jnp.where(goes, cells.area.astype(jnp.int32), 0))
    return Attempts(start, end, source, target, area, outcomes, fault)


class Moving(NamedTuple):
    """The parts of a state that migration changes, besides the ledger."""

    square: Array
    columns: Columns
    fault: Array | None

    @classmethod
    def of(cls, state: CellList, tick: Tick) -> "Moving":
        is_checked = checks.in_moves(tick.outline)
        names = state.columns.keys() & {HEADING.name, LAPS.name, STRAYED.name}
        return cls(
            state.square, {name: state.columns[name] for name in names}, state.fault if is_checked else None
        )

    def into(self, state: CellList, used: Array) -> CellList:
        fault = state.fault if self.fault is None else self.fault
        return state._replace(
            square=self.square, columns=state.columns | self.columns, used=used, fault=fault
        )

    def after(self, tried: Attempts, moves: Array, context: Context) -> "Moving":
        def put(values: Array, if_moved: Array, if_not: Array) -> Array:
            new = context.mark(jnp.where(moves, if_moved, if_not).astype(values.dtype))
            return put_block(values, tried.start, new)

        columns = {name: put(values, *tried.outcomes[name]) for name, values in self.columns.items()}
        square = put(self.square, tried.target, tried.source)
        return Moving(square, columns, checks.worse(self.fault, tried.fault))


def _move_at_once(state: CellList, turn: Array, plan: Rounds, lanes: int, tick: Tick) -> tuple[Moving, Array]:
    """All cells of a round claim room in the ledger. Then each gives back its old room or its claim."""
    context, backend = tick.context, tick.context.backend

    def look() -> tuple[Attempts, Array]:
        tried = attempts(state, turn, plan, lanes, tick)
        before = jnp.minimum(backend.read_at(state.used, tried.target), RIM)
        return tried, before << 16 | jnp.where(before + tried.area <= FULL, tried.area, 0)

    # Two numbers in one, since every further pass has to read them.
    tried, both = backend.apart(look)
    both = backend.pin(both)
    before, claim = both >> 16 & 0xFFFF, both & 0xFFFF
    # A bump raises the rim, which shows as an overflow.
    entered = claim if context.shape.topology.is_closed else claim + (before == RIM)
    used = backend.add_at(state.used, tried.target[:, None], entered)
    after = backend.read_at(used, tried.target)
    # If the claims on a square do not all fit, one that is over half of their sum wins:
    # there is at most one such, and finding it takes no further pass.
    moves = backend.pin(tick.mark((claim > 0) & ((after <= FULL) | (2 * claim > after - before))))
    vacated = tick.mark(jnp.where(moves, tried.source, tried.target))
    return Moving.of(state, tick).after(tried, moves, context), backend.add_at(used, vacated[:, None], -claim)


def move_all(state: CellList, tick: Tick) -> CellList:
    """With the longest part and the most rounds of any tissue within the extent."""
    context = tick.context
    lanes = max(_LEAST_PART, -(-context.extent // LEAST_PARTS))
    bound = min(context.rounds, int(-(-context.extent // _LEAST_PART) * MOST_MOVE_CHANCE) + 1)
    plan = plan_rounds(
        state, jnp.maximum(blocks_of(state.awake, tick.rates.parts), _LEAST_PART), tick.active, tick
    )

    def move_part(turn: Array, carry: tuple[Moving, Array]) -> tuple[Moving, Array]:
        return _move_at_once(carry[0].into(state, carry[1]), turn, plan, lanes, tick)

    moved, used = context.backend.repeat(plan.rounds, bound, move_part, (Moving.of(state, tick), state.used))
    return moved.into(state, used)
