"""Fields: each is supplied and decays in a square, is secreted and taken up by its cells, and diffuses."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.context import Tick
from cellca_jax.data.units import SECONDS_PER_DAY

Planes = Mapping[str, Array]  # By the name that formulas read, a value for each square.


class SquareView(Protocol):
    """All squares. `trials` are the values of the fields, and a formula that the model lacks gives 0."""

    tick: Tick

    def of_squares(self, name: str, trials: Planes) -> Array: ...

    def of_cells(self, name: str, trials: Planes) -> Array:
        """The sum of a formula over each square's cells, each by its share of the square."""


class Reaction(NamedTuple):
    """In each square, c changes by gain − loss · c per day. If c rises, that falls by `steepness`."""

    gain: Array
    loss: Array
    steepness: Array


def gain(field: str, squares: SquareView, trials: Planes) -> Array:
    return squares.of_squares(f"supply {field}", trials) + squares.of_cells(f"secretion {field}", trials)


def reaction(field: str, squares: SquareView, trials: Planes) -> Reaction:
    loss = squares.of_squares(f"decay {field}", trials) + squares.of_cells(f"uptake {field}", trials)
    bend = squares.of_squares(f"bend {field}", trials) + squares.of_cells(f"cell_bend {field}", trials)
    return Reaction(gain(field, squares, trials), loss, jnp.where(jnp.isfinite(bend), loss + bend, loss))


def conductance(field: str, squares: SquareView) -> Array:
    """The share of their difference that flows between two squares in a day."""
    return squares.of_squares(f"diffusion {field}", {}) * SECONDS_PER_DAY / squares.tick.of_types("a_max")[0]
