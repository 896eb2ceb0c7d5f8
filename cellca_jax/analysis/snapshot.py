"""What is measured on one replica at one time, the same for every engine."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.tissue import Tissue
from cellca_jax.model.units import UM2_PER_MM2


class Observable(NamedTuple):
    column: str
    unit: str
    label: str


OBSERVABLES = {
    "colony_area": Observable("colony_area_um2", "µm²", "Colony area"),
    "cell_count": Observable("cell_count", "cells", "Cell count"),
    "density": Observable("density_per_mm2", "cells/mm²", "Density"),
    "median_cell_area": Observable("median_cell_area_um2", "µm²", "Median cell area"),
    "total_cell_area": Observable("total_cell_area_um2", "µm²", "Total cell area"),
    "rms_velocity": Observable("rms_velocity_um_h", "µm/h", "RMS velocity"),
    "speed_sd": Observable("speed_sd_um_h", "µm/h", "SD of speed among cells"),
}
TRACKED_OBSERVABLES = ("rms_velocity", "speed_sd")
BINS_PER_DECADE = 20


def size_bins(smallest_a_max: float, largest_a_max: float) -> range:
    """The numbers k of the bins [10^(k/20), 10^((k+1)/20)) µm² that span a_max/1000 to a_max."""
    low, high = (
        math.floor(BINS_PER_DECADE * math.log10(area)) for area in (smallest_a_max / 1000, largest_a_max)
    )
    return range(low, high + 1)


def size_counts(areas: NDArray[np.float64], bins: range) -> NDArray[np.int32]:
    """Cells per size bin. The first bin takes all smaller cells, too."""
    position = np.log10(areas)
    position *= BINS_PER_DECADE
    position -= bins.start - 1e-9
    index = position.astype(np.intp)
    return np.bincount(np.maximum(index, 0, out=index), minlength=len(bins))[: len(bins)].astype(np.int32)


def _median(values: NDArray[np.float64]) -> float:
    """By one selection; NumPy's median makes two or three."""
    middle = values.size // 2
    split = np.partition(values, middle)
    return float(split[middle] if values.size % 2 else (split[middle] + split[:middle].max()) / 2)


def measure(
    areas: NDArray[np.float64], colony_area: float, speeds: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    """The values of OBSERVABLES, in order."""
    motion = (np.nan, np.nan) if speeds is None else (math.sqrt(np.mean(speeds**2)), speeds.std())
    density = areas.size / colony_area * UM2_PER_MM2
    return np.array([colony_area, areas.size, density, _median(areas), areas.sum(), *motion])


def count_map(tissue: Tissue) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Cells per square over the tissue's bounding box, and that box's lowest (y, x)."""
    corner = np.array([tissue.y.min(), tissue.x.min()])
    rows, columns = int(tissue.y.max() - corner[0]) + 1, int(tissue.x.max() - corner[1]) + 1
    square = (tissue.y - corner[0]).astype(np.intp) * columns + (tissue.x - corner[1])
    return np.bincount(square, minlength=rows * columns).reshape(rows, columns).astype(np.int32), corner


def displacement(tissue: Tissue, earlier: NDArray[np.int32]) -> NDArray[np.int32]:
    """Each cell's (x, y) shift in squares since `earlier`, the (x, y) of all lines at that time.

    A cell born since then starts from where her ancestor was.
    """
    assert tissue.divisions is not None
    founders = tissue.area.size - tissue.divisions.line.size
    ancestor = np.arange(tissue.area.size)
    young = ancestor[earlier.shape[1] :].copy()
    while young.size:
        ancestor[young] = tissue.divisions.line[ancestor[young] - founders]
        young = young[ancestor[young] >= earlier.shape[1]]
    return np.stack([tissue.x - earlier[0][ancestor], tissue.y - earlier[1][ancestor]])
