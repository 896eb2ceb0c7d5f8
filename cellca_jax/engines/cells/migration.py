"""Migration in a list of cells. The list is cut into parts, and one part moves per round."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import checks, steering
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
    listed_block,
    put_block,
    read,
    shown,
)
from cellca_jax.engines.context import Context, Tick, Turn, blocks_of
from cellca_jax.engines.discrete import FULL, LEAST_PARTS, MOST_MOVE_CHANCE, MOST_ROUNDS
from cellca_jax.engines.lineage import place_of
from cellca_jax.engines.sensing import Cells
from cellca_jax.model import rules
from cellca_jax.model.outline import Outline
from cellca_jax.model.traits import heading_of, with_heading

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
    is_crowded = (
        read(state.used, state.listed.square[:PROBES], tick.context).sum() > _CROWDED_FILL * FULL * PROBES
    )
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


def _attempts(cells: Cells, place: Array, plan: _Rounds, tick: Tick) -> tuple[Array, Array]:
    """Which cells try to move, and in which of `rules.MOVES`."""
    bits, eagerness = tick.context.keep(tick.stream.bits(place)), steering.eagerness(cells, tick)
    direction = bits.astype(jnp.int32) & (tick.rates.neighbours - 1)
    if tick.context.outline.persists and cells.traits is not None:
        heading, persistence = (
            heading_of(cells.traits.astype(jnp.int32)),
            cells.own(tick.rates.of_type.persistence),
        )
        persists = (steering.uniform(steering.FOR_PERSISTENCE, place, tick) < persistence) & (heading >= 0)
        direction = tick.context.keep(jnp.where(persists, heading, direction))
    chance = plan.chance if eagerness is None else tick.context.keep(plan.chance * eagerness)
    limit = (chance * 2 ** (32 - _DIRECTION_BITS)).astype(jnp.int32)
    return (bits >> _DIRECTION_BITS).astype(jnp.int32) < limit, direction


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
    traits: tuple[Array, Array] | None  # Of persistent cells, if they move and if they don't.
    fault: Array | None


def _stretch(turn: Array, plan: _Rounds, cells: Array) -> tuple[Array, Array]:
    """The first line and the end of a round. Even strides from a random start give all the same chance."""
    turn, parts, first = (value.astype(jnp.uint32) for value in (turn, plan.parts, plan.first))
    rounds = jnp.maximum(plan.rounds, 1).astype(jnp.uint32)
    # This is ⌊(turn · parts + first) / rounds⌋, in a form that stays within 32 bits.
    part = turn * (parts // rounds) + (turn * (parts % rounds) + first) // rounds
    start = jnp.minimum(part, parts - 1).astype(jnp.int32) * plan.size
    return start, jnp.where(turn < plan.rounds, jnp.minimum(start + plan.size, cells), 0)


def _wrapped(aim: Array, state: State, tick: Tick) -> tuple[Array, Array | None]:
    """The square that each aim comes to, and what that adds to a tracked cell's laps."""
    shape, keep = tick.context.shape, tick.context.keep
    if not shape.topology.wraps:
        return aim, None
    x, y = _beyond_edges(aim, tick)
    return keep(aim - x - y * shape.columns), None if state.listed.laps is None else keep(place_of(x, y))


def _claim(state: State, turn: Array, plan: _Rounds, lanes: int, tick: Tick) -> tuple[_Claims, Entries]:
    """The claims of a round, and what they add to the ledger."""
    context, keep = tick.context, tick.context.keep
    start, end = keep(_stretch(turn, plan, state.cells))
    place, listed = start + jnp.arange(lanes), listed_block(state.listed, start, lanes, keep)
    cells, source, traits, fault = shown(listed, state.used, context), listed.square, None, None

    tries, direction = _attempts(cells, place, plan, tick)
    steps = tries = tries & (place < end)
    if state.pinches is not None:
        steps &= read(state.pinches, source, context) >> direction & 1 == 0
    aim = keep(source + jnp.where(steps, _ledger_offset(direction, context.shape.columns), 0))
    target, lap = _wrapped(aim, state, tick)
    before = read(state.used, target, context)
    goes = (aim != source) & (before + listed.area <= FULL)
    if context.outline.has_potential:
        draw = steering.uniform(steering.FOR_POTENTIAL, place, tick)
        is_willing, fault = steering.is_willing(cells, target, goes, draw, tick)
        goes &= is_willing
    if context.outline.persists and listed.traits is not None:
        own = listed.traits.astype(jnp.int32)
        traits = keep((with_heading(own, direction), jnp.where(tries, with_heading(own, -1), own)))

    claim = entered = keep(jnp.where(goes, listed.area.astype(jnp.int32), 0))
    if not context.shape.topology.is_closed:
        # A bump raises the rim, which shows as an overflow.
        entered = claim + ((aim != source) & (before >= RIM))
    return _Claims(start, source, target, before, claim, lap, traits, fault), Entries(
        target[:, None], entered
    )


