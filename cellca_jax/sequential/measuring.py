"""Observables of a tissue, the plain NumPy way."""

import math

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.lattice import Lattice, Wound
from cellca_jax.model.observables import BINS_PER_DECADE, EDGE_TOLERANCE, Census, Motion, Survey
from cellca_jax.model.tissue import Tissue


def survey_of(tissue: Tissue, lattice: Lattice, wound: Wound) -> Survey:
    position = lattice.wrap(*tissue.position)
    counts = np.bincount(
        lattice.frame.flat(position)[lattice.frames(*position)], minlength=wound.squares.size
    )
    still_open = wound.squares.ravel() & (counts == 0)
    return Survey(int(still_open.sum()), counts.reshape(-1, lattice.x.squares).sum(axis=0, dtype=np.int32))


def _size_counts(areas: NDArray[np.float64], bins: range) -> NDArray[np.int32]:
    position = np.log10(areas)
    position *= BINS_PER_DECADE
    position -= bins.start - EDGE_TOLERANCE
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
        [[areas.size, colony_area, _median(areas), areas.sum(), tissue.dead - tissue.removed]]
    ).T
    of_type = np.bincount(tissue.types(), minlength=types).astype(np.int32)
    return Census(count, colony, median, total, _size_counts(areas, bins)[None], of_type[None], dead)


def motion_of(shift: NDArray[np.float64], hours: float) -> Motion:
    """For a batch of one, from its displacements in µm."""
    speeds = np.sqrt((shift**2).sum(axis=0)) / hours if shift.size else np.array([math.nan])
    return Motion(np.array([math.sqrt(np.mean(speeds**2))]), np.array([speeds.std()]))
