"""The regions of equal value in an image, found from its stretches within rows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.images.pixels import Values

# A disc has 0.16, and a cell that is 20 times as long as it is wide 1.7.
_MOST_SPREAD = 2.0
_MOST_OVERSIZE = 4


class Pieces(NamedTuple):
    """The connected parts of all regions."""

    region: NDArray[np.intp]
    area: Floats
    stretches: NDArray[np.intp]
    on_frame: Mask

    def outside(self, among: Mask | bool = True) -> Mask:
        """Those at the image's frame that are far larger than any within it."""
        areas, inner = self.area * among, self.area[among & ~self.on_frame]
        usual = inner.max() if inner.size > 2 else np.sort(np.r_[0, areas])[-2]
        return self.on_frame & (areas > _MOST_OVERSIZE * usual)


class Regions:
    """They are numbered from 0 by their values. Zero has a region, too."""

    def __init__(self, values: Values) -> None:
        self._values, self._begins = values, np.ones(values.shape, bool)
        self._begins[:, 1:] = values[:, 1:] != values[:, :-1]
        self._starts = np.flatnonzero(self._begins)
        self._lengths = np.diff(self._starts, append=values.size)
        self.values, self._region = np.unique(values.ravel()[self._starts], return_inverse=True)
        self.areas, self.stretches = np.bincount(self._region, self._lengths), np.bincount(self._region)

    def are_scattered(self) -> Mask:
        """By region, whether its pixels lie too far apart for a cell."""
        y, left = np.divmod(self._starts, self._values.shape[1])
        x = left + self._lengths / 2

        def mean(values: NDArray[np.floating]) -> NDArray[np.floating]:
            return np.bincount(self._region, values * self._lengths) / self.areas

        variance = mean(x**2 + y**2 + self._lengths**2 / 12) - mean(x) ** 2 - mean(1.0 * y) ** 2
        return np.asarray(variance > _MOST_SPREAD * self.areas)

    @cached_property
    def _piece(self) -> NDArray[np.int32]:
        """By stretch, the piece of equal value that it belongs to. Corners do not join."""
        from scipy import sparse

        values, columns = self._values, self._values.shape[1]
        upper = np.flatnonzero((values[1:] == values[:-1]) & (self._begins[1:] | self._begins[:-1]))
        ends = [np.searchsorted(self._starts, pixel, "right") - 1 for pixel in (upper, upper + columns)]
        links = sparse.coo_array((np.ones(upper.size, bool), ends), shape=(self._starts.size,) * 2)
        return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])

    @cached_property
    def pieces(self) -> Pieces:
        (rows, columns), stretches = self._values.shape, np.bincount(self._piece)
        y, left = np.divmod(self._starts, columns)
        on_frame = (y == 0) | (y == rows - 1) | (left == 0) | (left + self._lengths == columns)
        region = np.bincount(self._piece, self._region).astype(np.intp) // stretches
        area = np.bincount(self._piece, self._lengths).astype(float)
        return Pieces(region, area, stretches, np.bincount(self._piece, on_frame) > 0)

    def pixels_of(self, pieces: Mask) -> Mask:
        return np.repeat(pieces[self._piece], self._lengths).reshape(self._values.shape)

    def numbered(self, split: Mask) -> NDArray[np.int32]:
        """Labels from 1 in reading order, with 0 kept. The regions to `split` get one for each piece."""
        key = self._region
        if split.any():
            key = np.where(split[key], self.values.size + self._piece, key)
        is_cell = self.values[self._region] != 0
        _, first, cell = np.unique(key[is_cell], return_index=True, return_inverse=True)
        labels = np.zeros(key.size, np.int32)
        labels[is_cell] = np.argsort(np.argsort(first))[cell] + 1
        return np.repeat(labels, self._lengths).reshape(self._values.shape)
