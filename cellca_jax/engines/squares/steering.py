"""Which of the cells that a lane offers take the offer, where a model has more to say than the paper's."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import sensing, steering
from cellca_jax.engines.context import Tick
from cellca_jax.engines.discrete import WALL
from cellca_jax.engines.sensing import Cells
from cellca_jax.engines.squares.seams import Move
from cellca_jax.engines.squares.tiles import tiling
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.traits import heading_of


def offer_rate(behaviour: Behaviour) -> float:
    """Every direction is offered as often as a persistent cell wants her own."""

    def for_heading(own: Parameters) -> float:
        return 1 + own.persistence * (own.neighbours - 1)

    return behaviour.fastest.migration_rate * behaviour.most(for_heading)


class Decision(NamedTuple):
    tries: Array
    goes: Array  # If there is room.
    fault: Array | None


def _share_of_direction(cells: Cells, direction: Array, tick: Tick) -> Array:
    assert cells.traits is not None and tick.rates.of_type.persistence is not None
    others, heading = (
        tick.rates.neighbours.astype(jnp.float32) - 1,
        heading_of(cells.traits.astype(jnp.int32)),
    )
    persistence = jnp.where(heading < 0, 0, cells.own(tick.rates.of_type.persistence))
    wanted = 1 + persistence * jnp.where(heading == direction, others, -1)
    return wanted / (1 + tick.rates.of_type.persistence.max() * others)


def _target(square: Array, move: Move, tick: Tick) -> tuple[Array, Array]:
    """The square that a move leads to, and whether it lies within the window."""
    shape = tick.context.shape
    y, x = (index.astype(jnp.int32) for index in divmod(square.astype(jnp.uint32), jnp.uint32(shape.columns)))
    x, y = (
        jnp.mod(index + step, side) if edge == "periodic" else index + step
        for index, step, side, edge in zip((x, y), move, shape[:2], shape.topology.edges, strict=True)
    )
    is_inside = (x >= 0) & (x < shape.columns) & (y >= 0) & (y < shape.rows)
    return tick.context.keep((jnp.where(is_inside, y * shape.columns + x, 0), is_inside))


def decide(cells: Cells, place: Array, direction: Array, move: Move, used: Array, tick: Tick) -> Decision:
    """`tick` has a stream for this lane alone."""
    outline, chance = tick.context.outline, steering.eagerness(cells, tick)
    if outline.persists:
        chance = _share_of_direction(cells, direction, tick) * (1 if chance is None else chance)
    tries = cells.area > 0
    if chance is not None:
        tries = tick.context.keep(tries & (steering.uniform(steering.FOR_EAGERNESS, place, tick) < chance))
    if not outline.has_potential:
        return Decision(tries, tries, None)
    target, can_go = _target(cells.square(), move, tick)
    if "potential" in outline.checked:
        can_go &= sensing.in_window(used, target + tiling(tick.context).margin) < WALL
    draw = steering.uniform(steering.FOR_POTENTIAL, place, tick)
    is_willing, fault = steering.is_willing(cells, target, tries & can_go, draw, tick)
    return Decision(tries, tries & is_willing, fault)
