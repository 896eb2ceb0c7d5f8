"""The paper's colony and box, and a disc."""

import math

import numpy as np

from cellca_jax.errors import InputError
from cellca_jax.model.geometry import Axis, Geometry, rectangle
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.seeding import Seeding, cell_area_field, density_field
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import quantity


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

    def geometry(self, parameters: Parameters) -> Geometry:
        return rectangle(Axis("walls", self.grid), Axis("walls", self.grid))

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
    density: float = density_field(3300.0)
    cell_area: float | None = cell_area_field()

    def _seeding(self, parameters: Parameters) -> Seeding:
        return Seeding(self.density, self.cell_area, parameters.a_max)

    def cells_per_square(self, parameters: Parameters) -> float:
        return self._seeding(parameters).cells_per_square

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        squares = max(1.0, math.pi * self.radius**2 / parameters.a_max)
        return squares * self.cells_per_square(parameters), squares

    def check(self, parameters: Parameters) -> None:
        self._seeding(parameters).check()

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        reach = int(self.radius / parameters.square_side)
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1].astype(np.int32)
        inside = (x**2 + y**2) * parameters.a_max <= self.radius**2
        return self._seeding(parameters).on(x[inside], y[inside], rng, self.name)
