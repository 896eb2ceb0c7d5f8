"""The paper's colony and box, and a disc."""

import math

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.errors import InputError
from cellca_jax.model.lattice import Axis, Lattice, rectangle
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.centred import Centred, width_field
from cellca_jax.model.scenarios.profiled import Profile, Profiled, edges_between
from cellca_jax.model.scenarios.seeding import Seeding, Sowing, cell_area_field, density_field, squares_in
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import quantity, setting


class Colony(Centred):
    """One cell, on an open plane or between walls. Time zero is when its colony first covers `start_area`."""

    name = "colony"
    default_days = 10.0
    later_fields = ("width",)

    start_area: float = quantity(18000.0, "µm²", "colony area at time zero", gt=0, le=1e15)
    width: float | None = width_field()

    def start_squares(self, parameters: Parameters) -> int:
        return max(1, math.ceil(self.start_area / parameters.a_max - 1e-9))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        return self.start_squares(parameters), self.start_squares(parameters)

    def check(self, parameters: Parameters) -> None:
        if self.start_squares(parameters) > self.geometry(parameters).open_squares:
            raise InputError(
                f"start_area={self.start_area:g} µm² does not fit into width={self.width:g} µm. "
                "Raise the width, or lower start_area."
            )
        for name in ("gamma_max", "v_max"):
            if self.start_squares(parameters) > 1 and getattr(parameters, name) == 0:
                raise InputError(
                    f"With {name}=0 one cell never spreads over start_area={self.start_area:g} µm². "
                    f"Raise {name}, or set start_area={parameters.a_max:g}."
                )

    def sowing(self, parameters: Parameters) -> Sowing:
        return Sowing(np.full((2, 1), self._middle(parameters), np.int32), 1, parameters.a_max)

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        return Tissue.of([self._middle(parameters)], [self._middle(parameters)], parameters.a_max)


class Box(Scenario):
    """A walled grid with a cell of the largest size on every second square."""

    name = "box"
    default_days = 15.0

    grid: int = quantity(12, "", "squares a side", ge=1, le=10**9)

    @property
    def walls(self) -> int:
        return self.grid

    def geometry(self, parameters: Parameters) -> Lattice:
        return rectangle(Axis("walls", self.grid), Axis("walls", self.grid))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        cells = (self.grid**2 + 1) // 2
        return cells, cells

    def sowing(self, parameters: Parameters) -> Sowing:
        return Sowing(
            squares_in(np.indices((self.grid, self.grid)).sum(axis=0) % 2 == 0), 1, parameters.a_max
        )

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        y, x = np.divmod(rng.permutation(self.grid**2), self.grid)
        seeded = (x + y) % 2 == 0
        return Tissue.of(x[seeded], y[seeded], parameters.a_max)


class Disc(Profiled, Centred):
    """A round tissue, in the open or between walls. Its density is even, or follows a radial `profile`."""

    name = "disc"
    default_days = 2.0
    later_fields = ("width",)
    _even = ("radius", "density")

    radius: float = quantity(1600.0, "µm", "radius at time zero", ge=0, le=1e9)
    density: float = density_field(3300.0)
    cell_area: float | None = cell_area_field()
    profile: Profile = setting(None, "in place of radius and density: pairs of the two")
    width: float | None = width_field()

    def _seeding(self, parameters: Parameters) -> Seeding:
        return Seeding(self.density, self.cell_area, parameters.a_max)

    def _rings(self) -> tuple[Floats, Floats]:
        """The profile's edges and densities, out to its last cells."""
        radii, levels = np.array(self.profile).T
        count = np.flatnonzero(levels)[-1] + 1
        return np.r_[0, edges_between(radii)[1 : count + 1]], levels[:count]

    def cells_per_square(self, parameters: Parameters) -> float:
        if self.profile is None:
            return self._seeding(parameters).cells_per_square
        edges, levels = self._rings()
        return float(np.average(levels, weights=np.diff(edges**2))) * parameters.a_max / UM2_PER_MM2

    def _extent(self) -> float:
        return self.radius if self.profile is None else float(self._rings()[0][-1])

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        squares = max(1.0, math.pi * self._extent() ** 2 / parameters.a_max)
        return squares * self.cells_per_square(parameters), squares

    def check(self, parameters: Parameters) -> None:
        if self.profile is None:
            self._seeding(parameters).check()
        self._check_room(self._extent(), parameters)

    def sowing(self, parameters: Parameters) -> Sowing:
        offsets, seeding = self._ball(self._extent(), parameters), self._seeding(parameters)
        position = offsets + self._middle(parameters)
        if self.profile is None:
            return seeding.on(position)
        edges, levels = self._rings()
        ring = np.searchsorted(edges[1:-1], np.hypot(*offsets) * parameters.square_side)
        return seeding.uneven(position, levels[ring])
