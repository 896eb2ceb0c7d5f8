"""Which times of a long curve are compared."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter

from cellca_jax.arrays import Floats, Indices

# It takes the times, the values at each in a row, and how many of those after the first to keep.
Thinning = Callable[[Floats, Floats, int], Indices]
_SHARE_BY_TIME = 1 / 3
_SMOOTHING = 3


def evenly(times: Floats, values: Floats, most: int) -> Indices:
    """Formats 1 and 2 chose so, and their unfinished fits go on with it."""
    later = len(times) - 1
    return np.linspace(later, 0, min(later, most), endpoint=False).round().astype(int)[::-1]


def _outline(times: Floats, values: Floats, corners: int) -> Floats:
    """A few straight pieces through the curve, each corner where it was farthest off. They have no noise."""
    knots = [0, len(times) - 1]
    while True:
        lines = np.transpose([np.interp(times, times[knots], column[knots]) for column in values.T])
        if len(knots) >= corners:
            return lines
        knots = sorted([*knots, int(np.linalg.norm(values - lines, axis=1).argmax())])


def where_it_changes(times: Floats, values: Floats, most: int) -> Indices:
    """Two thirds of the picks follow the change of the values, and one third the time.

    The corners themselves are not picked, since the farthest points are often those that err most.
    """
    if len(times) <= most + 1:
        return np.arange(1, len(times), dtype=np.int32)
    sizes = np.abs(values).max(axis=0)
    smooth = median_filter(values / np.where(sizes, sizes, 1), (_SMOOTHING, 1), mode="nearest")
    change = np.linalg.norm(np.diff(_outline(times, smooth, max(most // 2, 3)), axis=0), axis=1)
    steps = _SHARE_BY_TIME * np.diff(times) / np.ptp(times)
    steps += (1 - _SHARE_BY_TIME) * change / (change.sum() or 1)
    # No step can take more than one pick, so what a jump has too much goes to the others.
    for _ in range(most):
        steps = np.minimum(steps * most / steps.sum(), 1)
    way = np.cumsum(steps)
    picks = np.searchsorted(way, way[-1] * np.arange(1, most) / most)
    return np.unique([*picks + 1, len(times) - 1])
