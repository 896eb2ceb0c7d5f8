"""Areas as whole units. Their sums are then exact, in any order and on any device."""

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.errors import InputError

# Units per square. It fits 16 bits, divides evenly in many ways, and is 64 per µm² by default.
FULL = 63360
WALL = FULL + 1  # The used area of a square that no cell can enter.
# Room is rounded down, which leaves a square with up to about this much free area that no cell can take.
CRUMBS = 64
_MOST_ROUNDING = 0.02


def to_units(area: Floats, a_max: float) -> NDArray[np.uint16]:
    """Rounded down, so that cells which fit in µm² also fit in units."""
    return np.maximum(area * (FULL / a_max) + 1e-6, 1).astype(np.uint16)


def to_um2(units: NDArray[np.integer], a_max: float) -> Floats:
    return units * (a_max / FULL)


def check_rounding(area: Floats, a_max: float) -> None:
    """Refuse to seed cells that would become others."""
    if area.size and area.min() * _MOST_ROUNDING < a_max / FULL:
        error = np.mean(np.abs(to_um2(to_units(area, a_max), a_max) / area - 1))
        if error > _MOST_ROUNDING:
            raise InputError(
                f"With a_max={a_max:g} µm², areas are held in steps of {a_max / FULL:.3g} µm², which would "
                f"change cells of {np.median(area):.3g} µm² by {error:.0%}. Lower a_max, seed larger cells, "
                "or use the sequential engine."
            )
