"""Areas as whole units. Their sums are then exact, in any order and on any device."""

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.errors import InputError
from cellca_jax.model.space import Space

# Units per square. It fits 16 bits, divides evenly in many ways, and is 64 per µm² by default.
FULL = 63360
WALL = FULL + 1  # The used area of a square that no cell can enter.
# Room is rounded down, which leaves a square with up to about this much free area that no cell can take.
CRUMBS = 64
_MOST_ROUNDING = 0.02


def to_units(area: Floats, full_size: float) -> NDArray[np.uint16]:
    """Rounded down, so that cells which fit in µm² also fit in units."""
    return np.maximum(area * (FULL / full_size) + 1e-6, 1).astype(np.uint16)


def to_um2(units: NDArray[np.integer], full_size: float) -> Floats:
    return units * (full_size / FULL)


def check_rounding(area: Floats, a_max: float, space: Space) -> None:
    """Refuse to seed cells that would become others."""
    full_size = space.full_size(a_max)
    if area.size and area.min() * _MOST_ROUNDING < full_size / FULL:
        error = np.mean(np.abs(to_um2(to_units(area, full_size), full_size) / area - 1))
        if error > _MOST_ROUNDING:
            raise InputError(
                f"With a_max={a_max:g} µm², {space.size}s are held in steps of {full_size / FULL:.3g} "
                f"{space.unit}, which would change cells of {np.median(area):.3g} {space.unit} by "
                f"{error:.0%}. Lower a_max, seed larger cells, or use the sequential engine."
            )
