"""Which squares of a frame exchange with each other, and the same on ever coarser grids."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.arrays import Floats
from cellca_jax.model.lattice import Edge, Lattice, strides_of

Mark = Callable[[Array], Array]
_TERMS_PER_PASS = 8


class Link(NamedTuple):
    """Between each square and the one that lies `offset` further in a flat array."""

    axis: int
    offset: int
    step: int  # Along the axis. Across a periodic edge it is −1.


class Level(NamedTuple):
    """As conductances, in units of diffusion / side²."""

    weights: tuple[Array, ...]  # For each link, after `offset` zeros.
    degree: Array  # Of all of a square's links together.
    walls: Array  # To the walls, which are half a square away.


class Mesh(NamedTuple):
    is_open: Array  # float32
    levels: tuple[Level, ...]  # From the frame down to a single square.


def links_of(sides: Sequence[int], edges: Sequence[Edge]) -> Iterator[Link]:
    for axis, (squares, stride) in enumerate(zip(sides, strides_of(sides), strict=True)):
        if squares > 1:
            yield Link(axis, stride, 1)
            if edges[axis] == "periodic":
                yield Link(axis, (squares - 1) * stride, -1)


def halved(sides: Sequence[int]) -> tuple[int, ...]:
    return tuple((squares + 1) // 2 for squares in sides)


def _level(faces: list[Floats], walls: list[Floats], edges: Sequence[Edge]) -> Level:
    """By axis, `faces` lead from each square to the next, and from the last back to the first."""
    weights, degree = [], np.zeros(walls[0].size)
    for axis, offset, step in links_of(walls[0].shape[::-1], edges):
        face = np.moveaxis(faces[axis], -1 - axis, 0)
        weight = np.zeros_like(face)
        if step > 0:
            weight[:-1] = face[:-1]
        else:
            weight[0] = face[-1]
        weights.append(np.pad(np.moveaxis(weight, 0, -1 - axis).ravel(), (offset, 0)).astype(np.float32))
        degree += weights[-1][offset:] + weights[-1][:-offset]
    return Level._make(
        [tuple(weights), *(one.ravel().astype(np.float32) for one in (degree, sum(walls, np.array(0))))]
    )


def _merged(values: Floats, axis: int, is_face: bool) -> Floats:
    """Over blocks of two squares a side, whose centres lie twice as far apart along the axis."""
    for along, squares in enumerate(values.shape[::-1]):
        starts = np.arange(0, squares, 2)
        if along == axis and is_face:
            values = values.take(np.minimum(starts + 1, squares - 1), -1 - along)
        else:
            values = np.add.reduceat(values, starts, -1 - along)
        values = values / 2 if along == axis and squares > 1 else values
    return values


@lru_cache(maxsize=2)
def mesh_of(lattice: Lattice) -> Mesh:
    """Its arrays are NumPy's."""
    here, edges, faces, walls = lattice.frame.indices(), lattice.topology.edges, [], []
    is_open = lattice.is_open(*here) * np.ones(lattice.frame.grid)
    for axis, (edge, squares, _) in enumerate(lattice.axes):
        faces.append(is_open * lattice.can_move(here, lattice.moves[axis]))
        ends = (here[axis] == 0) * 2 + (here[axis] == squares - 1) * 2
        walls.append(is_open * ends * (edge == "walls"))
    levels = [_level(faces, walls, edges)]
    while walls[0].size > 1:
        faces = [_merged(values, axis, True) for axis, values in enumerate(faces)]
        walls = [_merged(values, axis, False) for axis, values in enumerate(walls)]
        levels.append(_level(faces, walls, edges))
    return Mesh._make([is_open.ravel().astype(np.float32), tuple(levels)])


def differences(
    values: Array, level: Level, links: Sequence[Link], mark: Mark
) -> Iterator[tuple[int, int, Array]]:
    """For either way of each link: the axis, the step, and the conductance times the rise that way."""
    margin, size = max((link.offset for link in links), default=0), values.size
    wide = mark(jnp.pad(values, margin))

    def at(offset: int) -> Array:
        return wide[margin + offset : margin + offset + size]

    for (axis, offset, step), weight in zip(links, level.weights, strict=True):
        yield axis, step, weight[offset:] * (at(offset) - at(0))
        yield axis, -step, weight[:size] * (at(-offset) - at(0))


def inflow(values: Array, level: Level, links: Sequence[Link], mark: Mark) -> Array:
    """From all neighbours. As a sum of differences, it is exactly 0 for an even field."""
    return sum((flow for _, _, flow in differences(values, level, links, mark)), jnp.float32(0))


def total(values: Array, mark: Mark) -> Array:
    """In an order of its own. XLA's depends on the batch, and on a CPU needs a kernel to itself."""
    while values.size > 1:
        count = min(_TERMS_PER_PASS, values.size)
        size = -(-values.size // count)
        if spare := size * count - values.size:
            values = mark(jnp.pad(values, (0, spare)))
        values = mark(reduce(operator.add, (values[size * part :][:size] for part in range(count))))
    return values[0]


def largest(values: Array, mark: Mark) -> Array:
    """In size. Compared by their bits, a NaN is the largest."""
    bits = mark(lax.bitcast_convert_type(values, jnp.int32) & 2**31 - 1)
    return mark(lax.bitcast_convert_type(mark(bits.max()), jnp.float32))
