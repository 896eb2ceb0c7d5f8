"""How real replicas grew. A replay follows them, since compiled GPU code cannot run without a GPU."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.api.running import simulate
from cellca_jax.core.rates import ticks_per_step
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Scenario

_REPLICAS_AT_ONCE = 32  # Their maps have to fit in memory.


class Load(NamedTuple):
    """What decides the work for a tissue. The first axis is the replica."""

    cells: NDArray[np.float64]
    occupied: NDArray[np.float64]  # Squares.
    fullest: NDArray[np.float64]  # The most cells in a square.
    reach: NDArray[np.float64]  # Squares from the origin to the furthest cell; 0 within a frame.
    free_area: NDArray[np.float64]  # Within the occupied squares, in µm².


class Histories(NamedTuple):
    ticks: NDArray[np.float64]  # [replicas, times]: the seeding, time zero and each further output.
    sizes: Load  # At those ticks.

    @property
    def zero_tick(self) -> NDArray[np.int32]:
        return self.ticks[:, 1].astype(np.int32)

    def at(self, replicas: NDArray[np.intp], tick: NDArray[np.int32]) -> Load:
        """Between outputs, cells multiply exponentially, and the rest is taken at its more costly end."""
        ticks = self.ticks[replicas]
        after = np.clip((ticks < tick[:, None]).sum(axis=1), 1, ticks.shape[1] - 1)
        before, later = (
            Load(*(values[replicas, index] for values in self.sizes)) for index in (after - 1, after)
        )
        start, end = self.ticks[replicas, after - 1], self.ticks[replicas, after]
        share = np.where(tick < end, (tick - start) / np.maximum(end - start, 1), 1)
        cells = np.round(before.cells * (later.cells / before.cells) ** share)
        occupied = np.where(tick < end, before.occupied, later.occupied)
        return later._replace(cells=cells, occupied=occupied, free_area=before.free_area)


def _histories_of(result: xr.Dataset, parameters: Parameters, is_open: bool) -> Histories:
    counts = result.density_map * np.float32(parameters.a_max / UM2_PER_MM2)
    reach = [((counts.max(across) > 0) * abs(counts[axis])).max(axis) for axis, across in ("xy", "yx")]
    sizes = [
        result.cell_count.values,
        result.colony_area.values / parameters.a_max,
        counts.max(["x", "y"]).values,
        np.maximum(*(values.values for values in reach)) / parameters.square_side * is_open,
        (result.colony_area - result.total_cell_area).values,
    ]
    days = result.burn_in.values[:, None] + result.time.values
    ticks = np.round(days / parameters.step_days * ticks_per_step(behaviour_of(parameters), False))
    # A burn-in starts with one cell.
    seeded = [np.where(ticks[:, :1] > 0, 1, np.maximum(values[:, :1], 1)) for values in sizes]
    with_seeding = (np.hstack(pair).round(3) for pair in zip(seeded, sizes, strict=True))
    return Histories(np.hstack([np.zeros((len(ticks), 1)), ticks]), Load(*with_seeding))


def record(scenario: Scenario, replicas: int, days: float) -> Histories:
    """Simulate on the device at hand, with the paper's parameters."""
    parts = []
    for first in range(0, replicas, _REPLICAS_AT_ONCE):
        count = min(_REPLICAS_AT_ONCE, replicas - first)
        result = simulate(scenario, replicas=count, days=days, seed=first, maps="all", progress=False)
        parts.append(_histories_of(result, Parameters(), scenario.geometry(Parameters()).is_plane))
    sizes = zip(*(part.sizes for part in parts), strict=True)
    return Histories(np.vstack([part.ticks for part in parts]), Load(*map(np.vstack, sizes)))
