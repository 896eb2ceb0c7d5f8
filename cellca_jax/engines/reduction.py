"""Observables, reduced on the device. All sums are of integers, so their order cannot matter."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.engines.census import upper_edges
from cellca_jax.engines.chunk import Moment, State
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import FULL
from cellca_jax.engines.protocol import round_up
from cellca_jax.engines.traces import may_be_result
from cellca_jax.model.geometry import Region, Wound

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

_LEAST_EDGES = 64
_AREA_BITS = 16
_IN_FRAME, _IN_WOUND = 1, 2
_ROW = 1024  # On an accelerator, this many areas are summed at a time.


@may_be_result
class Tally(NamedTuple):
    """What the host may read of a replica after a chunk. A CPU reduces the areas only on demand."""

    progress: Array  # int32[4]: the tick, the occupied squares, the overflow flags and the cells.
    areas: Array | None  # int32[5 + edges]: see `read_areas`.


@lru_cache(maxsize=64)
def edges_in_units(bins: range, a_max: float) -> NDArray[np.int32]:
    """For each size bin the first area above it, padded to a length that many runs share."""
    edges = np.full(round_up(len(bins), _LEAST_EDGES), FULL + 1, np.int32)
    edges[: len(bins)] = np.minimum(np.ceil(upper_edges(bins) * (FULL / a_max)), FULL + 1)
    return edges


class _Areas(NamedTuple, Generic[State]):
    """All areas of a replica, as something to count in."""

    engine: "JaxEngine[State]"
    state: State
    context: Context

    def fold(self, body: Callable[[Array, Array], Array], start: Array) -> Array:
        return self.engine.fold_areas(
            self.state, self.context, lambda areas, sofar: body(areas.ravel(), sofar), start
        )

    def count_up_to(self, limits: Array) -> Array:
        """How many cells are no larger than each limit."""
        # A CPU's block is short enough to count in 16 bits, at twice the speed.
        counter = jnp.int32 if self.context.accelerator else jnp.uint16

        def add(areas: Array, counts: Array) -> Array:
            # Padding wraps round to the largest number.
            return counts + (areas - 1 < limits.astype(jnp.uint16)[:, None]).sum(axis=1, dtype=counter)

        return self.fold(add, jnp.zeros(limits.size, jnp.int32))

    def of_rank(self, rank: Array) -> Array:
        """By bisection, from the highest bit down."""

        def try_bit(turn: Array, found: Array) -> Array:
            trial = found | 1 << _AREA_BITS - 1 - turn
            return jnp.where(self.count_up_to(trial[None] - 1)[0] <= rank, trial, found)

        return lax.fori_loop(0, _AREA_BITS, try_bit, jnp.int32(0))

    def next_above(self, area: Array) -> Array:
        lowest = self.fold(
            lambda areas, gap: jnp.minimum(gap, (areas - (area + 1).astype(jnp.uint16)).min()),
            jnp.uint16(FULL),
        )
        return area + 1 + lowest

    def total(self) -> Array:
        """In two digits to the base 2¹², since it needs over 32 bits."""

        def add(areas: Array, digits: Array) -> Array:
            row = math.gcd(areas.size, _ROW) if self.context.accelerator else areas.size
            sums = self.context.keep(areas.reshape(-1, row).sum(axis=1, dtype=jnp.int32))
            return digits + jnp.stack([(sums & 0xFFF).sum(), (sums >> 12).sum()]).astype(jnp.uint32)

        return self.fold(add, jnp.zeros(2, jnp.uint32)).astype(jnp.int32)


def _reduced(areas: _Areas[State], count: Array, edges: Array) -> Array:
    lower = areas.context.keep(areas.of_rank((count - 1) >> 1))
    upper = jnp.where(areas.count_up_to(lower[None])[0] > count >> 1, lower, areas.next_above(lower))
    return jnp.concatenate([jnp.stack([count, lower, upper]), areas.total(), areas.count_up_to(edges - 1)])


def read_areas(
    areas: NDArray[np.int32], bins: int
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64], NDArray[np.int32]]:
    """Counts, median and total areas in units, and cells per size bin, from the tallies of a batch."""
    count, lower, upper, low, high = areas[:, :5].astype(np.uint32).T.astype(np.float64)
    sizes = areas[:, 5 : 5 + bins].copy()
    sizes[:, 1:] -= areas[:, 5 : 4 + bins]
    return count, (lower + upper) / 2, low + 2**12 * high, sizes


def progress(engine: "JaxEngine[State]", context: Context, now: Moment[State]) -> Array:
    state = now.state
    found = [now.tick, engine.occupied(state, context), engine.overflow(state, context), engine.count(state)]
    return jnp.stack(found)


def survey_plane(region: Region, wound: Wound) -> NDArray[np.uint8]:
    """What each square of the window is to `survey`."""
    return region.around(np.where(wound.squares, _IN_WOUND, _IN_FRAME).astype(np.uint8))


def survey(engine: "JaxEngine[State]", context: Context, state: State, plane: Array) -> Array:
    """int32[1 + columns]: the empty squares of the wound, and the cells in each column of the frame."""
    counts = engine.cells_per_square(state, context)
    still_open = jnp.sum((plane == _IN_WOUND) & (counts == 0), dtype=jnp.int32)
    return jnp.concatenate([still_open[None], jnp.where(plane > 0, counts, 0).sum(axis=0)])


def areas(engine: "JaxEngine[State]", context: Context, state: State, edges: Array) -> Array:
    return context.in_one_kernel(lambda: _reduced(_Areas(engine, state, context), engine.count(state), edges))
