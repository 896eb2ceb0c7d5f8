"""The maps that cells sense: counts per square, taken once in a period and smoothed."""

import math
from collections.abc import Sequence
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.arrays import Floats
from cellca_jax.core import window
from cellca_jax.core.context import CellView, Columns, Context, Setup, Smoothing, Tick
from cellca_jax.core.rates import PERIOD
from cellca_jax.model.columns import COUNTED_AS, NOTHING, STRAYED, TYPE
from cellca_jax.model.lattice import Axis, Lattice
from cellca_jax.model.maps import ALL_TYPES, Map, density_per_count, kernel_of
from cellca_jax.model.parameters import Parameters

# A pass over the window takes in so many more squares on either side.
_SQUARES_PER_PASS = 6
_FURTHEST_STRAY = PERIOD + 1  # With the square that a cell looks at.
_BITS_PER_AXIS = 4  # In `STRAYED`.
SINCE_THE_COUNT = (STRAYED, COUNTED_AS)


def passes_needed(lattice: Lattice, parameters: Parameters) -> int:
    return math.ceil((max(map(len, kernel_of(lattice, parameters))) - 1) / _SQUARES_PER_PASS)


def _near(axis: Axis, weights: Floats) -> Floats:
    """Round a short periodic axis, one square may be reached in several ways."""
    offsets = np.arange(1 - weights.size, weights.size, dtype=np.int32)
    lands = axis.wrap(offsets - np.arange(_FURTHEST_STRAY + 1, dtype=np.int32)[:, None]) == 0
    return np.asarray(lands @ weights[np.abs(offsets)])


@lru_cache(maxsize=4)
def smoothing_of(
    lattice: Lattice, parameters: Parameters, shape: window.Shape, border: int, passes: int
) -> Smoothing:
    kernel, length = kernel_of(lattice, parameters), 1 + passes * _SQUARES_PER_PASS
    per_count = density_per_count(lattice, parameters, window.region_of(shape, lattice, border))
    if not lattice.is_plane:  # One shape for all that may share a batch.
        per_count = np.broadcast_to(per_count, shape.grid)
    weights = np.array([np.pad(axis, (0, length - axis.size)) for axis in kernel], np.float32)
    needed = np.array([math.ceil((axis.size - 1) / _SQUARES_PER_PASS) for axis in kernel], np.int32)
    near = np.array(list(map(_near, lattice.axes, kernel)), np.float32)
    return Smoothing._make([weights, needed, per_count.astype(np.float32), near])


def _with_margins(planes: Array, axis: int, squares: Array, context: Context) -> Array:
    """Beyond a periodic edge they repeat the frame, and otherwise they are empty."""
    margin, dimension, border = context.passes * _SQUARES_PER_PASS, planes.ndim - 1 - axis, context.border
    if context.shape.topology.edges[axis] != "periodic":
        return jnp.pad(planes, [(margin * (each == dimension),) * 2 for each in range(planes.ndim)])
    framed = jnp.mod(jnp.arange(-margin, planes.shape[dimension] + margin) - border, squares) + border
    return jnp.take(planes, context.mark(framed.astype(jnp.uint32)), dimension, mode="clip")


def _smoothed_along(
    planes: Array, axis: int, smoothing: Smoothing, squares: Array, context: Context
) -> Array:
    """From the middle outward, so that no sum depends on the window or on spare passes."""
    dimension, weights = planes.ndim - 1 - axis, smoothing.weights[axis]
    wide = context.mark(_with_margins(planes, axis, squares, context))

    def at(offset: Array) -> Array:
        start = (context.passes * _SQUARES_PER_PASS + offset).astype(jnp.uint32)
        return lax.dynamic_slice_in_dim(wide, start, planes.shape[dimension], dimension)

    def add_pass(number: Array, total: Array) -> Array:
        for step in range(1, _SQUARES_PER_PASS + 1):
            distance = number * _SQUARES_PER_PASS + step
            weight = lax.dynamic_index_in_dim(weights, distance.astype(jnp.uint32), keepdims=False)
            total += weight * (at(distance) + at(-distance))
        return total

    middle = context.mark(weights[0] * planes)
    return context.backend.repeat(smoothing.passes[axis], context.passes, add_pass, middle)


def smoothed(counts: Array | None, setup: Setup, context: Context) -> Array | None:
    """In cells/mm²."""
    if counts is None or (smoothing := setup.smoothing) is None:
        return None

    def smooth() -> Array:
        planes = counts.astype(jnp.float32)
        for axis, squares in enumerate(setup.frame):
            planes = _smoothed_along(planes, axis, smoothing, squares, context)
        return context.mark(planes * smoothing.per_count)

    return context.backend.together(smooth, lenient=True, own_slices=True)


def in_window(plane: Array, square: Array) -> Array:
    return plane.ravel().at[square.astype(jnp.uint32)].get(mode="clip") if plane.ndim else plane


def after_move(cells: CellView, move: Sequence[Array], tick: Tick) -> Columns:
    if STRAYED not in tick.outline.columns:
        return {}
    packed = sum(step * 2 ** (_BITS_PER_AXIS * axis) for axis, step in enumerate(move))
    return {STRAYED.name: cells.column(STRAYED) + packed}


def after_switch(cells: CellView, tick: Tick) -> Columns:
    return {COUNTED_AS.name: _counted_as(cells)} if COUNTED_AS in tick.outline.columns else {}


def _counted_as(cells: CellView) -> Array:
    return jnp.where(cells.column(COUNTED_AS) == NOTHING, cells.column(TYPE), cells.column(COUNTED_AS))


def _strayed(cells: CellView, axes: int) -> list[Array]:
    half, shifts = 2 ** (_BITS_PER_AXIS - 1), range(0, _BITS_PER_AXIS * axes, _BITS_PER_AXIS)
    raised = cells.column(STRAYED).astype(jnp.int32) + sum(half << shift for shift in shifts)
    return [(raised >> shift & 2 * half - 1) - half for shift in shifts]


def _weight(offsets: Sequence[Array | int], furthest: int, near: Array) -> Array:
    """What a cell adds to the smoothed count of a square that lies so far away."""
    product = jnp.float32(1)
    for axis, offset in enumerate(offsets):
        weight = near[axis, 0]
        for distance in range(1, furthest + 1):
            weight = jnp.where(abs(offset) == distance, near[axis, distance], weight)
        product *= weight
    return product


def sensed(which: Map, cells: CellView, tick: Tick) -> Array:
    """A cell senses the others as they were at the count, and itself as it is now."""
    outline, smoothing, axes = tick.outline, tick.setup.smoothing, len(tick.setup.frame)
    assert tick.maps is not None and smoothing is not None
    found = tick.mark(in_window(tick.maps[outline.maps.index(which)], cells.square()))
    may_stray = STRAYED in outline.columns and tick.span == 1
    may_switch = COUNTED_AS in outline.columns and which.counted != ALL_TYPES
    if not (may_stray or may_switch):
        return found
    ahead, looks = [*cells.ahead] or [jnp.int32(0)] * axes, int(bool(cells.ahead))
    now = then = _weight(ahead, looks, smoothing.near)
    if may_stray:
        away = [step + strayed for step, strayed in zip(ahead, _strayed(cells, axes), strict=True)]
        then = _weight(away, PERIOD + looks, smoothing.near)
    if which.counted != ALL_TYPES:
        now = now * (cells.column(TYPE) == which.counted)
        then = then * ((_counted_as(cells) if may_switch else cells.column(TYPE)) == which.counted)
    return jnp.maximum(found + (now - then) * tick.mark(in_window(smoothing.per_count, cells.square())), 0)
