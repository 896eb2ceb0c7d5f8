"""A cell's type, heading and stage, in 16 bits. These functions serve NumPy, JAX and Numba alike."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from jax import Array

Traits = TypeVar("Traits", int, NDArray[np.int32], "Array")

MOST_TYPES, MOST_STAGES = 8, 200
_HEADING_SHIFT, _STAGE_SHIFT = 3, 8
_TYPE, _HEADING = MOST_TYPES - 1, 0b1111 << _HEADING_SHIFT
ONE_STAGE = 1 << _STAGE_SHIFT


def type_of(traits: Traits) -> Traits:
    """Its place among the model's types. By itself it is also the traits of a newborn."""
    return traits & _TYPE


def stage_of(traits: Traits) -> Traits:
    return traits >> _STAGE_SHIFT


def heading_of(traits: Traits) -> Traits:
    """The last move's place in `MOVES`, or −1 if the cell has to draw a direction."""
    return ((traits & _HEADING) >> _HEADING_SHIFT) - 1


def with_heading(traits: Traits, heading: Traits | int) -> Traits:
    return traits & ~_HEADING | (heading + 1) << _HEADING_SHIFT


def switched(traits: Traits, new_type: Traits) -> Traits:
    """At stage 0, and with the heading kept."""
    return traits & _HEADING | new_type
