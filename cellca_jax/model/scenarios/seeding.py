"""Seeding squares at a given density."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Indices
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.errors import InputError
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import quantity


def density_field(default: float) -> float:
    return quantity(default, "cells/mm²", "density at time zero", gt=0, le=1e12)


def cell_area_field() -> float | None:
    return quantity(None, "µm²", "area of each cell; by default cells fill their square", gt=0)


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

    def on(self, x: Indices, y: Indices, rng: np.random.Generator, name: str) -> Tissue:
        """Cells on these squares. Each square's number is rounded at random."""
        return self._placed(x, y, np.full(x.size, self.cells_per_square), rng, name)

    def uneven(
        self, x: Indices, y: Indices, density: NDArray[np.float64], rng: np.random.Generator, name: str
    ) -> Tissue:
        """At a density for each square. Where cells of `cell_area` would not fit, they are smaller."""
        return self._placed(x, y, density * self.a_max / UM2_PER_MM2, rng, name)

    def _placed(
        self, x: Indices, y: Indices, expected: NDArray[np.float64], rng: np.random.Generator, name: str
    ) -> Tissue:
        counts = (expected + rng.random(x.size)).astype(np.int64)
        if not counts.any():
            raise InputError(f"The {name} was seeded with no cell. Make it larger, or raise its density.")
        # Shuffled, because engines take neighbours in the list to be unrelated.
        square = rng.permutation(np.repeat(np.arange(counts.size), counts))
        area = np.minimum(self.cell_area or self.a_max, self.a_max / counts[square])
        return Tissue.of(x[square], y[square], area)
