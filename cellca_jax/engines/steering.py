"""What a model adds to a move: whether a cell tries, and whether it wants to go where it aims."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import checks, sensing
from cellca_jax.engines.context import Tick
from cellca_jax.engines.sensing import Cells

# The streams of a tick's migration, beside the one that picks movers and directions.
FOR_EAGERNESS, FOR_PERSISTENCE, FOR_POTENTIAL = 1000, 1001, 1002


def is_steered(tick: Tick) -> bool:
    """Whether the model has more to say on a move than exclusion."""
    outline = tick.context.outline
    is_plain = outline.types == 1 and not outline.persists and not outline.has_potential
    return not (is_plain and sensing.is_always_full("migration", tick))


def eagerness(cells: Cells, tick: Tick) -> Array | None:
    """The share of `move_chance` that each cell uses. None if all use all of it."""
    speed = None if tick.rates.of_type.speed is None else cells.own(tick.rates.of_type.speed)
    if sensing.is_always_full("migration", tick):
        return speed
    share = sensing.trial_share("migration", cells, tick)
    return share if speed is None else speed * share


def uniform(purpose: int, place: Array, tick: Tick) -> Array:
    return tick.context.keep(tick.context.keep(tick.stream.fold(purpose)).uniform(place))


def is_willing(
    cells: Cells, target: Array, can_go: Array, draw: Array, tick: Tick
) -> tuple[Array, Array | None]:
    """By Metropolis' rule. With it comes the fault, if a cell that `can_go` meets no number."""
    here, there = (
        sensing.value_of("potential", some, tick) for some in (cells, cells._replace(square=lambda: target))
    )
    descent = tick.context.keep(jnp.broadcast_to(here - there, target.shape))
    is_checked = "potential" in tick.context.outline.checked
    return draw < jnp.exp(descent), checks.fault_of(
        "potential", descent, cells, can_go
    ) if is_checked else None
