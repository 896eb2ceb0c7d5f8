"""The free values as the one vector that a descent moves: their logarithms, where they keep a sign."""

import math
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from cellca_jax.arrays import Floats

Vector = TypeVar("Vector", Floats, Array)
_MOST_FACTOR, _MOST_UNITS = 1e3, 20  # How far a value may get from its guess.


class Coordinate(NamedTuple):
    """One value, or an array of so many."""

    name: str
    length: int | None = None
    sign: int = 1  # 0 if it may have either. It is then counted in units.
    unit: float = 1

    @classmethod
    def of(cls, name: str, guess: float | Floats) -> "Coordinate":
        """An array stays positive if all of its guess is."""
        if not np.ndim(guess):
            return cls(name, sign=-1 if guess < 0 else 1)
        unit = 10.0 ** math.floor(math.log10(np.abs(guess).max() or 1))
        return cls(name, np.size(guess), int(np.min(guess) > 0), unit)

    @property
    def labels(self) -> list[str]:
        return (
            [self.name] if self.length is None else [f"{self.name}[{index}]" for index in range(self.length)]
        )

    def place_of(self, value: float | Floats) -> Floats:
        return np.asarray(np.log(np.abs(value)) if self.sign else np.divide(value, self.unit))

    def around(self, guess: float | Floats) -> Floats:
        """[the guess and its two bounds, entry]"""
        room = math.log(_MOST_FACTOR) if self.sign else _MOST_UNITS
        return np.asarray(np.array([[0], [-room], [room]]) + self.place_of(guess))


def labels_of(free: Sequence[Coordinate]) -> list[str]:
    return [label for one in free for label in one.labels]


def entries_at(free: Sequence[Coordinate], position: Vector, xp: ModuleType) -> Vector:
    """A value for each label."""
    sign, unit = np.transpose([(one.sign, one.unit) for one in free for _ in one.labels])
    found: Vector = xp.where(sign == 0, unit * position, sign * xp.exp(position))
    return found


def by_name(free: Sequence[Coordinate], entries: Vector) -> dict[str, Vector]:
    found, start = {}, 0
    for one in free:
        found[one.name] = entries[start] if one.length is None else entries[start : start + one.length]
        start += len(one.labels)
    return found


def positions_of(free: Sequence[Coordinate], values: Mapping[str, float | Floats]) -> Floats:
    """The values are by label, or an array's by its name and along their last axis. All of them broadcast."""
    places = [
        one.place_of(np.asarray(values[one.name])[..., index] if label not in values else values[label])
        for one in free
        for index, label in enumerate(one.labels)
    ]
    return np.stack(np.broadcast_arrays(*places), axis=-1)
