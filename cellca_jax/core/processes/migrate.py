"""Migration: at the rate μ = v_max / √a_max, a cell picks a neighbouring square, and goes there if it fits.

A layout offers moves at the rate of the fastest cells, and tests whether they fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import checks, maps
from cellca_jax.core.bits import FOR_POTENTIAL
from cellca_jax.core.context import CellView, Columns, Tick
from cellca_jax.core.sensing import share, value_of
from cellca_jax.model.columns import HEADING, NOTHING
from cellca_jax.model.outline import Outline


def is_blind(outline: Outline) -> bool:
    """Whether every cell takes every move that it is offered, as in the paper."""
    is_steered = outline.types > 1 or outline.persists or outline.has_potential or outline.drifts
    return outline.is_always_full("migration") and not is_steered


def eagerness(cells: CellView, tick: Tick) -> Array | None:
    """The share of the offered moves that each cell tries. None if all try all."""
    found = None if tick.outline.is_always_full("migration") else share("migration", cells, tick)
    if tick.outline.types == 1:
        return found
    v_max = tick.of_types("v_max")
    speed = cells.own(tick.mark(v_max / jnp.maximum(v_max.max(), 1e-30)))
    return speed if found is None else speed * found


class Habit(NamedTuple):
    """By this chance a cell tries this direction. Otherwise it picks one at random."""

    chance: Array
    direction: Array


def habit(cells: CellView, tick: Tick) -> Habit:
    """A persistent cell tends to repeat its last move."""
    heading = cells.column(HEADING).astype(jnp.int32)
    return Habit(jnp.where(heading == NOTHING, 0, tick.value("persistence", cells)), heading)


def is_willing(
    cells: CellView, move: Sequence[Array], target: Array, can_go: Array, drifts: Array | None, tick: Tick
) -> tuple[Array, Array | None]:
    """A cell always goes down a potential, and up by the chance exp(−rise). Drift ignores it.

    With that comes the fault, if a cell that `can_go` meets no number.
    """
    there = cells._replace(square=lambda: target, ahead=move)
    descent = value_of("potential", cells, tick) - value_of("potential", there, tick)
    descent = tick.mark(jnp.broadcast_to(descent, target.shape))
    descent = descent if drifts is None else jnp.where(drifts, 0, descent)
    is_checked = "potential" in tick.outline.checked
    fault = checks.fault_of("potential", descent, cells, can_go, tick) if is_checked else None
    return tick.uniform(FOR_POTENTIAL, cells) < jnp.exp(descent), fault


def after_move(
    cells: CellView, direction: Array, move: Sequence[Array], drifts: Array | None, tick: Tick
) -> Columns:
    """A step of drift leaves the heading alone."""
    changes = maps.after_move(cells, move, tick)
    if tick.outline.persists:
        changes[HEADING.name] = (
            direction if drifts is None else jnp.where(drifts, cells.column(HEADING), direction)
        )
    return changes


def after_refusal(outline: Outline) -> dict[str, float]:
    """A cell that has tried in vain forgets its heading."""
    return {HEADING.name: NOTHING} if outline.persists else {}
