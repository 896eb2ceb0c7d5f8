"""The model's parameters. The defaults are the paper's values for MDCK cells."""

import math
from typing import Literal, Self

from cellca_jax.data.units import HOURS_PER_DAY, MINUTES_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.model.columns import MOST_STAGES
from cellca_jax.model.space import Space
from cellca_jax.model.validated import Validated, quantity

SHARED_BY_TYPES = ("a_max", "dt", "neighbours", "reach")
# A config of an earlier release may have a constant of such a name, which then hides the parameter.
LATER_PARAMETERS = ("drift_max", "volume0")


class Parameters(Validated):
    """Single-cell behaviour, as in `Parameters(v_max=50)` or `Parameters(v_max="2 mm/d")`."""

    a_max: float = quantity(990.0, "µm²", "area of a square and of the largest cell", ge=1e-3, le=1e9)
    gamma_max: float = quantity(1.3, "1/d", "division rate of large cells", ge=0, le=1e3)
    a0: float = quantity(80.0, "µm²", "area below which division stalls", ge=0, le=1e9)
    m: float = quantity(3.0, "", "steepness of the division rate around a0", gt=0, le=100)
    sigma: float = quantity(0.125, "", "SD of a daughter's share before the cut-off", ge=0, le=10)
    f_min: float = quantity(0.25, "", "smallest share of a daughter", gt=0, le=0.5)
    alpha: float = quantity(1.3, "1/d", "logistic growth rate", ge=0, le=1e3)
    v_max: float = quantity(100.0, "µm/h", "speed of an unhindered cell", ge=0, le=1e5)
    neighbours: Literal[4, 8, 6, 26] = quantity(
        8, "", "squares that a cell can move to: 4 or 8; cubes: 6 or 26"
    )
    dt: float = quantity(6.0, "min", "time step", ge=1e-3, le=1440)
    death_max: float = quantity(0.0, "1/d", "top rate of death", ge=0, le=1e3)
    switch_max: float = quantity(0.0, "1/d", "top rate of turning into another type", ge=0, le=1e3)
    stages: int = quantity(1, "", "stages of the cell cycle; more make it regular", ge=1, le=MOST_STAGES)
    persistence: float = quantity(0.0, "", "chance to try the last move's direction again", ge=0, le=1)
    reach: float = quantity(100.0, "µm", "range over which density is sensed", ge=0, le=1e9)
    drift_max: float = quantity(0.0, "µm/h", "top speed of directed motion, along each axis", ge=0, le=1e5)
    volume0: float = quantity(716.0, "µm³", "in three dimensions, in place of a0", ge=0, le=1e14)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed, and checked again."""
        given = self.model_dump(exclude_unset=True)
        given.update(changes)
        return type(self)(**given)

    def within(self, space: Space) -> Self:
        """Unless `neighbours` was given, a cell can move to all."""
        if self.neighbours in space.neighbours:
            return self
        if "neighbours" in self.model_fields_set:
            raise InputError(
                f"neighbours={self.neighbours} is not for a scenario of {space.square}s. "
                f"Set neighbours to {space.neighbours[0]} or {space.neighbours[1]}."
            )
        return self.replace(neighbours=space.neighbours[1])

    @property
    def square_side(self) -> float:
        """Side of a square, in µm."""
        return math.sqrt(self.a_max)

    @property
    def migration_rate(self) -> float:
        """Attempted moves per cell and day."""
        return self.v_max * HOURS_PER_DAY / self.square_side

    @property
    def drift_rate(self) -> float:
        """Attempted steps along one axis per cell and day, at the most."""
        return self.drift_max * HOURS_PER_DAY / self.square_side

    @property
    def step_days(self) -> float:
        """The time step, in days."""
        return self.dt / MINUTES_PER_DAY

    def steps(self, days: float) -> int:
        """The whole number of steps nearest to `days`."""
        return round(days / self.step_days)


def unit_of(name: str) -> str:
    """The unit of a parameter; none for any other name."""
    return Parameters.unit(name) if name in Parameters.model_fields else ""
