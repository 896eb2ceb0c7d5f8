"""Where cells can be, and which squares lie next to each other."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import product
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Indices, Mask
from cellca_jax.model.space import SPACES, Space

Edge = Literal["open", "walls", "periodic"]
Move = tuple[int, ...]  # A step along each axis.
Scalar = TypeVar("Scalar", bound=np.generic)

# By the number of axes. The straight moves come first, up each axis and then down each.
# A cell can make the first `neighbours`.
MOVES: dict[int, tuple[Move, ...]] = {
    2: ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)),
    3: (
        *((1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 0), (0, -1, 0), (0, 0, -1)),
        *(move for move in product((1, 0, -1), repeat=3) if move.count(0) < 2),
    ),
}


class Axis(NamedTuple):
    """The *frame* spans the squares from 0 to `squares` − 1. Only an open axis goes on beyond it."""

    edge: Edge = "open"
    squares: int = 0
    first: float = 0.0  # Where the centre of square 0 lies, in sides of a square.

    def wrap(self, index: Indices) -> Indices:
        return index % self.squares if self.edge == "periodic" else index

    def frames(self, index: Indices) -> Mask:
        return (index >= 0) & (index < self.squares)

    def position(self, index: NDArray[np.integer], side: float) -> NDArray[np.float64]:
        """In µm."""
        return (index + self.first) * side

    def span(self, side: float) -> tuple[float, float]:
        """Where the frame begins and ends, in µm."""
        return (self.first - 0.5) * side, (self.first + self.squares - 0.5) * side


class Topology(NamedTuple):
    """What an engine compiles in. The rest of a lattice is data to it."""

    edges: tuple[Edge, ...] = ("open", "open")
    has_pinches: bool = False

    @property
    def is_closed(self) -> bool:
        return "open" not in self.edges

    @property
    def wraps(self) -> bool:
        return "periodic" in self.edges

    @property
    def moves(self) -> tuple[Move, ...]:
        return MOVES[len(self.edges)]


def strides_of(sides: Sequence[int]) -> tuple[int, ...]:
    """How far a step along each axis goes in a flattened array."""
    return tuple(math.prod(sides[:axis]) for axis in range(len(sides)))


class Region(NamedTuple):
    """A block of squares, such as the part of a lattice that an engine holds."""

    sides: tuple[int, ...]
    corner: tuple[int, ...]

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of an array over it."""
        return self.sides[::-1]

    def indices(self) -> tuple[Indices, ...]:
        """By axis. Together they broadcast to all squares."""
        within = np.indices(self.grid, np.int32, sparse=True)[::-1]
        return tuple(index + first for index, first in zip(within, self.corner, strict=True))

    def flat(self, position: Sequence[Indices] | Indices) -> Indices:
        """Where these squares lie in a flattened array over it."""
        terms = zip(position, self.corner, strides_of(self.sides), strict=True)
        return reduce(operator.add, ((index - first) * stride for index, first, stride in terms))

    def position_of(self, flat: Indices) -> list[Indices]:
        """The inverse of `flat`."""
        position = []
        for stride, first in zip(strides_of(self.sides)[::-1], self.corner[::-1], strict=True):
            index = flat // stride
            flat = flat - index * stride
            position.append(index + first)
        return position[::-1]

    def around(self, framed: NDArray[Scalar]) -> NDArray[Scalar]:
        """An array over the frame, padded with zeros to this region."""
        padded, spans = np.zeros(self.grid, framed.dtype), zip(self.corner[::-1], framed.shape, strict=True)
        padded[tuple(slice(-first, side - first) for first, side in spans)] = framed
        return padded


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid of squares. Methods take and give an index per axis, x first. Arrays over it have x last."""

    axes: tuple[Axis, ...]
    obstacles: Mask | None = None  # Over the frame.
    y_points_down: bool = False  # As in an image.

    @property
    def x(self) -> Axis:
        return self.axes[0]

    @property
    def y(self) -> Axis:
        return self.axes[1]

    @property
    def moves(self) -> tuple[Move, ...]:
        return MOVES[len(self.axes)]

    @property
    def space(self) -> Space:
        return SPACES[len(self.axes)]

    @cached_property
    def frame(self) -> Region:
        return Region(tuple(axis.squares for axis in self.axes), (0,) * len(self.axes))

    @property
    def is_plane(self) -> bool:
        """Open all round, and with no frame."""
        return not self.x.squares

    @cached_property
    def topology(self) -> Topology:
        has_pinches = self.obstacles is not None and bool(self.pinches.any())
        return Topology(tuple(axis.edge for axis in self.axes), has_pinches)

    @cached_property
    def open_squares(self) -> float:
        """Infinite unless all axes are closed."""
        if any(axis.edge == "open" for axis in self.axes):
            return math.inf
        return math.prod(self.frame.sides) - (0 if self.obstacles is None else int(self.obstacles.sum()))

    def wrap(self, *position: Indices) -> tuple[Indices, ...]:
        return tuple(axis.wrap(index) for axis, index in zip(self.axes, position, strict=True))

    def frames(self, *position: Indices) -> Mask:
        return reduce(operator.and_, map(Axis.frames, self.axes, position))

    def is_open(self, *position: Indices) -> Mask:
        """Whether a cell can stand there."""
        position = self.wrap(*position)
        along = list(zip(self.axes, position, strict=True))
        is_open: Mask = reduce(
            operator.and_, (axis.frames(index) | (axis.edge == "open") for axis, index in along)
        )
        if self.obstacles is not None:
            nearest = tuple(index.clip(0, axis.squares - 1) for axis, index in along[::-1])
            is_open = is_open & ~(self.obstacles[nearest] & self.frames(*position))
        return is_open

    def can_move(self, position: Sequence[Indices], move: Move) -> Mask:
        """A diagonal move needs a way round by one of the squares that it passes between."""
        allowed = self.is_open(*map(operator.add, position, move))
        if np.count_nonzero(move) > 1 and self.obstacles is not None:
            shorter = [(*move[:axis], 0, *move[axis + 1 :]) for axis, step in enumerate(move) if step]
            allowed = allowed & reduce(operator.or_, (self.can_move(position, way) for way in shorter))
        return allowed

    def refused_moves(self, region: Region) -> NDArray[np.unsignedinteger]:
        """Per square, a bit for each of the moves that cannot be made from there."""
        return _as_bits([~self.can_move(region.indices(), move) for move in self.moves])

    @cached_property
    def pinches(self) -> NDArray[np.unsignedinteger]:
        """Over the frame, those of the refused moves that lead from one open square to another."""
        here = self.frame.indices()
        joins = [self.is_open(*here) & self.is_open(*map(operator.add, here, move)) for move in self.moves]
        return _as_bits(joins) & self.refused_moves(self.frame)

    def reach(self, position: Indices) -> tuple[int, ...]:
        """By axis, how many squares these cells and the frame lie from the frame's middle, at most."""
        return tuple(
            max(int(np.abs(index - axis.squares // 2).max(initial=0)), axis.squares // 2)
            for axis, index in zip(self.axes, position, strict=True)
        )


def _as_bits(masks: list[Mask]) -> NDArray[np.unsignedinteger]:
    kind = np.min_scalar_type(2 ** len(masks) - 1)
    return reduce(operator.or_, (mask.astype(kind) << bit for bit, mask in enumerate(masks)))


@lru_cache(maxsize=64)
def rectangle(*axes: Axis) -> Lattice:
    """One object for equal axes, so that what is derived from it can be cached."""
    return Lattice(axes)


PLANE = rectangle(Axis(), Axis())


class Wound(NamedTuple):
    """The open squares of the frame in which no tissue was seeded."""

    squares: Mask

    @property
    def length(self) -> float:
        """In squares, if it runs from edge to edge along one axis. NaN for any other shape."""
        rows, columns = self.squares.any(axis=1), self.squares.any(axis=0)
        if rows.all() != columns.all():
            return rows.size if rows.all() else columns.size
        return math.nan if self.squares.any() else rows.size

    def fronts(self, seeded: Mask, lattice: Lattice) -> int:
        """How often a typical line across the wound passes between it and tissue."""
        across = int(self.squares.any(axis=1).all())
        side = self.squares.astype(np.int8) - seeded
        if lattice.axes[1 - across].edge == "periodic":
            side = np.concatenate([side, side.take([0], across)], across)
        return max(1, round(np.median((np.abs(np.diff(side, axis=across)) == 2).sum(axis=across))))
