"""Maps: a value per square that cells sense. Each is a count of cells, smoothed by a Gaussian."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.errors import LimitError
from cellca_jax.model.lattice import Axis, Lattice, Region
from cellca_jax.model.parameters import Parameters

ALL_TYPES = -1
OLDEST_DENSITY_MINUTES = 18
MOST_SQUARES_IN_REACH = 400
_CUT_OFF = 3  # In SD.
_WIDEST = 10**6  # Squares. A wider Gaussian is flat over any frame.


class Map(NamedTuple):
    """The density of one type's cells, or of all, within `reach`. Each may count as much as a variable."""

    counted: int = ALL_TYPES
    summed: str = ""

    @property
    def name(self) -> str:
        """In an outline's formulas. Programs then don't depend on what the types are called."""
        return f"density {self.counted} {self.summed}".strip()

    def beside(self, axis: int, step: int) -> str:
        """The name of its value on the next square. For a wall or an obstacle, a cell's own stands in."""
        return f"{self.name}, {axis} {step}"


def _weights(axis: Axis, parameters: Parameters) -> Floats:
    sd = min(parameters.reach / parameters.square_side, _WIDEST / _CUT_OFF)
    radius = math.floor(_CUT_OFF * sd + 1e-9)
    needed = {
        "open": radius,
        "walls": min(radius, axis.squares - 1),
        "periodic": min(radius, axis.squares // 2),
    }
    if needed[axis.edge] > MOST_SQUARES_IN_REACH:
        raise LimitError(
            f"With reach={parameters.reach:g} µm, density is sensed over more than {MOST_SQUARES_IN_REACH} "
            f"squares. Lower it to {MOST_SQUARES_IN_REACH * parameters.square_side / _CUT_OFF:.0f} µm."
        )
    offsets = np.arange(-radius, radius + 1)
    weights = np.exp(-0.5 * (offsets / max(sd, 1e-9)) ** 2)
    if axis.edge == "periodic":  # What reaches round the frame counts where it lands.
        ahead = offsets % axis.squares
        offsets = np.minimum(ahead, axis.squares - ahead)
    folded = np.bincount(np.abs(offsets), weights)[: needed[axis.edge] + 1].astype(float)
    folded[1:] /= 2
    return np.asarray(folded / (2 * folded.sum() - folded[0]))


@lru_cache(maxsize=64)
def kernel_of(lattice: Lattice, parameters: Parameters) -> tuple[Floats, ...]:
    """Along each axis, the weights of the squares at the distances 0, 1, 2, …, on either side."""
    return tuple(_weights(axis, parameters) for axis in lattice.axes)


def density_per_count(lattice: Lattice, parameters: Parameters, region: Region) -> Floats:
    """Over a region, what turns smoothed counts into cells per mm² of open area. A scalar if all is open."""
    per_square = np.array(lattice.space.per_mm / lattice.space.full_size(parameters.a_max))
    if lattice.obstacles is None and "walls" not in lattice.topology.edges:
        return per_square
    return per_square / _open_share(
        lattice, Parameters(a_max=parameters.a_max, reach=parameters.reach), region
    )


def smoothed(counts: Floats, lattice: Lattice, parameters: Parameters) -> Floats:
    """The density over a closed frame, from its cells per square."""
    from scipy.ndimage import correlate1d

    for axis, weights in enumerate(kernel_of(lattice, parameters)):
        mode = "wrap" if lattice.axes[axis].edge == "periodic" else "constant"
        counts = correlate1d(counts, np.concatenate([weights[:0:-1], weights]), -1 - axis, mode=mode)
    return counts * density_per_count(lattice, parameters, lattice.frame)


@lru_cache(maxsize=4)
def _open_share(lattice: Lattice, parameters: Parameters, region: Region) -> Floats:
    from scipy.ndimage import correlate1d

    kernel = kernel_of(lattice, parameters)
    margins = [weights.size - 1 for weights in kernel]
    sides = tuple(side + 2 * margin for side, margin in zip(region.sides, margins, strict=True))
    around = Region(sides, tuple(np.subtract(region.corner, margins).tolist()))
    share = lattice.is_open(*around.indices()).astype(float)
    for axis, weights in enumerate(kernel):
        share = correlate1d(share, np.concatenate([weights[:0:-1], weights]), -1 - axis)
    inner = [slice(margin, side - margin) for margin, side in zip(margins, sides, strict=True)]
    return np.where(share > 0, share, 1)[tuple(inner[::-1])]
