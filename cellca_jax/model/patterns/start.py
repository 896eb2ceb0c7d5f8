"""A pattern on squares of one size: its lattice, and where its first cells are."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.inputs import MeasuredCells, Picture
from cellca_jax.errors import InputError, LimitError
from cellca_jax.model.lattice import Axis, Edge, Lattice, Wound
from cellca_jax.model.patterns.placing import Enclosures, Placed, placed
from cellca_jax.model.patterns.raster import Rooms, Ruler, Rulers, best_covered, blocked_squares

MOST_SQUARES, MOST_SQUARES_A_SIDE = 25_000_000, 20_000
_ROWS_AT_ONCE = 256


class Source(NamedTuple):
    """All that a start depends on."""

    tissue: Picture | MeasuredCells
    invert: bool
    obstacles: Picture | None
    invert_obstacles: bool
    pixel_size: float
    edges: tuple[Edge, Edge]
    a_max: float
    cell_area: float | None = None  # Of measured cells that come without one.

    @property
    def side(self) -> float:
        return math.sqrt(self.a_max)

    @property
    def picture(self) -> Picture | None:
        """The one that frames the pattern."""
        return self.tissue if isinstance(self.tissue, Picture) else self.obstacles

    def obstacle_pixels(self) -> Mask | None:
        return None if self.obstacles is None else self.obstacles.values != self.invert_obstacles


class Start(NamedTuple):
    seeded: Mask
    wound: Wound
    cells: Placed | None


def _labelled_cells(labels: Picture) -> Floats:
    """The centroids and the areas, in pixels."""
    values = labels.values.astype(np.int32)
    sums = np.zeros((3, values.max() + 1))
    for top in range(0, len(values), _ROWS_AT_ONCE):
        rows = values[top : top + _ROWS_AT_ONCE]
        y, x = np.indices(rows.shape).reshape(2, -1) + 0.5
        sums += [np.bincount(rows.ravel(), weights, sums.shape[1]) for weights in (x, y + top, None)]
    x, y, area = sums[:, 1:]
    return np.array([x / area, y / area, area])


def _measured(source: Source) -> Floats:
    """The x, the y and the area of each cell, in µm and µm²."""
    cells = source.tissue
    columns, in_pixels = (
        (_labelled_cells(cells), [True, True])
        if isinstance(cells, Picture)
        else (cells.columns, cells.in_pixels)
    )
    if source.cell_area is not None:
        columns, in_pixels = (
            np.vstack([columns, np.full(columns.shape[1], source.cell_area)]),
            [*in_pixels, False],
        )
    length, area = (source.pixel_size if is_raw else 1.0 for is_raw in in_pixels)
    return columns * [[length], [length], [area**2]]


def _axes(source: Source) -> list[Axis]:
    """Centred on the image, or else on the cells."""
    if source.picture is not None:
        lengths = np.array(source.picture.shape[::-1]) * source.pixel_size / source.side
        middles = lengths / 2
    else:
        places = _measured(source)[:2] / source.side
        lengths, middles = np.ptp(places, axis=1) + 1, (places.min(axis=1) + places.max(axis=1)) / 2
    squares = np.maximum(lengths.round(), 1)
    if squares.prod() > MOST_SQUARES or squares.max() > MOST_SQUARES_A_SIDE:
        width, height = lengths * source.side / 1000
        raise LimitError(
            f"The pattern is {width:,.4g} × {height:,.4g} mm, over the limit of {MOST_SQUARES:,} squares and "
            f"{MOST_SQUARES_A_SIDE:,} a side. Check pixel_size and the units, or crop it."
        )
    return [
        Axis(edge, int(count), float(middle - (count - 1) / 2))
        for edge, count, middle in zip(source.edges, squares, middles, strict=True)
    ]


def _rulers(source: Source, axes: tuple[Axis, ...]) -> Rulers:
    assert source.picture is not None
    (rows, columns), per_square = source.picture.shape, source.side / source.pixel_size
    return Rulers(Ruler(axes[0], columns, per_square), Ruler(axes[1], rows, per_square))


@lru_cache(maxsize=16)
def lattice_of(source: Source) -> Lattice:
    (x, y), pixels = _axes(source), source.obstacle_pixels()
    blocked = None if pixels is None else blocked_squares(pixels, _rulers(source, (x, y)))
    return Lattice((x, y), blocked, y_points_down=True)


def _covered(source: Source, lattice: Lattice) -> Mask:
    tissue, obstacles = source.tissue.values != source.invert, source.obstacle_pixels()
    rulers = _rulers(source, lattice.axes)
    if obstacles is None:
        return best_covered(rulers.coverage(tissue))
    tissue &= ~obstacles
    rooms, squares = Rooms(obstacles, rulers), lattice.frame.indices()
    # A square must not be seeded through a thin wall.
    may_hold = lattice.is_open(*squares) & np.isin(rooms.of_squares(*squares), rooms.holding(tissue))
    return best_covered(may_hold * rulers.coverage(tissue) / np.maximum(rulers.coverage(~obstacles), 0.5))


def _placed(source: Source, lattice: Lattice) -> Placed:
    x, y, area = _measured(source)
    area = area.round(6)
    if area.max() > source.a_max * (1 + 1e-12):
        raise InputError(
            f"{(area > source.a_max).sum():,} of the {area.size:,} measured cells are larger than a square, "
            f"a_max={source.a_max:g} µm². Set a_max to {math.ceil(area.max()):,} or more, or check the units."
        )
    places = np.array([x / source.side - lattice.x.first, y / source.side - lattice.y.first])
    beyond = (places < -1) | (places > [[lattice.x.squares], [lattice.y.squares]])
    if outside := int(beyond.any(axis=0).sum()):
        raise InputError(
            f"{outside:,} of the {area.size:,} measured cells lie outside the image of obstacles. "
            "Check pixel_size, and measure x and y from that image's top left corner."
        )
    enclosures = None
    if (obstacles := source.obstacle_pixels()) is not None:
        rooms = Rooms(obstacles, _rulers(source, lattice.axes))
        enclosures = Enclosures(rooms.at(x / source.pixel_size, y / source.pixel_size), rooms.of_squares)
    return placed(places, area, lattice, source.a_max, enclosures)


@lru_cache(maxsize=16)
def start_of(source: Source) -> Start:
    lattice, cells = lattice_of(source), None
    if isinstance(source.tissue, Picture) and source.tissue.is_mask:
        seeded = _covered(source, lattice)
        if not seeded.any():
            raise InputError(
                "The image shows no tissue on any open square. Its tissue must be the pixels that are not "
                "zero, and lie outside the obstacles. Check invert and invert_obstacles."
            )
    else:
        cells, seeded = _placed(source, lattice), np.zeros((lattice.y.squares, lattice.x.squares), bool)
        x, y = cells.tissue.x, cells.tissue.y
        framed = lattice.frames(x, y)
        seeded[y[framed], x[framed]] = True
    return Start(seeded, Wound(lattice.is_open(*lattice.frame.indices()) & ~seeded), cells)
