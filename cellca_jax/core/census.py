"""Observables, reduced where the cells are. All sums are of integers, so their order cannot matter."""

import math
from collections.abc import Callable
from functools import lru_cache
from types import ModuleType
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices
from cellca_jax.core.areas import FULL
from cellca_jax.core.context import CellView, Context
from cellca_jax.core.layouts.base import Held, Layout, dead_of
from cellca_jax.core.window import round_up
from cellca_jax.model.lattice import Lattice, Region, Wound
from cellca_jax.model.observables import Census, Survey, upper_edges

_LEAST_EDGES = 64
_AREA_BITS = 16
_IN_FRAME, _IN_WOUND = 1, 2
_SHORT_BLOCK, _ROW = 2**15, 1024  # The areas of a longer block are summed a row at a time.


class Sums(NamedTuple):
    """Areas are in units. Each has a last axis."""

    cells: Array
    middle: Array  # The two areas around the median.
    total: Array  # In two digits to the base 2¹², since it needs over 32 bits.
    dead: Array
    of_type: Array
    below_edges: Array


@lru_cache(maxsize=64)
def edges_in_units(bins: range, full_size: float) -> Indices:
    """For each size bin the first area above it, padded to a length that many runs share."""
    edges = np.full(round_up(len(bins), _LEAST_EDGES), FULL + 1, np.int32)
    edges[: len(bins)] = np.minimum(np.ceil(upper_edges(bins) * (FULL / full_size)), FULL + 1)
    return edges


class _Areas(NamedTuple, Generic[Held]):
    """All areas of a replica, as something to count in."""

    layout: Layout[Held]
    state: Held
    context: Context

    def fold(self, body: Callable[[Array, Array], Array], start: Array) -> Array:
        return self.layout.fold(
            self.state, self.context, lambda cells, sofar: body(cells.area.ravel(), sofar), start
        )

    def count_up_to(self, limits: Array) -> Array:
        """How many cells are no larger than each limit."""

        def add(areas: Array, counts: Array) -> Array:
            counter = jnp.uint16 if areas.size <= _SHORT_BLOCK else jnp.int32
            areas = self.context.mark(areas) if limits.size > 1 else areas
            # Padding wraps round to the largest number.
            return counts + (areas - 1 < limits.astype(jnp.uint16)[:, None]).sum(axis=1, dtype=counter)

        return self.fold(add, jnp.zeros(limits.size, jnp.int32))

    def of_rank(self, rank: Array) -> Array:
        """By bisection, from the highest bit down."""

        def try_bit(turn: Array, found: Array) -> Array:
            trial = found | 1 << _AREA_BITS - 1 - turn
            return jnp.where(self.count_up_to(trial[None] - 1)[0] <= rank, trial, found)

        return lax.fori_loop(0, _AREA_BITS, try_bit, self.context.backend.tied(jnp.int32(0)))

    def next_above(self, area: Array) -> Array:
        lowest = self.fold(
            lambda areas, gap: jnp.minimum(gap, (areas - (area + 1).astype(jnp.uint16)).min()),
            jnp.uint16(FULL),
        )
        return area + 1 + lowest

    def of_each_type(self) -> Array:
        types = range(self.context.outline.types)

        def add(cells: CellView, counts: Array) -> Array:
            return counts + jnp.stack([cells.are(each).sum(dtype=jnp.int32) for each in types])

        if len(types) == 1:
            return self.state.cells[None]
        return self.layout.fold(self.state, self.context, add, jnp.zeros(len(types), jnp.int32))

    def total(self) -> Array:
        def add(areas: Array, digits: Array) -> Array:
            row = areas.size if areas.size <= _SHORT_BLOCK else math.gcd(areas.size, _ROW)
            sums = self.context.mark(areas.reshape(-1, row).sum(axis=1, dtype=jnp.int32))
            return digits + jnp.stack([(sums & 0xFFF).sum(), (sums >> 12).sum()]).astype(jnp.uint32)

        return self.fold(add, jnp.zeros(2, jnp.uint32)).astype(jnp.int32)


def sums_of(layout: Layout[Held], state: Held, context: Context, edges: Array) -> Sums:
    areas, count = _Areas(layout, state, context), state.cells
    lower = context.mark(areas.of_rank((count - 1) >> 1))
    upper = jnp.where(areas.count_up_to(lower[None])[0] > count >> 1, lower, areas.next_above(lower))
    dead, below_edges = jnp.full(1, dead_of(state), jnp.int32), areas.count_up_to(edges - 1)
    return Sums(
        count[None], jnp.stack([lower, upper]), areas.total(), dead, areas.of_each_type(), below_edges
    )


def census_of(sums: Sums, occupied: Floats, full_size: Floats | float, bins: int, xp: ModuleType) -> Census:
    """For a replica or a batch, in `numpy` or `jax.numpy`."""
    count, unit, digits = sums.cells[..., 0] * 1.0, full_size / FULL, sums.total.astype(np.uint32) * 1.0
    median = xp.where(count > 0, sums.middle.sum(axis=-1) / 2, np.nan)
    total = (digits[..., 0] + 2**12 * digits[..., 1]) * unit
    sizes = xp.diff(sums.below_edges[..., :bins], prepend=np.int32(0))
    return Census._make(
        [count, occupied * full_size, median * unit, total, sizes, sums.of_type, sums.dead[..., 0] * 1.0]
    )


def survey_plane(region: Region, wound: Wound) -> NDArray[np.uint8]:
    """What each square of the window is to `survey`."""
    return region.around(np.where(wound.squares, _IN_WOUND, _IN_FRAME).astype(np.uint8))


def survey(layout: Layout[Held], context: Context, state: Held, plane: Array) -> Array:
    """int32: the empty squares of the wound, and then the frame's cells at each x of the window."""
    counts = layout.cells_per_square(state, context)
    still_open = jnp.sum((plane == _IN_WOUND) & (counts == 0), dtype=jnp.int32)
    strips = jnp.where(plane > 0, counts, 0).reshape(-1, counts.shape[-1]).sum(axis=0)
    return jnp.concatenate([still_open[None], strips])


def read_survey(found: Indices, region: Region, lattice: Lattice) -> Survey:
    return Survey(found[0], found[1 - region.corner[0] :][: lattice.x.squares])
