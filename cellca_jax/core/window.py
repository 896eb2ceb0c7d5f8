"""The part of a lattice that is held in memory. Along an open axis it is centred on the frame."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from cellca_jax.arrays import Mask
from cellca_jax.model.lattice import Lattice, Region, Topology, strides_of
from cellca_jax.model.outline import Outline

if TYPE_CHECKING:  # The sequential engine needs no JAX.
    from jax import Array

Size = TypeVar("Size", int, "Array")

# The flags of an overflow.
NO_ROOM, EDGE_REACHED, LOG_FULL = 1, 2, 4
_COPIES, _PLANES_PER_MAP, _PLANES_PER_FIELD, _PLANES_TO_SOLVE = 3, 6, 12, 24


class Shape(NamedTuple):
    """The sizes of a layout's buffers. Results never depend on them."""

    sides: tuple[int, ...]  # Of the window, in squares.
    capacity: int  # Cells per square or per replica, as the layout has them.
    log: int = 0  # Room for lines; 0 without tracking.
    topology: Topology = Topology()
    # What a model brings.
    variables: int = 0
    maps: int = 0
    fields: int = 0
    frame: tuple[int, ...] = ()  # With fields, its sides, which are then compiled in.

    def carrying(self, outline: Outline, lattice: Lattice) -> "Shape":
        shape = self._replace(variables=len(outline.variables), maps=len(outline.maps))
        return (
            shape._replace(fields=len(outline.fields), frame=lattice.frame.sides) if outline.fields else shape
        )

    def bytes_carried(self, slots: int, per_number: int = 4) -> int:
        """For those, as copies and temporaries come to in any engine."""
        solving = (
            math.prod(self.frame) * (_PLANES_TO_SOLVE + _PLANES_PER_FIELD * self.fields) * bool(self.fields)
        )
        of_cells = self.variables * (_COPIES * slots + 8 * self.log)
        return per_number * (solving + _PLANES_PER_MAP * self.maps * self.squares + of_cells)

    @property
    def squares(self) -> int:
        return math.prod(self.sides)

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of an array over the window."""
        return self.sides[::-1]

    @property
    def strides(self) -> tuple[int, ...]:
        return strides_of(self.sides)

    @property
    def open_axes(self) -> list[int]:
        return [axis for axis, edge in enumerate(self.topology.edges) if edge == "open"]

    def widened(self, larger: Callable[[int], int]) -> "Shape":
        """Along the open axes."""
        sides = (larger(side) if axis in self.open_axes else side for axis, side in enumerate(self.sides))
        return self._replace(sides=tuple(sides))

    def joined(self, other: "Shape") -> "Shape":
        """One that holds both."""
        sides = tuple(map(max, self.sides, other.sides))
        return self._replace(
            sides=sides, capacity=max(self.capacity, other.capacity), log=max(self.log, other.log)
        )


def round_up(size: float, least: int, halves: bool = False) -> int:
    """The next size of a geometric ladder, which keeps the number of compiled shapes small."""
    rung = least
    while rung < size:
        if halves and rung * 3 // 2 >= size:
            return rung * 3 // 2
        rung *= 2
    return rung


def origin(shape: Shape, frame: Sequence[Size], border: int) -> list[Size]:
    """Where the frame's first square lies in the window. On a closed axis, `border` squares precede it."""
    return [
        window // 2 - squares // 2 if edge == "open" else 0 * squares + border
        for edge, window, squares in zip(shape.topology.edges, shape.sides, frame, strict=True)
    ]


def region_of(shape: Shape, lattice: Lattice, border: int) -> Region:
    return Region(shape.sides, tuple(-first for first in origin(shape, lattice.frame.sides, border)))


def rim(shape: Shape) -> Mask:
    """The outermost squares along the open axes. If a cell gets there, the window is too small."""
    indices = np.indices(shape.grid, sparse=True)[::-1]
    ends = (indices[axis] % max(shape.sides[axis] - 1, 1) == 0 for axis in shape.open_axes)
    return reduce(operator.or_, ends, np.zeros(shape.grid, bool))


def rim_strips(plane: "Array", shape: Shape, width: int = 1) -> list["Array"]:
    """The same squares of an array over the window, or as many more within."""
    ends = slice(width), slice(-width, None)
    return [plane[..., end, *[slice(None)] * axis] for axis in shape.open_axes for end in ends]
