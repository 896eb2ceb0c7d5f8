"""What is measured on a replica at one time, the same for every engine."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines.census import BINS_PER_DECADE, Census, Motion
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.units import UM2_PER_MM2


class Observable(NamedTuple):
    column: str
    unit: str
    label: str
    value: Callable[[Census, Motion], NDArray[np.float64]]


OBSERVABLES = {
    "colony_area": Observable("colony_area_um2", "µm²", "Colony area", lambda c, _: c.colony_area),
    "cell_count": Observable("cell_count", "cells", "Cell count", lambda c, _: c.cells),
    "density": Observable(
        "density_per_mm2", "cells/mm²", "Density", lambda c, _: c.cells / c.colony_area * UM2_PER_MM2
    ),
    "median_cell_area": Observable(
        "median_cell_area_um2", "µm²", "Median cell area", lambda c, _: c.median_area
    ),
    "total_cell_area": Observable("total_cell_area_um2", "µm²", "Total cell area", lambda c, _: c.total_area),
    "rms_velocity": Observable("rms_velocity_um_h", "µm/h", "RMS velocity", lambda _, speeds: speeds.rms),
    "speed_sd": Observable("speed_sd_um_h", "µm/h", "SD of speed among cells", lambda _, speeds: speeds.sd),
}
TRACKED_OBSERVABLES = ("rms_velocity", "speed_sd")


def size_bins(smallest_a_max: float, largest_a_max: float) -> range:
    """The numbers k of the bins [10^(k/20), 10^((k+1)/20)) µm² that span a_max/1000 to a_max."""
    low, high = (
        math.floor(BINS_PER_DECADE * math.log10(area)) for area in (smallest_a_max / 1000, largest_a_max)
    )
    return range(low, high + 1)


def measure(census: Census, motion: Motion) -> NDArray[np.float64]:
    """A row for each member of a batch, with the values of OBSERVABLES in order."""
    return np.array([observable.value(census, motion) for observable in OBSERVABLES.values()]).T


def count_map(tissue: Tissue) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Cells per square over the tissue's bounding box, and that box's lowest (y, x)."""
    corner = np.array([tissue.y.min(), tissue.x.min()])
    rows, columns = int(tissue.y.max() - corner[0]) + 1, int(tissue.x.max() - corner[1]) + 1
    square = (tissue.y - corner[0]).astype(np.intp) * columns + (tissue.x - corner[1])
    return np.bincount(square, minlength=rows * columns).reshape(rows, columns).astype(np.int32), corner
