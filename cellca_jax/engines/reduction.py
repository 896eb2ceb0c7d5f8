"""Observables, reduced on the device. All sums are of integers, so their order cannot matter."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.engines import density
from cellca_jax.engines.census import Census, upper_edges
from cellca_jax.engines.chunk import Moment, State, dead_of
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import FULL
from cellca_jax.engines.protocol import NEAR_EDGE, round_up
from cellca_jax.engines.sensing import Cells
from cellca_jax.engines.traces import may_be_result
from cellca_jax.model.geometry import Region, Wound
from cellca_jax.model.outline import Outline

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

_LEAST_EDGES = 64
_AREA_BITS = 16
_IN_FRAME, _IN_WOUND = 1, 2
_ROW = 1024  # On an accelerator, this many areas are summed at a time.


@may_be_result
class Tally(NamedTuple):
    """What the host may read of a replica after a chunk. A CPU reduces the areas only on demand."""

    progress: (
        Array  # int32[4]: the tick, the occupied squares, the overflow flags, the cells; then any fault.
    )
    areas: Array | None  # int32[5 + edges + …]: see `read_areas`.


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
        return self.engine.fold_cells(
            self.state, self.context, lambda cells, sofar: body(cells.area.ravel(), sofar), start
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

    def of_each_type(self) -> Array:
        types = range(self.context.outline.types)

        def add(cells: Cells, counts: Array) -> Array:
            return counts + jnp.stack([cells.are(each).sum(dtype=jnp.int32) for each in types])

        return self.engine.fold_cells(self.state, self.context, add, jnp.zeros(len(types), jnp.int32))

    def total(self) -> Array:
        """In two digits to the base 2¹², since it needs over 32 bits."""

        def add(areas: Array, digits: Array) -> Array:
            row = math.gcd(areas.size, _ROW) if self.context.accelerator else areas.size
            sums = self.context.keep(areas.reshape(-1, row).sum(axis=1, dtype=jnp.int32))
            return digits + jnp.stack([(sums & 0xFFF).sum(), (sums >> 12).sum()]).astype(jnp.uint32)

        return self.fold(add, jnp.zeros(2, jnp.uint32)).astype(jnp.int32)


def _reduced(areas: _Areas[State], count: Array, edges: Array) -> Array:
    _, state, context = areas
    lower = context.keep(areas.of_rank((count - 1) >> 1))
    upper = jnp.where(areas.count_up_to(lower[None])[0] > count >> 1, lower, areas.next_above(lower))
    parts = [jnp.stack([count, lower, upper]), areas.total(), areas.count_up_to(edges - 1)]
    if context.outline.has_fates:
        parts += [jnp.full(1, dead_of(state)), areas.of_each_type()]
    return jnp.concatenate(parts)


def read_areas(
    areas: NDArray[np.int32], occupied: list[int], a_max: NDArray[np.float64], bins: int, outline: Outline
) -> Census:
    """From the tallies of a batch."""
    count, lower, upper, low, high = areas[:, :5].astype(np.uint32).T.astype(np.float64)
    sizes = areas[:, 5 : 5 + bins].copy()
    sizes[:, 1:] -= areas[:, 5 : 4 + bins]
    dead, of_type = np.zeros_like(count), areas[:, :1]
    if outline.has_fates:
        dead, of_type = areas[:, -1 - outline.types].astype(float), areas[:, -outline.types :]
    median, unit = np.where(count > 0, (lower + upper) / 2, np.nan), a_max / FULL
    total = (low + 2**12 * high) * unit
    return Census(count, np.array(occupied) * a_max, median * unit, total, sizes, of_type.copy(), dead)


def progress(engine: "JaxEngine[State]", context: Context, now: Moment[State]) -> Array:
    state, fault = now.state, now.state.fault
    overflow = engine.overflow(state, context) | NEAR_EDGE * density.is_near_edge(now.counts, context.shape)
    found = [now.tick, engine.occupied(state, context), overflow, state.cells]
    return jnp.stack(found if fault is None else [*found, lax.bitcast_convert_type(fault, jnp.int32)])


def survey_plane(region: Region, wound: Wound) -> NDArray[np.uint8]:
    """What each square of the window is to `survey`."""
    return region.around(np.where(wound.squares, _IN_WOUND, _IN_FRAME).astype(np.uint8))


def survey(engine: "JaxEngine[State]", context: Context, state: State, plane: Array) -> Array:
    """int32[1 + columns]: the empty squares of the wound, and the cells in each column of the frame."""
    counts = engine.cells_per_square(state, context)
    still_open = jnp.sum((plane == _IN_WOUND) & (counts == 0), dtype=jnp.int32)
    return jnp.concatenate([still_open[None], jnp.where(plane > 0, counts, 0).sum(axis=0)])


def areas(engine: "JaxEngine[State]", context: Context, state: State, edges: Array) -> Array:
    return context.in_lenient_kernel(lambda: _reduced(_Areas(engine, state, context), state.cells, edges))
