"""Observables, reduced on the device. All sums are of integers, so their order cannot matter."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.engines.census import upper_edges
from cellca_jax.engines.chunk import Moment, State
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import FULL
from cellca_jax.engines.protocol import round_up

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

# The histogram of all 16-bit areas is a square table, with the high byte as its row.
_SIDE = 256
_LEAST_EDGES = 64


class Tally(NamedTuple):
    """What the host may read of a replica after a chunk."""

    progress: Array  # int32[3]: the tick, the occupied squares and the overflow flags.
    areas: Array  # int32[7 + edges]: see `read_areas`.


@lru_cache(maxsize=64)
def edges_in_units(bins: range, a_max: float) -> NDArray[np.int32]:
    """For each size bin the first area above it, padded to a length that many runs share."""
    edges = np.full(round_up(len(bins), _LEAST_EDGES), FULL + 1, np.int32)
    edges[: len(bins)] = np.minimum(np.ceil(upper_edges(bins) * (FULL / a_max)), FULL + 1)
    return edges


def _histogram(engine: "JaxEngine[State]", state: State, context: Context) -> Array:
    def add(areas: Array, table: Array) -> Array:
        index = areas.ravel().astype(jnp.int32)
        if context.on_cpu:
            # Padding is spread over the unused top of the table, or each add would wait for the last.
            spare = FULL + 1 + (jnp.arange(index.size) & (_SIDE - 1))
            return table.at[context.keep(jnp.where(index > 0, index, spare)).astype(jnp.uint32)].add(
                1, mode="promise_in_bounds"
            )
        return table.at[jnp.where(index > 0, index, table.size).astype(jnp.uint32)].add(1, mode="drop")

    table = engine.fold_areas(state, context, add, jnp.zeros(_SIDE**2, jnp.int32))
    return lax.dynamic_update_slice(table, jnp.zeros(_SIDE, jnp.int32), (FULL + 1,)).reshape(_SIDE, _SIDE)


def _areas(table: Array, edges: Array, context: Context) -> Array:
    byte = jnp.arange(_SIDE)
    in_row, in_column = context.keep((table.sum(axis=1), table.sum(axis=0)))
    before_row = context.keep(jnp.where(byte < byte[:, None], in_row, 0).sum(axis=1))
    count = in_row.sum()

    ranks = jnp.stack([(count - 1) >> 1, count >> 1])
    row = context.keep((before_row <= ranks[:, None]).sum(axis=1) - 1)
    within = context.keep(before_row[row, None] + jnp.cumsum(context.keep(table[row]), axis=1))
    middles = row * _SIDE + (within <= ranks[:, None]).sum(axis=1)

    # The total is 256 · Σ row + Σ column. It needs over 32 bits, so counts are split in halves.
    weighted = jnp.stack([in_row & 0xFFF, in_row >> 12, in_column & 0xFFF, in_column >> 12]) @ byte
    rows = context.keep(table[edges // _SIDE])
    below = before_row[edges // _SIDE] + jnp.where(byte < edges[:, None] % _SIDE, rows, 0).sum(axis=1)
    return jnp.concatenate([count[None], middles, weighted, below])


def read_areas(
    areas: NDArray[np.int32], bins: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64], NDArray[np.int32]]:
    """Counts, median and total areas in units, and cells per size bin, from the tallies of a batch."""
    count, low, high, row_low, row_high, column_low, column_high = areas[:, :7].T.astype(np.float64)
    total = _SIDE * (row_low + 2**12 * row_high) + column_low + 2**12 * column_high
    return count, (low + high) / 2, total, np.diff(areas[:, 7 : 7 + bins], prepend=np.int32(0))


def tally(engine: "JaxEngine[State]", context: Context, now: Moment[State], edges: Array) -> Tally:
    progress = [now.tick, engine.occupied(now.state, context), engine.overflow(now.state, context)]
    table = context.keep(_histogram(engine, now.state, context))
    return Tally(jnp.stack(progress).astype(jnp.int32), _areas(table, edges, context))
