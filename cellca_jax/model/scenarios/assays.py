"""A piece of a large monolayer, whole or scratched."""

import math
from typing import Annotated, ClassVar

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.data.units import UM2_PER_MM2, to_flag
from cellca_jax.errors import InputError
from cellca_jax.model.lattice import Axis, Edge, Lattice, Wound, rectangle
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.profiled import Profile, Profiled, edges_between, rebinned
from cellca_jax.model.scenarios.seeding import Seeding, Sowing, cell_area_field, density_field, squares_in
from cellca_jax.model.validated import Parsed, quantity, setting


class _Monolayer(Scenario):
    """A rectangle from x = 0 to `width` and from y = 0 to `height`, both rounded to whole squares."""

    _edges: ClassVar[tuple[Edge, Edge]]

    width: float
    height: float
    density: float
    cell_area: float | None

    def _seeding(self, parameters: Parameters) -> Seeding:
        return Seeding(self.density, self.cell_area, parameters.a_max)

    def _empty_columns(self, parameters: Parameters) -> range:
        return range(0)

    def geometry(self, parameters: Parameters) -> Lattice:
        columns, rows = (
            max(1, round(length / parameters.square_side)) for length in (self.width, self.height)
        )
        return rectangle(Axis(self._edges[0], columns, 0.5), Axis(self._edges[1], rows, 0.5))

    def wound(self, parameters: Parameters) -> Wound:
        frame, empty = self.geometry(parameters).frame, self._empty_columns(parameters)
        x = np.arange(frame.sides[0])
        return Wound(np.broadcast_to((x >= empty.start) & (x < empty.stop), frame.grid))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        columns, rows = self.geometry(parameters).frame.sides
        squares = (columns - len(self._empty_columns(parameters))) * rows
        return squares * self._seeding(parameters).cells_per_square, squares

    def check(self, parameters: Parameters) -> None:
        self._seeding(parameters).check()

    def sowing(self, parameters: Parameters) -> Sowing:
        return self._seeding(parameters).on(squares_in(~self.wound(parameters).squares))


class Sheet(_Monolayer):
    """A monolayer of even density with no edge: a cell that leaves on one side enters on the other."""

    name = "sheet"
    default_days = 6.0
    _edges = ("periodic", "periodic")

    width: float = quantity(1000.0, "µm", "length along x", gt=0, le=1e9)
    height: float = quantity(1000.0, "µm", "length along y", gt=0, le=1e9)
    density: float = density_field(500.0)
    cell_area: float | None = cell_area_field()


class Scratch(_Monolayer, Profiled):
    """A monolayer with an empty strip down its middle. It has walls left and right, and is periodic in y."""

    name = "scratch"
    default_days = 3.0
    _edges = ("walls", "periodic")
    _even = ("density", "gap")
    later_fields = ("ragged",)

    width: float = quantity(1900.0, "µm", "length across the scratch", gt=0, le=1e9)
    height: float = quantity(1400.0, "µm", "length along the scratch", gt=0, le=1e9)
    density: float = density_field(3300.0)
    cell_area: float | None = cell_area_field()
    gap: float = quantity(700.0, "µm", "width of the empty strip", ge=0, le=1e9)
    profile: Profile = setting(None, "in place of density and gap: pairs of x and density")
    ragged: Annotated[bool | None, Parsed(to_flag)] = setting(
        None, "make the mean gap exact by an uneven edge, in place of rounding it"
    )

    def _levels(self, parameters: Parameters) -> Floats:
        """The profile's density in each column. Its outermost points hold up to the walls."""
        places, levels = np.array(self.profile).T
        edges = np.r_[0, edges_between(places)[1:-1], self.width]
        return rebinned(levels, edges, np.linspace(0, self.width, self.geometry(parameters).x.squares + 1))

    def _ragged_gap(self, parameters: Parameters) -> tuple[int, int]:
        """In squares, its least width, and the number of rows that have one more."""
        rows = self.geometry(parameters).y.squares
        return divmod(round(self.gap / parameters.square_side * rows), rows)

    def wound(self, parameters: Parameters) -> Wound:
        even = super().wound(parameters)
        if not self.ragged or self.profile is not None:
            return even
        squares, wider = even.squares.copy(), self._ragged_gap(parameters)[1]
        after = self._empty_columns(parameters).stop
        squares[np.arange(wider) * len(squares) // max(wider, 1), after : after + 1] = True
        return Wound(squares)

    def _empty_columns(self, parameters: Parameters) -> range:
        """Those whose centre is less than half the gap from the middle.

        In a profile, it is the longest stretch with under half the density that the average cell has.
        """
        if self.profile is not None:
            levels = self._levels(parameters)
            is_low = levels < np.average(levels, weights=levels) / 2
            ends = np.flatnonzero(np.diff(np.r_[0, is_low, 0])).reshape(-1, 2).tolist()
            return max((range(*pair) for pair in ends), key=len, default=range(0))
        columns = self.geometry(parameters).x.squares
        if self.ragged:
            count = min(self._ragged_gap(parameters)[0], columns)
            return range((columns - count) // 2, (columns + count) // 2)
        first = max(0, math.floor((columns - 1 - self.gap / parameters.square_side) / 2 + 1e-9) + 1)
        return range(first, max(first, columns - first))

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        if self.profile is None:
            return super().initial_size(parameters)
        levels, rows = self._levels(parameters), self.geometry(parameters).y.squares
        return float(levels.sum()) * rows * parameters.a_max / UM2_PER_MM2, int((levels > 0).sum()) * rows

    def check(self, parameters: Parameters) -> None:
        if self.profile is not None:
            if self.ragged:
                raise InputError("ragged is for a gap, and this scratch starts from a profile. Drop it.")
            if (last := self.profile[-1][0]) > self.width:
                raise InputError(
                    f"The profile reaches x={last:g} µm, past width={self.width:g}. Raise the width."
                )
            return
        super().check(parameters)
        if not self.initial_size(parameters)[1]:
            raise InputError(
                f"gap={self.gap:g} µm leaves no square of tissue in width={self.width:g} µm. "
                "Lower the gap, or raise the width."
            )

    def sowing(self, parameters: Parameters) -> Sowing:
        if self.profile is None:
            return super().sowing(parameters)
        position = squares_in(np.ones(self.geometry(parameters).frame.grid, bool))
        return self._seeding(parameters).uneven(position, self._levels(parameters)[position[0]])
