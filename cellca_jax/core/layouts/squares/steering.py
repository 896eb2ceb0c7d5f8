"""Which of the cells that a lane offers take the offer, where a model has more to say than the paper's."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import checks
from cellca_jax.core.areas import WALL
from cellca_jax.core.bits import FOR_EAGERNESS
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.layouts.squares.seams import Shift
from cellca_jax.core.layouts.squares.tiles import tiling
from cellca_jax.core.maps import in_window
from cellca_jax.core.processes import drift, migrate


class Decision(NamedTuple):
    tries: Array  # A random move.
    goes: Array  # If there is room.
    drifts: Array | None
    fault: Array | None


def _share_of_direction(cells: CellView, direction: Array, tick: Tick) -> Array:
    """Every direction is offered as often as the most persistent cell wants its own."""
    others, habit = tick.rates.neighbours.astype(jnp.float32) - 1, migrate.habit(cells, tick)
    wanted = 1 + habit.chance * jnp.where(habit.direction == direction, others, -1)
    return wanted / (1 + tick.of_types("persistence").max() * others)


def _target(square: Array, move: Shift, tick: Tick) -> tuple[Array, Array]:
    """The square that a move leads to, and whether it lies within the window."""
    shape = tick.context.shape
    y, x = (
        index.astype(jnp.int32) for index in divmod(square.astype(jnp.uint32), jnp.uint32(shape.sides[0]))
    )
    x, y = (
        jnp.mod(index + step, side) if edge == "periodic" else index + step
        for index, step, side, edge in zip((x, y), move, shape.sides, shape.topology.edges, strict=True)
    )
    is_inside = (x >= 0) & (x < shape.sides[0]) & (y >= 0) & (y < shape.sides[1])
    return tick.mark((jnp.where(is_inside, y * shape.sides[0] + x, 0), is_inside))


def decide(cells: CellView, direction: Array, move: Shift, used: Array, tick: Tick) -> Decision:
    """`tick` has a stream for this lane alone."""
    outline, chance = tick.outline, migrate.eagerness(cells, tick)
    if outline.persists:
        chance = _share_of_direction(cells, direction, tick) * (1 if chance is None else chance)
    tries, drifts, fault = cells.area > 0, None, None
    if outline.drifts:
        drifts, _, share, fault = drift.urge(cells, tick.active, tick, (move.x == 0).astype(jnp.int32))
        sign = jnp.where(move.x * move.y == 0, move.x + move.y, 0)
        chance = jnp.where(drifts, share * sign, 1 if chance is None else chance)
    if chance is not None:
        tries = tick.mark(tries & (tick.uniform(FOR_EAGERNESS, cells) < chance))
    at_random = tries if drifts is None else tries & ~drifts
    if not outline.has_potential:
        return Decision(at_random, tries, drifts, fault)
    target, can_go = _target(cells.square(), move, tick)
    if "potential" in outline.checked:
        can_go &= in_window(used, target + tiling(tick.context).margin) < WALL
    is_willing, found = migrate.is_willing(cells, move, target, tries & can_go, drifts, tick)
    return Decision(at_random, tries & is_willing, drifts, checks.worse(fault, found))
