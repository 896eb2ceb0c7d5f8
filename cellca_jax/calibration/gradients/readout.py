"""What is read from each run: observables at chosen times, the profiles among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cellca_jax.arrays import Floats, Indices
from cellca_jax.ensemble.assembling.kinds.series import observed
from cellca_jax.ensemble.planning.outputs import DEFAULT_LAG, Outputs, OutputsAt
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.model.observables import OBSERVABLES, PROFILE, SIZES, size_bins
from cellca_jax.model.point import Point

RADIAL = "radial_density"


def _per_ring(
    lattice: Lattice, position: Sequence[Indices], edges: Sequence[float], weights: Floats | Indices
) -> Floats:
    """Rings lie around the middle of the frame, or on a plane around the start. Edges are in squares."""
    offsets = (
        index - max(axis.squares - 1, 0) / 2 for axis, index in zip(lattice.axes, position, strict=True)
    )
    ring = np.searchsorted(np.square(edges), sum(offset**2 for offset in offsets), "right")
    return np.bincount(ring.ravel(), weights.ravel(), len(edges) + 1)[1:-1].astype(float)


@lru_cache(maxsize=8)
def _open_squares(lattice: Lattice, edges: tuple[float, ...]) -> Floats:
    """In each ring. NaN if it has none."""
    beyond = [math.ceil(edges[-1]) * (axis.edge == "open") for axis in lattice.axes]
    sides = tuple(max(axis.squares, 1) + 2 * more for axis, more in zip(lattice.axes, beyond, strict=True))
    region = Region(sides, tuple(-more for more in beyond))
    is_open = np.broadcast_to(lattice.is_open(*region.indices()), region.grid)
    squares = _per_ring(lattice, region.indices(), edges, is_open.astype(np.int32))
    return np.where(squares > 0, squares, np.nan)


@dataclass(frozen=True)
class Readout:
    names: tuple[str, ...]
    times: tuple[float, ...]
    edges: tuple[float, ...] = ()  # Of the rings, in µm.
    lag: float = DEFAULT_LAG

    @property
    def outputs(self) -> Outputs:
        tracks = any(OBSERVABLES[name].needs == "tracking" for name in OBSERVABLES.keys() & self.names)
        maps = self.times * (RADIAL in self.names)
        return OutputsAt(max(self.times), maps=maps, track=tracks, lag=self.lag, at=self.times)

    def shapes(self, point: Point) -> dict[str, tuple[int, ...]]:
        """Of what one run gives."""
        full_size, strips = point.behaviour.full_size, point.scenario.geometry(point.parameters).x.squares
        lengths = {
            SIZES: [len(size_bins(full_size, full_size))],
            PROFILE: [strips],
            RADIAL: [len(self.edges) - 1],
        }
        return {name: (len(self.times), *lengths.get(name, ())) for name in self.names}

    def _radial(self, job: Job, record: Record, step: int) -> Floats:
        lattice, found = job.scenario.geometry(job.parameters), record.maps[step]
        edges, places = (
            tuple(edge / job.parameters.square_side for edge in self.edges),
            found["counts"].nonzero(),
        )
        position = [index + first for index, first in zip(places, found["corner"], strict=True)][::-1]
        cells = _per_ring(lattice, position, edges, found["counts"][places])
        return cells / _open_squares(lattice, edges) * (lattice.space.per_mm / job.point.behaviour.full_size)

    def read(self, job: Job, record: Record) -> dict[str, Floats]:
        found = {name: values[1:].astype(float) for name, values in observed(job, record, self.names).items()}
        if RADIAL in self.names:
            found[RADIAL] = np.array([self._radial(job, record, step) for step in job.series_steps[1:]])
        return found