class _Moving(NamedTuple):
    """The parts of a state that migration changes, besides the ledger."""

    square: Array
    laps: Array | None
    traits: Array | None
    fault: Array | None

    @classmethod
    def of(cls, state: State, outline: Outline) -> "_Moving":
        is_checked = outline.has_potential and "potential" in outline.checked
        traits, fault = state.listed.traits if outline.persists else None, state.fault if is_checked else None
        return cls(state.listed.square, state.listed.laps, traits, fault)

    def into(self, state: State, used: Array) -> State:
        traits = state.listed.traits if self.traits is None else self.traits
        listed = state.listed._replace(square=self.square, laps=self.laps, traits=traits)
        return state._replace(
            listed=listed, used=used, fault=state.fault if self.fault is None else self.fault
        )


def _settle(moving: _Moving, used: Array, claims: _Claims, context: Context) -> tuple[_Moving, Entries]:
    """With what is given back to the ledger."""
    start, source, target, before, claim, lap, *_ = claims
    after, laps, traits = read(used, target, context), moving.laps, moving.traits
    # If the claims on a square do not all fit, one that is over half of their sum wins:
    # there is at most one such, and finding it takes no further pass.
    moves = (claim > 0) & ((after <= FULL) | (2 * claim > after - before))
    if laps is not None and lap is not None:
        laps = put_block(laps, start, context.keep(block(laps, start, lap.size) + jnp.where(moves, lap, 0)))
    if traits is not None and claims.traits is not None:
        traits = put_block(traits, start, context.keep(jnp.where(moves, *claims.traits).astype(traits.dtype)))
    vacated = context.keep(jnp.where(moves, source, target))
    squares = put_block(moving.square, start, context.keep(source + target - vacated))
    moved = _Moving(squares, laps, traits, checks.worse(moving.fault, claims.fault))
    return moved, Entries(vacated[:, None], -claim)


def lanes_and_rounds(context: Context) -> tuple[int, int]:
    """On an accelerator: the longest part and the most rounds of a tissue within the extent."""
    parts = -(-context.extent // _LEAST_PART)
    rounds = min(MOST_ROUNDS, int(parts * MOST_MOVE_CHANCE) + 1)
    return max(_LEAST_PART, -(-context.extent // LEAST_PARTS)), rounds


def _move_parts(state: State, plan: _Rounds, first: Turn, lanes: int, bound: int, tick: Tick) -> State:
    context = tick.context
    in_kernel = (
        context.in_lenient_kernel
        if steering.is_steered(tick) or context.outline.has_traits
        else context.in_one_kernel
    )

    def move_part(turn: Array, carry: tuple[_Moving, Array]) -> tuple[Turn, tuple[_Moving, Array]]:
        moving, used = carry
        claims, claimed = in_kernel(lambda: _claim(moving.into(state, used), turn, plan, lanes, tick))
        with_claims = add(used, claimed, context)

        def settle() -> tuple[_Moving, Entries, Turn]:
            return *_settle(moving, with_claims, claims, context), Turn.of(
                context.keep(turn + 1), plan.rounds
            )

        # Under vmap each replica writes its own stretch, which is a scatter.
        moved, returned, following = context.in_one_kernel(settle) if context.width == 1 else settle()
        return following, (moved, add(with_claims, returned, context))

    start = _Moving.of(state, context.outline), state.used
    moved, used = context.repeat_counting(plan.rounds, bound, move_part, start, first)
    return moved.into(state, used)


def migrate(state: State, tick: Tick) -> State:
    context = tick.context
    lengths, bound = [BLOCK], 0
    if context.accelerator:
        lengths[0], bound = lanes_and_rounds(context)
    elif context.shape.topology.is_closed:
        lengths = [_SHORT_BLOCK, BLOCK]

    def plan() -> tuple[_Rounds, list[tuple[Array, Turn]]]:
        """All rounds go to the shortest length that holds a part."""
        whole = _plan(state, tick)
        short = whole.rounds * (whole.size <= _SHORT_BLOCK)
        rounds = [short, whole.rounds - short] if lengths[1:] else [whole.rounds]
        return whole, [(count, Turn.of(0, count)) for count in rounds]

    whole, loops = context.in_one_kernel(plan)
    for lanes, (rounds, first) in zip(lengths, loops, strict=True):
        state = _move_parts(state, whole._replace(rounds=rounds), first, lanes, bound, tick)
    return state
