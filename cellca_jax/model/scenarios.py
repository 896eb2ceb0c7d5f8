"""Initial and boundary conditions."""

import math
from typing import ClassVar

import numpy as np

from cellca_jax.errors import InputError
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.units import UM2_PER_MM2
from cellca_jax.model.validated import Validated, quantity


class Scenario(Validated):
    """How a run starts, and what bounds it."""

    name: ClassVar[str]
    default_days: ClassVar[float]

    @property
    def walls(self) -> int:
        """Squares a side between walls, or 0 for an open plane."""
        return 0

    def start_squares(self, parameters: Parameters) -> int:
        """Occupied squares at which the clock starts, or 0 if it starts at once."""
        return 0

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        """Expected cells and occupied squares at time zero, without building anything."""
        raise NotImplementedError

    def check(self, parameters: Parameters) -> None:
        """Refuse a seeding that these parameters make impossible."""

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        """The first cells."""
        raise NotImplementedError


class Colony(Scenario):
    """One cell on an open plane. Time zero is when its colony first covers `start_area`."""

    name = "colony"
    default_days = 10.0

    start_area: float = quantity(18000.0, "µm²", "colony area at time zero", gt=0, le=1e15)

    def start_squares(self, parameters: Parameters) -> int:
        return max(1, math.ceil(self.start_area / parameters.a_max - 1e-9))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        return self.start_squares(parameters), self.start_squares(parameters)

    def check(self, parameters: Parameters) -> None:
        for name in ("gamma_max", "v_max"):
            if self.start_squares(parameters) > 1 and getattr(parameters, name) == 0:
                raise InputError(
                    f"With {name}=0 one cell never spreads over start_area={self.start_area:g} µm². "
                    f"Raise {name}, or set start_area={parameters.a_max:g}."
                )

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        return Tissue.of([0], [0], parameters.a_max)


class Box(Scenario):
    """A walled grid with a cell of the largest size on every second square."""

    name = "box"
    default_days = 15.0

    grid: int = quantity(12, "", "squares a side", ge=1, le=10**9)

    @property
    def walls(self) -> int:
        return self.grid

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        cells = (self.grid**2 + 1) // 2
        return cells, cells

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        y, x = np.divmod(rng.permutation(self.grid**2), self.grid)
        seeded = (x + y) % 2 == 0
        return Tissue.of(x[seeded], y[seeded], parameters.a_max)


class Disc(Scenario):
    """A round tissue of even density, released on an open plane."""

    name = "disc"
    default_days = 2.0

    radius: float = quantity(1600.0, "µm", "radius at time zero", ge=0, le=1e9)
    density: float = quantity(3300.0, "cells/mm²", "density at time zero", gt=0, le=1e12)
    cell_area: float | None = quantity(
        None, "µm²", "area of each cell; by default cells fill their square", gt=0
    )

    def cells_per_square(self, parameters: Parameters) -> float:
        exact = self.density * parameters.a_max / UM2_PER_MM2
        # A density such as 8080.808 means eight cells per square, never a stray seven or nine.
        return float(round(exact)) if abs(exact - round(exact)) < 1e-5 * exact else exact

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        squares = max(1.0, math.pi * self.radius**2 / parameters.a_max)
        return squares * self.cells_per_square(parameters), squares

    def check(self, parameters: Parameters) -> None:
        most = math.ceil(self.cells_per_square(parameters))
        if self.cell_area is not None and most * self.cell_area > parameters.a_max * (1 + 1e-12):
            raise InputError(
                f"density={self.density:g} puts up to {most} cells of {self.cell_area:g} µm² in a "
                f"square of {parameters.a_max:g} µm². Lower the density, or set cell_area to at "
                f"most {math.floor(100 * parameters.a_max / most) / 100:g}."
            )

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        reach = int(self.radius / parameters.square_side)
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].astype(np.int32)
        inside = (x**2 + y**2) * parameters.a_max <= self.radius**2
        counts = (self.cells_per_square(parameters) + rng.random(inside.sum())).astype(np.int64)
        if not counts.any():
            raise InputError("The disc was seeded with no cell. Raise its radius or its density.")
        # Shuffled, because engines take neighbours in the list to be unrelated.
        square = rng.permutation(np.repeat(np.arange(counts.size), counts))
        area = self.cell_area or parameters.a_max / counts[square]
        return Tissue.of(x[inside][square], y[inside][square], area)


SCENARIOS: dict[str, type[Scenario]] = {kind.name: kind for kind in (Colony, Box, Disc)}
