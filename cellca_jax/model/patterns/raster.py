"""Pixels to squares. Every step treats left and right, and x and y, alike, so a mirrored image stays one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices, Mask
from cellca_jax.model.lattice import Axis

# Shares and lengths are rounded, so that equal ones stay equal whichever end they were summed from.
_DIGITS = 5
_NEAR = 10.0**-_DIGITS


class Ruler(NamedTuple):
    """An axis whose frame is centred on a length of pixels."""

    axis: Axis
    pixels: int
    per_square: float  # Pixels.

    def at(self, index: NDArray[np.number]) -> Floats:
        """Where the centres of squares lie, in pixels from the image's edge."""
        return np.asarray((index + self.axis.first) * self.per_square, np.float64)

    @property
    def centres(self) -> Floats:
        return self.at(np.arange(self.axis.squares))

    @property
    def bounds(self) -> Floats:
        """Of the squares. The outer ones end where the image does."""
        return np.r_[0, self.at(np.arange(self.axis.squares - 1) + 0.5), self.pixels]

    def pixel(self, place: Floats) -> NDArray[np.intp]:
        return np.floor(place).clip(0, self.pixels - 1).astype(np.intp)

    def under_centres(self, values: Mask) -> Mask:
        """The rows of pixels through the centres. Where a centre lies between two, both count."""
        return np.asarray(values[self.pixel(self.centres - _NEAR)] | values[self.pixel(self.centres + _NEAR)])

    def sums(self, values: Mask | Floats, ends: Floats) -> Floats:
        """Down the rows, between each two ends. A pixel that is cut counts in part."""
        pixel = self.pixel(ends)
        starts = np.r_[0, pixel]
        whole = np.cumsum([values[a:b].sum(axis=0) for a, b in zip(starts, pixel, strict=False)], axis=0)
        return np.diff(whole + values[pixel] * (ends - pixel)[:, None], axis=0)


class Rulers(NamedTuple):
    x: Ruler
    y: Ruler

    def coverage(self, pixels: Mask) -> Floats:
        """The share of each square that the pixels cover."""
        x, y = self.x.bounds, self.y.bounds
        return self.x.sums(self.y.sums(pixels, y).T, x).T / np.outer(np.diff(y), np.diff(x))


def _cut_by_thin_walls(pixels: Mask, blocked: Mask, along: Ruler, across: Ruler) -> Mask:
    """Where a wall parts the centres of two open squares, the one with more of it is blocked.

    The rows of both arrays run along the first ruler.
    """
    ends = np.sort(np.r_[along.bounds, along.centres.clip(0, along.pixels)])
    halves = along.sums(across.under_centres(pixels.T).T, ends).round(_DIGITS)
    behind, ahead = halves[::2], halves[1::2]
    cut = np.zeros_like(blocked)
    for own, facing, step in ((ahead, behind, -1), (behind, ahead, 1)):
        others, is_parted = np.roll(facing, step, axis=0), np.roll(blocked, step, axis=0)
        if along.axis.edge != "periodic":
            last = min(step, 0)
            others[last], is_parted[last] = 0, along.axis.edge == "walls"
        cut |= (own > 0) & (own >= others) & ~is_parted
    return cut


def blocked_squares(pixels: Mask, rulers: Rulers) -> Mask:
    """Those that obstacles cover by half or at the centre, and enough more to keep every thin wall tight."""
    at_centre = rulers.x.under_centres(rulers.y.under_centres(pixels).T).T
    blocked = (rulers.coverage(pixels).round(_DIGITS) >= 0.5) | at_centre
    along_x = _cut_by_thin_walls(pixels.T, blocked.T, rulers.x, rulers.y).T
    return np.asarray(blocked | along_x | _cut_by_thin_walls(pixels, blocked, rulers.y, rulers.x))


class Rooms:
    """The parts into which obstacles cut an image, numbered from 1. An obstacle has the number 0."""

    def __init__(self, pixels: Mask, rulers: Rulers) -> None:
        from scipy import ndimage

        self._rulers = rulers
        # Beyond an open edge lies free space.
        self._margins = [int(ruler.axis.edge == "open") for ruler in rulers]
        free = np.pad(~pixels, [(margin, margin) for margin in self._margins[::-1]], constant_values=True)
        self._numbers: Indices = ndimage.label(free)[0]

    def at(self, x: Floats, y: Floats) -> Indices:
        """By the place in pixels."""
        column, row = (
            (np.floor(place).astype(np.intp) + margin).clip(0, ruler.pixels + 2 * margin - 1)
            for place, ruler, margin in zip((x, y), self._rulers, self._margins, strict=True)
        )
        return np.asarray(self._numbers[row, column])

    def of_squares(self, x: Indices, y: Indices) -> Indices:
        return self.at(self._rulers.x.at(x), self._rulers.y.at(y))

    def holding(self, pixels: Mask) -> Indices:
        (left, top), (rows, columns) = self._margins, pixels.shape
        return np.flatnonzero(
            np.bincount(self._numbers[top : top + rows, left : left + columns][pixels])
        ).astype(np.int32)


def best_covered(coverage: Floats) -> Mask:
    """As many of the best covered squares as keep the area. Those that are covered alike go together."""
    coverage = coverage.round(_DIGITS)
    shares, counts = np.unique(coverage[coverage > 0], return_counts=True)
    if not shares.size:
        return np.zeros(coverage.shape, bool)
    misfit = np.abs(np.cumsum(counts[::-1])[::-1] - shares @ counts)
    return np.asarray(coverage >= shares[misfit.argmin()])
