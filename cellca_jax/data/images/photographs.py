"""Telling a mask or a label image from a photograph, by a part of it."""

import numpy as np

from cellca_jax.data.images.pixels import Values
from cellca_jax.data.images.regions import Regions

_SIDE = 768
_MOST_CLASSES = 16
_LEAST_PIXELS = 100  # Fewer tell nothing.
_MOST_SPECKLE = 0.03
_MOST_ROUGHNESS = 0.6  # Labels have 1/2 if their cells are two pixels wide.


def _busy_part(values: Values) -> Values:
    """Around a pixel that is not zero, near the middle of all those."""
    stride = max(1, min(values.shape) // _SIDE)
    places = np.argwhere(values[::stride, ::stride]) * stride
    if not places.size:
        return values[:_SIDE, :_SIDE]
    middle = places[np.abs(places - places.mean(axis=0)).sum(axis=1).argmin()]
    top, left = (middle - _SIDE // 2).clip(0, np.maximum(np.subtract(values.shape, _SIDE), 0))
    return values[top : top + _SIDE, left : left + _SIDE]


def _speckle(part: Values) -> float:
    """The share of pixels that are unlike all four around them, among those with no zero there."""
    middle, around = (
        part[1:-1, 1:-1],
        np.array([part[:-2, 1:-1], part[2:, 1:-1], part[1:-1, :-2], part[1:-1, 2:]]),
    )
    is_within = (around != 0).all(axis=0)
    return float((is_within & (around != middle).all(axis=0)).sum() / max(is_within.sum(), _LEAST_PIXELS))


def is_photograph(values: Values) -> bool:
    """It is noisy, or its values form the thin contours of a smooth brightness."""
    if values.dtype == bool:
        return False
    part = _busy_part(values)
    levels, counts = np.unique(part[part != 0], return_counts=True)
    if levels.size < 2 or counts.max() > 0.8 * counts.sum():  # Soft edges leave one value for the rest.
        return False
    steps = np.concatenate(
        [
            np.abs(np.diff(rows.astype(float)))[(rows[:, 1:] != 0) & (rows[:, :-1] != 0)]
            for rows in (part, part.T)
        ]
    )
    if not steps.any():
        return False
    if _speckle(part) > _MOST_SPECKLE or (
        np.mean(steps > 0) > _MOST_ROUGHNESS and steps.size > _LEAST_PIXELS
    ):
        return True
    if levels.size <= _MOST_CLASSES or np.mean(Regions(part).are_scattered()) < 0.5:
        return False
    # Labels that a palette repeats are scattered too, but their neighbours are unlike them.
    return bool(np.mean(steps[steps > 0] <= max(2, np.ptp(levels.astype(float)) / 50)) > 0.8)
