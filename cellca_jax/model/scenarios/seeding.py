"""Seeding squares at a given density."""

import math
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats, Indices, Mask
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.errors import InputError
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import quantity


def density_field(default: float) -> float:
    return quantity(default, "cells/mm²", "density at time zero", gt=0, le=1e12)


def cell_area_field() -> float | None:
    return quantity(None, "µm²", "area of each cell; by default cells fill their square", gt=0)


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

    def drawn(self, a_max: float, rng: np.random.Generator) -> Tissue:
        counts = np.array(self.expected + rng.random(self.position.shape[1]), np.int64)
        # Shuffled, because engines take neighbours in the list to be unrelated.
        entry = rng.permutation(np.repeat(np.arange(counts.size), counts))
        area = np.minimum(np.broadcast_to(self.area, counts.shape)[entry], a_max / counts[entry])
        return Tissue(self.position.take(entry, axis=1), area)


def squares_in(mask: Mask) -> Indices:
    """As a position."""
    return np.array(np.nonzero(mask)[::-1], np.int32)


class Seeding(NamedTuple):
    density: float
    cell_area: float | None
    a_max: float

    @property
    def cells_per_square(self) -> float:
        exact = self.density * self.a_max / UM2_PER_MM2
        # A density such as 8080.808 means eight cells per square, never a stray seven or nine.
        return float(round(exact)) if abs(exact - round(exact)) < 1e-5 * exact else exact

    def check(self) -> None:
        most = math.ceil(self.cells_per_square)
        if self.cell_area is not None and most * self.cell_area > self.a_max * (1 + 1e-12):
            raise InputError(
                f"density={self.density:g} puts up to {most} cells of {self.cell_area:g} µm² in a "
                f"square of {self.a_max:g} µm². Lower the density, or set cell_area to at "
                f"most {math.floor(100 * self.a_max / most) / 100:g}."
            )

    def on(self, position: Indices) -> Sowing:
        """Evenly on these squares."""
        return Sowing(position, self.cells_per_square, self.cell_area or self.a_max)

    def uneven(self, position: Indices, density: Floats) -> Sowing:
        """At a density for each square."""
        return Sowing(position, density * self.a_max / UM2_PER_MM2, self.cell_area or self.a_max)
