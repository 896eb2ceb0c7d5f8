"""The Gaussian by which counts per square become the density that a cell senses."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.errors import LimitError
from cellca_jax.model.geometry import Axis, Geometry, Region
from cellca_jax.model.parameters import Parameters

OLDEST_DENSITY_MINUTES = 18
MOST_SQUARES_IN_REACH = 400
_CUT_OFF = 3  # In SD.
_WIDEST = 10**6  # Squares. A wider Gaussian is flat over any frame.


class Kernel(NamedTuple):
    """Along each axis, the weights of the squares at the distances 0, 1, 2, …, on either side."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]


def _weights(axis: Axis, parameters: Parameters) -> NDArray[np.float64]:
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
def kernel_of(geometry: Geometry, parameters: Parameters) -> Kernel:
    return Kernel(*(_weights(axis, parameters) for axis in geometry.axes))


def density_per_count(geometry: Geometry, parameters: Parameters, region: Region) -> NDArray[np.float64]:
    """Over a region, what turns smoothed counts into cells per mm² of open area. A scalar if all is open."""
    per_square = np.array(UM2_PER_MM2 / parameters.a_max)
    if geometry.obstacles is None and "walls" not in geometry.topology.edges:
        return per_square
    return per_square / _open_share(
        geometry, Parameters(a_max=parameters.a_max, reach=parameters.reach), region
    )


@lru_cache(maxsize=4)
def _open_share(geometry: Geometry, parameters: Parameters, region: Region) -> NDArray[np.float64]:
    from scipy.ndimage import correlate1d

    kernel = kernel_of(geometry, parameters)
    left, top = (weights.size - 1 for weights in kernel)
    around = Region(region.columns + 2 * left, region.rows + 2 * top, region.left - left, region.top - top)
    share = geometry.is_open(*around.indices()).astype(float)
    for dimension, weights in zip((1, 0), kernel, strict=True):
        share = correlate1d(share, np.concatenate([weights[:0:-1], weights]), dimension)
    return np.where(share > 0, share, 1)[top : top + region.rows, left : left + region.columns]
