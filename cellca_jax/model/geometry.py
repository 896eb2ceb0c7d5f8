"""Where cells can be, and which squares lie next to each other."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Indices, Mask
from cellca_jax.model.rules import MOVES

Edge = Literal["open", "walls", "periodic"]
Scalar = TypeVar("Scalar", bound=np.generic)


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
    """What an engine compiles in. The rest of a geometry is data to it."""

    edges: tuple[Edge, Edge] = ("open", "open")
    has_pinches: bool = False

    @property
    def is_closed(self) -> bool:
        return "open" not in self.edges

    @property
    def wraps(self) -> bool:
        return "periodic" in self.edges


class Region(NamedTuple):
    """A rectangle of squares, such as the part of a geometry that an engine holds."""

    columns: int
    rows: int
    left: int = 0
    top: int = 0

    def indices(self) -> tuple[Indices, Indices]:
        """The x as a row and the y as a column, which broadcast to all squares."""
        x, y = np.arange(self.columns, dtype=np.int32), np.arange(self.rows, dtype=np.int32)
        return x[None] + self.left, y[:, None] + self.top

    def around(self, framed: NDArray[Scalar]) -> NDArray[Scalar]:
        """An array over the frame, padded with zeros to this region."""
        rows, columns = framed.shape
        padded = np.zeros((self.rows, self.columns), framed.dtype)
        padded[-self.top : rows - self.top, -self.left : columns - self.left] = framed
        return padded


@dataclass(frozen=True, eq=False)
class Geometry:
    """A grid of squares. Arrays over it have a row for each y, and methods take and give (x, y)."""

    x: Axis
    y: Axis
    obstacles: Mask | None = None  # Over the frame.
    y_points_down: bool = False  # As in an image.

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.x, self.y

    @property
    def frame(self) -> Region:
        return Region(self.x.squares, self.y.squares)

    @property
    def is_plane(self) -> bool:
        """Open all round, and with no frame."""
        return not self.x.squares

    @cached_property
    def topology(self) -> Topology:
        return Topology((self.x.edge, self.y.edge), self.obstacles is not None and bool(self.pinches.any()))

    @cached_property
    def open_squares(self) -> float:
        """Infinite unless both axes are closed."""
        if "open" in (self.x.edge, self.y.edge):
            return math.inf
        return self.x.squares * self.y.squares - (0 if self.obstacles is None else int(self.obstacles.sum()))

    def wrap(self, x: Indices, y: Indices) -> tuple[Indices, Indices]:
        return self.x.wrap(x), self.y.wrap(y)

    def is_open(self, x: Indices, y: Indices) -> Mask:
        """Whether a cell can stand there."""
        x, y = self.wrap(x, y)
        framed = self.x.frames(x), self.y.frames(y)
        is_open = (framed[0] | (self.x.edge == "open")) & (framed[1] | (self.y.edge == "open"))
        if self.obstacles is not None:
            nearest = y.clip(0, self.y.squares - 1), x.clip(0, self.x.squares - 1)
            is_open = is_open & ~(self.obstacles[nearest] & framed[0] & framed[1])
        return is_open

    def can_move(self, x: Indices, y: Indices, move: tuple[int, int]) -> Mask:
        """A diagonal move needs a way round by one of the two squares that it passes between."""
        to_x, to_y = x + move[0], y + move[1]
        allowed = self.is_open(to_x, to_y)
        if all(move) and self.obstacles is not None:
            allowed = allowed & (self.is_open(to_x, y) | self.is_open(x, to_y))
        return allowed

    def refused_moves(self, region: Region) -> NDArray[np.uint8]:
        """Per square, a bit for each of `MOVES` that cannot be made from there."""
        return _as_bits([~self.can_move(*region.indices(), move) for move in MOVES])

    @cached_property
    def pinches(self) -> NDArray[np.uint8]:
        """Over the frame, those of the refused moves that lead from one open square to another."""
        x, y = self.frame.indices()
        joins = _as_bits([self.is_open(x, y) & self.is_open(x + right, y + down) for right, down in MOVES])
        return joins & self.refused_moves(self.frame)

    def reach(self, x: Indices, y: Indices) -> tuple[int, int]:
        """By axis, how many squares these cells and the frame lie from the frame's middle, at most."""
        along_x, along_y = (
            max(int(np.abs(index - axis.squares // 2).max(initial=0)), axis.squares // 2)
            for axis, index in zip(self.axes, (x, y), strict=True)
        )
        return along_x, along_y


def _as_bits(masks: list[Mask]) -> NDArray[np.uint8]:
    return np.packbits(masks, axis=0, bitorder="little")[0]


PLANE = Geometry(Axis(), Axis())


@lru_cache(maxsize=64)
def rectangle(x: Axis, y: Axis) -> Geometry:
    """One object for equal axes, so that what is derived from it can be cached."""
    return Geometry(x, y)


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

    def fronts(self, seeded: Mask, geometry: Geometry) -> int:
        """How often a typical line across the wound passes between it and tissue."""
        across = int(self.squares.any(axis=1).all())
        side = self.squares.astype(np.int8) - seeded
        if geometry.axes[1 - across].edge == "periodic":
            side = np.concatenate([side, side.take([0], across)], across)
        return max(1, round(np.median((np.abs(np.diff(side, axis=across)) == 2).sum(axis=across))))
