"""Events: at one moment, each cell may be taken away, or be given another type."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.bits import FOR_BECOMING, FOR_REMOVAL
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.sensing import share
from cellca_jax.model.columns import TYPE, set_at


def is_removed(event: int, cells: CellView, tick: Tick) -> Array:
    is_drawn = tick.own_uniform(FOR_REMOVAL, cells) < share(f"remove {event}", cells, tick)
    return tick.active & (cells.area > 0) & is_drawn


def with_new_types(event: int, cells: CellView, tick: Tick) -> CellView:
    """One random number picks at most one type for a cell, so each has just the chance that it is given."""
    draw, low, changed = tick.own_uniform(FOR_BECOMING, cells), jnp.float32(0), cells
    for name in tick.outline.named(f"become {event}"):
        if len(words := name.split()) < 3:  # That is their sum, which is only checked.
            continue
        high, new_type = low + share(name, cells, tick), {TYPE.name: int(words[2])}
        changes = set_at("at_switch", tick.outline.columns) | (new_type if tick.outline.types > 1 else {})
        changed, low = changed.changed(changes, tick.active & (draw >= low) & (draw < high)), high
    return changed
