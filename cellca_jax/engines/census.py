"""What an engine reports of its cells, and the plain NumPy way to get it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.geometry import Geometry, Wound
from cellca_jax.model.tissue import Tissue

BINS_PER_DECADE = 20
# An area that is meant to lie on a bin's edge, such as 100 µm², counts in the bin above.
_EDGE_TOLERANCE = 1e-9


class Census(NamedTuple):
    """An entry per member of a batch. Areas are in µm²."""

    cells: NDArray[np.float64]
    colony_area: NDArray[np.float64]
    median_area: NDArray[np.float64]
    total_area: NDArray[np.float64]
    sizes: NDArray[np.int32]  # [members, bins]. The first bin takes all smaller cells, too.
    of_type: NDArray[np.int32]  # [members, types]
    dead: NDArray[np.float64]  # Cells since the seeding.


class Motion(NamedTuple):
    """The cells' speeds in µm/h, with an entry per member of a batch."""

    rms: NDArray[np.float64]
    sd: NDArray[np.float64]


class Survey(NamedTuple):
    """Of one member's frame."""

    open_wound: int  # Squares of the wound that hold no cell.
    columns: NDArray[np.int32]  # The cells in each column.


def survey_of(tissue: Tissue, geometry: Geometry, wound: Wound) -> Survey:
    x, y = geometry.wrap(tissue.x, tissue.y)
    framed = geometry.x.frames(x) & geometry.y.frames(y)
    counts = np.bincount((y * geometry.x.squares + x)[framed], minlength=wound.squares.size)
    counts = counts.reshape(wound.squares.shape)
    return Survey(int((wound.squares & (counts == 0)).sum()), counts.sum(axis=0, dtype=np.int32))


def upper_edges(bins: range) -> NDArray[np.float64]:
    """Bin k holds the areas in [10^(k/20), 10^((k+1)/20)) µm²."""
    return 10 ** ((np.array(bins) + 1 - _EDGE_TOLERANCE) / BINS_PER_DECADE)


def _size_counts(areas: NDArray[np.float64], bins: range) -> NDArray[np.int32]:
    position = np.log10(areas)
    position *= BINS_PER_DECADE
    position -= bins.start - _EDGE_TOLERANCE
    index = position.astype(np.intp)
    return np.bincount(np.maximum(index, 0, out=index), minlength=len(bins))[: len(bins)].astype(np.int32)


def _median(values: NDArray[np.float64]) -> float:
    """By one selection; NumPy's median makes two or three."""
    if not values.size:
        return math.nan
    middle = values.size // 2
    split = np.partition(values, middle)
    return float(split[middle] if values.size % 2 else (split[middle] + split[:middle].max()) / 2)


def census_of(tissue: Tissue, colony_area: float, bins: range, types: int) -> Census:
    """For a batch of one."""
    areas = tissue.area
    count, colony, median, total, dead = np.array(
        [[areas.size, colony_area, _median(areas), areas.sum(), tissue.dead]]
    ).T
    of_type = np.bincount(tissue.types(), minlength=types).astype(np.int32)
    return Census(count, colony, median, total, _size_counts(areas, bins)[None], of_type[None], dead)


def displacement(tissue: Tissue, earlier: NDArray[np.int32]) -> NDArray[np.int32]:
    """Each cell's (x, y) shift in squares since `earlier`, the (x, y) of all lines at that time.

    A cell born since then starts from where her ancestor was.
    """
    assert tissue.divisions is not None
    founders, ancestor = tissue.line_count - tissue.divisions.line.size, tissue.lines().copy()
    young = np.flatnonzero(ancestor >= earlier.shape[1])
    while young.size:
        ancestor[young] = tissue.divisions.line[ancestor[young] - founders]
        young = young[ancestor[young] >= earlier.shape[1]]
    return np.stack([tissue.x - earlier[0][ancestor], tissue.y - earlier[1][ancestor]])


def motion_of(shift: NDArray[np.float64], hours: float) -> Motion:
    """For a batch of one, from its displacements in µm."""
    speeds = np.sqrt(shift[0] ** 2 + shift[1] ** 2) / hours if shift.size else np.array([math.nan])
    return Motion(np.array([math.sqrt(np.mean(speeds**2))]), np.array([speeds.std()]))
