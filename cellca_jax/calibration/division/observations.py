"""Measured size distributions of any form, as shares in classes that the equation can predict."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from cellca_jax.arrays import Floats
from cellca_jax.continuum.equation import SizeGrid
from cellca_jax.data.measurements import Cells, Histogram, Sample, Sizes

_MOST_NODES = 400
_NODE_MULTIPLE = 16  # Similar data then share a compiled shape.
_POINTS_PER_BIN = 32
_ROOM_TO_GROW = 3
# Smaller areas, relative to the largest, are moved up to this. They are debris, not cells.
_SMALLEST_SHARE = 1e-6


class Classes(NamedTuple):
    """One time. The model's shares are `counts @ matrix`, scaled to a sum of one."""

    area: Floats
    matrix: Floats
    share: Floats
    width: Floats  # share / width is the height of a density of this `kind`.
    kind: str
    cells: float  # 0 where the number of cells is unknown.


def cells_in(sample: Sample) -> float:
    if isinstance(sample, Cells):
        return sample.area.size
    counted = isinstance(sample, Histogram) and np.allclose(sample.amount, sample.amount.round(), rtol=0)
    return float(sample.amount.sum()) if counted and isinstance(sample, Histogram) else 0


def as_points(sample: Sample) -> tuple[Floats, Floats]:
    """Areas, and the number of cells that each stands for."""
    if isinstance(sample, Cells):
        return sample.area, np.ones(sample.area.size)
    if isinstance(sample, Histogram):
        # A monotone spline through the cumulative counts has less bias than flat bins.
        edges, place = np.unique(np.r_[sample.low[0], sample.high].clip(min=0), return_index=True)
        spline = PchipInterpolator(edges, np.r_[0, sample.amount.cumsum()][place])
        fine = np.interp(np.arange(0, edges.size - 1 + 1e-9, 1 / _POINTS_PER_BIN), range(edges.size), edges)
        areas, weights = (fine[1:] + fine[:-1]) / 2, np.diff(spline(fine))
    else:
        area, height, _ = sample
        # The curve is held level for one node beyond its ends, or the model would halve its end points.
        margin = math.exp(SizeGrid().spacing)
        areas = np.geomspace(area[0] / margin, area[-1] * margin, 4096)
        weights = PchipInterpolator(area, height)(areas.clip(area[0], area[-1]))
        weights = weights * (areas if sample.kind == "number" else 1)
    return areas[weights > 0], weights[weights > 0]


def grid_for(sizes: Sizes, f_min: float, growing_to: float = 0) -> SizeGrid:
    """A grid that holds all cells, and leaves room below them for daughters, and above them to grow."""
    spans = [(areas.min(), areas.max()) for areas, _ in map(as_points, sizes.samples)]
    largest = float(np.clip(growing_to, np.max(spans), _ROOM_TO_GROW * np.max(spans))) * 1.1
    smallest = max(float(np.min(spans)), largest * _SMALLEST_SHARE) * max(f_min, 1e-3)
    doublings = math.log2(largest / smallest)
    per_doubling = min(SizeGrid.per_doubling, math.floor(_MOST_NODES / doublings))
    nodes = _NODE_MULTIPLE * math.ceil((doublings * per_doubling + 1) / _NODE_MULTIPLE)
    return SizeGrid(largest * 2 ** (-(nodes - 1) / per_doubling), largest, per_doubling)


def on_grid(sample: Sample, grid: SizeGrid) -> Floats:
    """The share of cells at each node."""
    areas, weights = as_points(sample)
    return grid.count(np.maximum(areas, grid.smallest), weights / weights.sum())


def _tents(centres: Floats, grid: SizeGrid, half_width: float) -> Floats:
    distance = np.abs(np.log(grid.areas[:, None] / centres)) / grid.spacing
    return np.asarray(np.maximum(1 - distance / half_width, 0))


def _share_below(edges: Floats, grid: SizeGrid) -> Floats:
    """Of the cells at each node, spread as a tent, the share below each edge."""
    offset = np.clip(np.log(np.maximum(edges, 1e-300) / grid.areas[:, None]) / grid.spacing, -1, 1)
    return np.asarray(0.5 + offset - offset * np.abs(offset) / 2)


def classes_of(sample: Sample, grid: SizeGrid, first_cells: float) -> Classes:
    if isinstance(sample, Cells):
        # Few cells at the first time make the prediction rough, so the classes are then wider.
        stride = int(np.clip(round(3 * (5000 / (first_cells or 5000)) ** (1 / 3)), 2, 10))
        area = grid.smallest * np.exp(grid.spacing * np.arange(0, grid.areas.size + stride - 1, stride))
        matrix, kind = _tents(area, grid, stride), "log-number"
        amount, width = on_grid(sample, grid) @ matrix, np.full(area.size, stride * grid.spacing)
    elif isinstance(sample, Histogram):
        low = sample.low.clip(min=0)
        area, width, kind = (low + sample.high) / 2, sample.high - low, "number"
        matrix, amount = _share_below(sample.high, grid) - _share_below(low, grid), sample.amount
    else:
        area, height, kind = sample
        position = np.log(area) if kind == "log-number" else area
        width = np.diff(np.r_[position[0], (position[1:] + position[:-1]) / 2, position[-1]])
        matrix = grid.density(_tents(area, grid, 1).T, kind).T * width
        amount = height * width
    return Classes(area, matrix, amount / amount.sum(), width, kind, cells_in(sample))
