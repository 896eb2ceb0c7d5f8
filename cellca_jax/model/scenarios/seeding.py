"""Seeding squares at a given density."""

import math
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats, Indices, Mask
from cellca_jax.errors import InputError
from cellca_jax.model.space import FLAT, Space
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import quantity


def density_field(default: float, space: Space = FLAT) -> float:
    return quantity(default, space.density_unit, "density at time zero", gt=0, le=1e12)


def cell_area_field(space: Space = FLAT) -> float | None:
    return quantity(
        None, space.unit, space.said("area of each cell; by default cells fill their square"), gt=0
    )


class Sowing(NamedTuple):
    """Where cells are seeded, before anything is drawn.

    Each entry's number of cells is rounded at random. Cells that would not fit with its `area` are smaller.
    """

    position: Indices  # [axes, entries]
    expected: Floats | float
    area: Floats | float

    @property
    def most(self) -> Indices:
        """The cells that each entry may get."""
        return np.broadcast_to(np.ceil(self.expected), self.position.shape[1:]).astype(np.int32)

    def drawn(self, full_size: float, rng: np.random.Generator) -> Tissue:
        counts = np.array(self.expected + rng.random(self.position.shape[1]), np.int64)
        # Shuffled, because engines take neighbours in the list to be unrelated.
        entry = rng.permutation(np.repeat(np.arange(counts.size), counts))
        area = np.minimum(np.broadcast_to(self.area, counts.shape)[entry], full_size / counts[entry])
        return Tissue(self.position.take(entry, axis=1), area)


def squares_in(mask: Mask) -> Indices:
    """As a position."""
    return np.array(np.nonzero(mask)[::-1], np.int32)


class Seeding(NamedTuple):
    density: float
    cell_area: float | None
    a_max: float
    space: Space = FLAT

    @property
    def _full(self) -> float:
        return self.space.full_size(self.a_max)

    @property
    def cells_per_square(self) -> float:
        exact = self.density * self._full / self.space.per_mm
        # A density such as 8080.808 means eight cells per square, never a stray seven or nine.
        return float(round(exact)) if abs(exact - round(exact)) < 1e-5 * exact else exact

    def check(self) -> None:
        most = math.ceil(self.cells_per_square)
        if self.cell_area is not None and most * self.cell_area > self._full * (1 + 1e-12):
            message = (
                f"density={self.density:g} puts up to {most} cells of {self.cell_area:g} µm² in a "
                f"square of {self._full:g} µm². Lower the density, or set cell_area to at "
                f"most {math.floor(100 * self._full / most) / 100:.10g}."
            )
            raise InputError(self.space.said(message))

    def on(self, position: Indices) -> Sowing:
        """Evenly on these squares."""
        return Sowing(position, self.cells_per_square, self.cell_area or self._full)

    def uneven(self, position: Indices, density: Floats) -> Sowing:
        """At a density for each square."""
        return Sowing(position, density * self._full / self.space.per_mm, self.cell_area or self._full)
