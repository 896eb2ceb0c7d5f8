"""Tissue in three dimensions."""

import math

import numpy as np

from cellca_jax.errors import InputError
from cellca_jax.model.lattice import Axis, Lattice, rectangle
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.centred import Centred, width_field
from cellca_jax.model.scenarios.seeding import Seeding, Sowing, cell_area_field, density_field, squares_in
from cellca_jax.model.space import SOLID
from cellca_jax.model.validated import quantity


class _Solid(Scenario):
    space = SOLID

    density: float
    cell_volume: float | None

    def _seeding(self, parameters: Parameters) -> Seeding:
        return Seeding(self.density, self.cell_volume, parameters.a_max, SOLID)


class Spheroid(_Solid, Centred):
    """A ball of tissue around the origin, in open space or between walls."""

    name = "spheroid"
    default_days = 3.0

    radius: float = quantity(150.0, "µm", "radius at time zero", ge=0, le=1e9)
    density: float = density_field(200_000.0, SOLID)
    cell_volume: float | None = cell_area_field(SOLID)
    width: float | None = width_field()
    blur: float = quantity(0.0, "µm", "thickness of an edge over which the density falls to 0", ge=0, le=1e9)

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        cubes = max(1.0, SOLID.ball(self.radius / parameters.square_side))
        return cubes * self._seeding(parameters).cells_per_square, cubes

    def check(self, parameters: Parameters) -> None:
        self._seeding(parameters).check()
        if self.blur > 2 * self.radius:
            raise InputError(
                f"blur={self.blur:g} µm is more than the spheroid is wide. Give {2 * self.radius:g} at most."
            )
        self._check_room(self.radius + self.blur / 2, parameters)

    def sowing(self, parameters: Parameters) -> Sowing:
        ball, seeding = self._ball(self.radius + self.blur / 2, parameters), self._seeding(parameters)
        if not self.blur:
            return seeding.on(ball + self._middle(parameters))
        depth = self.radius - np.linalg.norm(ball, axis=0) * parameters.square_side
        return seeding.uneven(
            ball + self._middle(parameters), self.density * (depth / self.blur + 0.5).clip(0, 1)
        )


class Block(_Solid):
    """A piece of a large tissue, with no edge: a cell that leaves on one side enters on the other."""

    name = "block"
    default_days = 4.0

    width: float = quantity(300.0, "µm", "length along x", gt=0, le=1e9)
    height: float = quantity(300.0, "µm", "length along y", gt=0, le=1e9)
    depth: float = quantity(300.0, "µm", "length along z", gt=0, le=1e9)
    density: float = density_field(30_000.0, SOLID)
    cell_volume: float | None = cell_area_field(SOLID)

    def geometry(self, parameters: Parameters) -> Lattice:
        cubes = (round(length / parameters.square_side) for length in (self.width, self.height, self.depth))
        return rectangle(*(Axis("periodic", max(1, count), 0.5) for count in cubes))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        cubes = math.prod(self.geometry(parameters).frame.sides)
        return cubes * self._seeding(parameters).cells_per_square, cubes

    def check(self, parameters: Parameters) -> None:
        self._seeding(parameters).check()

    def sowing(self, parameters: Parameters) -> Sowing:
        return self._seeding(parameters).on(squares_in(np.ones(self.geometry(parameters).frame.grid, bool)))
