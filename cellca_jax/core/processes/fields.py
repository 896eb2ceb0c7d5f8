"""Fields: each is supplied and decays in a square, is secreted and taken up by its cells, and diffuses."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.fields.readings import Planes, Surroundings
from cellca_jax.core.layouts.base import Held
from cellca_jax.data.units import SECONDS_PER_DAY


class Reaction(NamedTuple):
    """In each square, c changes by gain − loss · c per day. If c rises, that falls by `steepness`."""

    gain: Array
    loss: Array
    steepness: Array


def gain(field: str, around: Surroundings[Held], trials: Planes) -> Array:
    return around.of_squares(f"supply {field}", trials) + around.of_cells(f"secretion {field}", trials)


def reaction(field: str, around: Surroundings[Held], trials: Planes) -> Reaction:
    loss = around.of_squares(f"decay {field}", trials) + around.of_cells(f"uptake {field}", trials)
    bend = around.of_squares(f"bend {field}", trials) + around.of_cells(f"cell_bend {field}", trials)
    return Reaction(gain(field, around, trials), loss, jnp.where(jnp.isfinite(bend), loss + bend, loss))


def conductance(field: str, around: Surroundings[Held]) -> Array:
    """The share of their difference that flows between two squares in a day."""
    return around.of_squares(f"diffusion {field}") * SECONDS_PER_DAY / around.tick.of_types("a_max")[0]
