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
from cellca_jax.model.outline import Outline
from cellca_jax.model.parameters import Parameters

# A pass over the window takes in so many more squares on either side.
_SQUARES_PER_PASS = 6
_FURTHEST_STRAY = PERIOD + 2  # With the square that a cell looks at, and the slope there.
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
    region = window.region_of(shape, lattice, border)
    per_count = density_per_count(lattice, parameters, region)
    if not lattice.is_plane:  # One shape for all that may share a batch.
        per_count = np.broadcast_to(per_count * lattice.is_open(*region.indices()), shape.grid)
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
        if any(are_sums := [bool(one.summed) for one in context.outline.maps]):
            sums = lax.bitcast_convert_type(counts, jnp.float32)
            planes = jnp.where(np.reshape(are_sums, (-1, *[1] * len(setup.frame))), sums, planes)
        for axis, squares in enumerate(setup.frame):
            planes = _smoothed_along(planes, axis, smoothing, squares, context)
        return context.mark(planes * smoothing.per_count)

    return context.backend.together(smooth, lenient=True, own_slices=True)


def in_window(plane: Array, square: Array) -> Array:
    return plane.ravel().at[square.astype(jnp.uint32)].get(mode="clip") if plane.ndim else plane


def afresh(outline: Outline) -> dict[str, float]:
    """What cells remember of the count, once they have just been counted."""
    return {one.name: one.start for one in outline.columns if one in SINCE_THE_COUNT}


def just_counted(context: Context) -> Context:
    """For maps that are as new as the cells, which then have nothing to make up for."""
    columns = tuple(one for one in context.outline.columns if one not in SINCE_THE_COUNT)
    return context._replace(outline=context.outline._replace(columns=columns))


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


def _sensed_at(
    which: Map, cells: CellView, square: Array, ahead: Sequence[Array | int], looks: int, tick: Tick
) -> Array:
    """The square lies `ahead` of the cell, by so many `looks` at most along an axis."""
    outline, smoothing = tick.outline, tick.setup.smoothing
    assert tick.maps is not None and smoothing is not None
    found = tick.mark(in_window(tick.maps[outline.maps.index(which)], square))
    may_stray = STRAYED in outline.columns and tick.span == 1
    may_switch = COUNTED_AS in outline.columns and which.counted != ALL_TYPES
    if not (may_stray or may_switch):
        return found
    now = then = _weight(ahead, looks, smoothing.near)
    if may_stray:
        away = [step + strayed for step, strayed in zip(ahead, _strayed(cells, len(ahead)), strict=True)]
        then = _weight(away, PERIOD + looks, smoothing.near)
    if which.counted != ALL_TYPES:
        now = now * (cells.column(TYPE) == which.counted)
        then = then * ((_counted_as(cells) if may_switch else cells.column(TYPE)) == which.counted)
    own = (now - then) * tick.mark(in_window(smoothing.per_count, square))
    return found + own * cells.column(which.summed) if which.summed else jnp.maximum(found + own, 0)


def sensed(which: Map, cells: CellView, tick: Tick) -> Array:
    """A cell senses the others as they were at the count, and itself as it is now."""
    ahead = [*cells.ahead] or [jnp.int32(0)] * len(tick.setup.frame)
    return _sensed_at(which, cells, cells.square(), ahead, int(bool(cells.ahead)), tick)


def _next_square(square: Array, axis: int, step: int, tick: Tick) -> Array:
    shape, border, squares = tick.context.shape, tick.context.border, tick.setup.frame[axis]
    if shape.topology.edges[axis] != "periodic":
        return square + step * shape.strides[axis]
    index = (square.astype(jnp.uint32) // shape.strides[axis] % shape.sides[axis]).astype(jnp.int32)
    is_last = index == (border + squares - 1 if step > 0 else border)
    return square + step * shape.strides[axis] * jnp.where(is_last, 1 - squares, 1)


def sensed_beside(which: Map, axis: int, step: int, cells: CellView, tick: Tick) -> Array:
    """The same on the next square. For a wall or an obstacle, the cell's own square stands in."""
    assert tick.setup.smoothing is not None
    square, per_count = _next_square(cells.square(), axis, step, tick), tick.setup.smoothing.per_count
    if per_count.ndim:
        is_inside = square.astype(jnp.uint32) < per_count.size
        is_open = tick.mark(is_inside & (tick.mark(in_window(per_count, square)) > 0))
        square, move = jnp.where(is_open, square, cells.square()), step * is_open.astype(jnp.int32)
    else:
        move = jnp.int32(step)
    ahead = [*cells.ahead] or [jnp.int32(0)] * len(tick.setup.frame)
    ahead[axis] += move
    return _sensed_at(which, cells, square, ahead, 1 + bool(cells.ahead), tick)
