"""The density that cells sense, from the counts per square at the end of the last slow period."""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines import window
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import SLOW_PERIOD
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.smoothing import density_per_count, kernel_of

# A pass over the window takes in so many more squares on either side.
_SQUARES_PER_PASS = 6
_FREE_RIM = SLOW_PERIOD + 1  # With so many squares free, no cell gets to the window's rim in a period.


class Smoothing(NamedTuple):
    weights: Array  # float32[2, 1 + passes · squares per pass]: along x and along y.
    passes: Array  # int32[2]
    per_count: Array  # float32[] or [rows, columns]: see `density_per_count`.


def passes_needed(member: Member) -> int:
    return -(-(max(map(len, kernel_of(member.geometry, member.parameters))) - 1) // _SQUARES_PER_PASS)


@lru_cache(maxsize=4)
def smoothing_of(geometry: Geometry, parameters: Parameters, context: Context, border: int) -> Smoothing:
    kernel, length = kernel_of(geometry, parameters), 1 + context.passes * _SQUARES_PER_PASS
    per_count = density_per_count(geometry, parameters, window.region_of(context.shape, geometry, border))
    if geometry.x.squares:  # One shape for all that may share a batch.
        per_count = np.broadcast_to(per_count, (context.shape.rows, context.shape.columns))
    weights = np.array([np.pad(axis, (0, length - axis.size)) for axis in kernel], np.float32)
    passes = np.array([-(-(axis.size - 1) // _SQUARES_PER_PASS) for axis in kernel], np.int32)
    return Smoothing._make([weights, passes, per_count.astype(np.float32)])


def _with_margins(planes: Array, axis: int, squares: Array, border: int, context: Context) -> Array:
    """Along x (0) or y (1). Beyond a periodic edge they repeat the frame, and otherwise they are empty."""
    margin, dimension = context.passes * _SQUARES_PER_PASS, 2 - axis
    if context.shape.topology.edges[axis] != "periodic":
        return jnp.pad(planes, [(margin, margin) if each == dimension else (0, 0) for each in range(3)])
    framed = jnp.mod(jnp.arange(-margin, planes.shape[dimension] + margin) - border, squares) + border
    return jnp.take(planes, context.keep(framed.astype(jnp.uint32)), dimension, mode="clip")


def _smoothed_along(
    planes: Array, axis: int, smoothing: Smoothing, frame: window.Frame, border: int, context: Context
) -> Array:
    """From the middle outward, so that no sum depends on the window or on spare passes."""
    dimension, weights = 2 - axis, smoothing.weights[axis]
    wide = context.keep(_with_margins(planes, axis, frame[axis], border, context))

    def at(offset: Array) -> Array:
        start = (context.passes * _SQUARES_PER_PASS + offset).astype(jnp.uint32)
        return lax.dynamic_slice_in_dim(wide, start, planes.shape[dimension], dimension)

    def add_pass(number: Array, total: Array) -> Array:
        for step in range(1, _SQUARES_PER_PASS + 1):
            distance = number * _SQUARES_PER_PASS + step
            weight = lax.dynamic_index_in_dim(weights, distance.astype(jnp.uint32), keepdims=False)
            total += weight * (at(distance) + at(-distance))
        return total

    return context.repeat(smoothing.passes[axis], context.passes, add_pass, context.keep(weights[0] * planes))


def sensed(counts: Array, smoothing: Smoothing, frame: window.Frame, border: int, context: Context) -> Array:
    """float32[the outline's densities, rows, columns], in cells/mm²."""
    planes = counts.astype(jnp.float32)
    for axis in (0, 1):
        planes = _smoothed_along(planes, axis, smoothing, frame, border, context)
    return context.keep(planes * smoothing.per_count)


def is_near_edge(counts: Array | None, shape: Shape) -> Array:
    """Smoothing costs by the window, so that is kept small, and has to grow before a move is lost."""
    if counts is None or shape.topology.is_closed:
        return jnp.bool_(False)
    along_x, along_y = (edge == "open" for edge in shape.topology.edges)
    strips = [counts[:, :, :_FREE_RIM], counts[:, :, -_FREE_RIM:]] * along_x
    strips += [counts[:, :_FREE_RIM], counts[:, -_FREE_RIM:]] * along_y
    return jnp.stack([strip.max() for strip in strips]).max() > 0
