"""What is measured on a replica at one time, the same for every engine."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Indices
from cellca_jax.data.quantities import of_type
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.engines.census import BINS_PER_DECADE, Census, Motion, Survey
from cellca_jax.model.geometry import Geometry, Wound


class Closure(NamedTuple):
    """What is left of the wound, with an entry per member of a batch. NaN where there is none."""

    area: NDArray[np.float64]
    width: NDArray[np.float64]


class Snapshot(NamedTuple):
    census: Census
    speeds: Motion
    wound: Closure


class Observable(NamedTuple):
    column: str
    unit: str
    label: str
    value: Callable[[Snapshot], NDArray[np.float64]]
    needs: Literal["", "tracking", "wound", "death"] = ""  # A result has it only with that.
    is_count: bool = False
    since_zero: bool = False  # Its value at time zero is taken off.


def _density(census: Census) -> NDArray[np.float64]:
    """NaN once a tissue has died out."""
    return census.cells / np.where(census.colony_area > 0, census.colony_area, np.nan) * UM2_PER_MM2


# Checkpoints hold them in this order, so new ones go last.
OBSERVABLES = {
    "colony_area": Observable("colony_area_um2", "µm²", "Colony area", lambda now: now.census.colony_area),
    "cell_count": Observable(
        "cell_count", "cells", "Cell count", lambda now: now.census.cells, is_count=True
    ),
    "density": Observable("density_per_mm2", "cells/mm²", "Density", lambda now: _density(now.census)),
    "median_cell_area": Observable(
        "median_cell_area_um2", "µm²", "Median cell area", lambda now: now.census.median_area
    ),
    "total_cell_area": Observable(
        "total_cell_area_um2", "µm²", "Total cell area", lambda now: now.census.total_area
    ),
    "rms_velocity": Observable(
        "rms_velocity_um_h", "µm/h", "RMS velocity", lambda now: now.speeds.rms, "tracking"
    ),
    "speed_sd": Observable(
        "speed_sd_um_h", "µm/h", "SD of speed among cells", lambda now: now.speeds.sd, "tracking"
    ),
    "wound_area": Observable("wound_area_um2", "µm²", "Open wound area", lambda now: now.wound.area, "wound"),
    "wound_width": Observable("wound_width_um", "µm", "Wound width", lambda now: now.wound.width, "wound"),
    "deaths": Observable(
        "deaths",
        "cells",
        "Deaths so far",
        lambda now: now.census.dead,
        "death",
        is_count=True,
        since_zero=True,
    ),
}


def type_counts(types: Iterable[str]) -> dict[str, Observable]:
    def count_of(index: int, name: str) -> Observable:
        label = f"Cell count of {name}"
        column = of_type("cell_count", name)
        return Observable(
            column, "cells", label, lambda now: now.census.of_type[:, index].astype(float), is_count=True
        )

    return {found.column: found for found in (count_of(*pair) for pair in enumerate(types))}


def size_bins(smallest_a_max: float, largest_a_max: float) -> range:
    """The numbers k of the bins [10^(k/20), 10^((k+1)/20)) µm² that span a_max/1000 to a_max."""
    low, high = (
        math.floor(BINS_PER_DECADE * math.log10(area)) for area in (smallest_a_max / 1000, largest_a_max)
    )
    return range(low, high + 1)


def measure(now: Snapshot) -> NDArray[np.float64]:
    """A row for each member of a batch, with the values of OBSERVABLES in order."""
    return np.array([observable.value(now) for observable in OBSERVABLES.values()]).T


class Surveyor:
    """Turns a member's surveys into µm."""

    def __init__(self, geometry: Geometry, wound: Wound, a_max: float) -> None:
        open_squares = geometry.is_open(*geometry.frame.indices()).sum(axis=0)
        self._per_cell = UM2_PER_MM2 / a_max / np.where(open_squares, open_squares, np.nan)
        self._a_max, self._length = a_max, wound.length * math.sqrt(a_max)

    def closure(self, survey: Survey) -> tuple[float, float]:
        area = survey.open_wound * self._a_max
        return area, area / self._length

    def profile(self, survey: Survey) -> NDArray[np.float32]:
        """Cells per mm² of each column's open area."""
        return (survey.columns * self._per_cell).astype(np.float32)


def count_maps(
    x: Indices, y: Indices, type: Indices | int, types: int
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """For each type the cells per square, over the bounding box of all, and that box's lowest (y, x)."""
    if not x.size:
        return np.zeros((types, 1, 1), np.int32), np.zeros(2, np.int32)
    corner = np.array([y.min(), x.min()])
    rows, columns = int(y.max() - corner[0]) + 1, int(x.max() - corner[1]) + 1
    square = (y - corner[0] + type * rows).astype(np.intp) * columns + (x - corner[1])
    counts = np.bincount(square, minlength=types * rows * columns)
    return counts.reshape(types, rows, columns).astype(np.int32), corner


def count_map(x: Indices, y: Indices) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    (counts,), corner = count_maps(x, y, 0, 1)
    return counts, corner
