"""What the host reads of a replica after a chunk. Each part is one array, so that it crosses at once."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.arrays import Indices
from cellca_jax.core import census
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.step import Moment
from cellca_jax.runtime.chunk import is_near_edge
from cellca_jax.runtime.jax_engine import NEAR_EDGE, JaxEngine


class Tally(NamedTuple):
    """A CPU reduces the areas only on demand."""

    progress: Array  # int32: the tick, the occupied squares, the overflow flags, the cells; then any fault.
    sums: Array | None


def progress(engine: JaxEngine[Held], context: Context, now: Moment[Held]) -> Array:
    layout, state, fault = engine.layout(context), now.state, now.state.fault
    is_near = is_near_edge(engine.presence(now, context), context.shape)
    overflow = layout.overflow(state, context) | NEAR_EDGE * is_near
    found = [now.tick, layout.occupied(state), overflow, state.cells]
    return jnp.stack(found if fault is None else [*found, lax.bitcast_convert_type(fault, jnp.int32)])


def sums(layout: Layout[Held], context: Context, state: Held, edges: Array) -> Array:
    return context.backend.together(
        lambda: jnp.concatenate(census.sums_of(layout, state, context, edges)), lenient=True
    )


def read_sums(rows: Indices, types: int) -> census.Sums:
    """Of a batch."""
    starts = [0, *accumulate([1, 2, 2, 1, types]), None]
    return census.Sums._make(rows[:, start:end] for start, end in pairwise(starts))
