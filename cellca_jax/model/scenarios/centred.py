"""A tissue that starts around the origin, in the open or between walls."""

import math

import numpy as np

from cellca_jax.arrays import Indices
from cellca_jax.errors import InputError
from cellca_jax.model.lattice import Axis, Lattice, rectangle
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.seeding import squares_in
from cellca_jax.model.validated import quantity


def width_field() -> float | None:
    return quantity(None, "µm", "from wall to wall; by default there are none", gt=0, le=1e9)


class Centred(Scenario):
    """Each declares the field `width`, so that it stands after its own."""

    def _walled(self) -> float | None:
        width: float | None = vars(self)["width"]
        return width

    def _middle(self, parameters: Parameters) -> int:
        """The square at the origin. Walls enclose the odd number of squares that is nearest to the width."""
        return math.floor((self._walled() or 0) / parameters.square_side / 2)

    def geometry(self, parameters: Parameters) -> Lattice:
        middle = self._middle(parameters)
        axis = Axis() if self._walled() is None else Axis("walls", 2 * middle + 1, -middle)
        return rectangle(*[axis] * self.space.axes)

    def _check_room(self, radius: float, parameters: Parameters) -> None:
        reach = int(radius / parameters.square_side)
        if (width := self._walled()) is not None and reach > self._middle(parameters):
            raise InputError(
                f"The {self.name} has a radius of {radius:g} µm, and does not fit into width={width:g} µm. "
                f"Raise the width to at least {math.ceil((2 * reach + 1) * parameters.square_side)}."
            )

    def _ball(self, radius: float, parameters: Parameters) -> Indices:
        """The squares whose centres lie within it, counted from the middle."""
        reach = int(radius / parameters.square_side)
        offsets = np.ogrid[(slice(-reach, reach + 1),) * self.space.axes]
        return (
            squares_in(np.asarray(sum(along**2 for along in offsets)) * parameters.a_max <= radius**2) - reach
        )
