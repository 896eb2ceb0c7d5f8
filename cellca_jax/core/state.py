"""The state of a `System`, and why one is no longer `ok`."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.bits import Stream
from cellca_jax.core.layouts.base import Population
from cellca_jax.core.window import EDGE_REACHED, NO_ROOM

BURNING_IN = 2**20  # As the step of time zero.


class Failure(IntEnum):
    NONE = 0
    NO_ROOM = 1
    EDGE_REACHED = 2
    VALUE = 3
    RULE = 4
    NO_START = 5
    PLACE = 6
    AREA = 7
    COLUMN = 8
    OVERFULL = 9
    EVENT = 10
    FIELD = 11


class State(NamedTuple):
    """One replica: a pytree of arrays whose shapes never change. Read it through its `System`."""

    population: Population
    maps: Array | None  # If they are kept from one period to the next.
    fields: Array | None
    key: Stream
    steps: Array  # Since the seeding.
    zero: Array  # The step of time zero.
    dead_before: Array  # What `population` has counted of the dead, less those since time zero.
    failure: Array  # The first `Failure`.
    wrong: tuple[Array, Array]  # With `Failure.VALUE`, the place of its name and what it was.
    last_values: dict[str, Array]  # Those that the last step was given, as far as observables need them.
    set_values: dict[str, Array]  # The constants that events change. Each is NaN until one has.

    @classmethod
    def before_seeding(cls, key: Stream) -> "State":
        return cls._make([None, None, None, key, *[jnp.int32(0)] * 4, (jnp.int32(0), jnp.float32(0)), {}, {}])

    def in_force(self, values: dict[str, Array]) -> dict[str, Array]:
        """What an event has set overrides the values. A type's own that is NaN is the common one."""
        found: dict[str, Array] = {}
        for name in sorted(values.keys() | self.set_values.keys(), key=lambda name: ("." in name, name)):
            value = values.get(name, jnp.float32(jnp.nan))
            if "." in name and (common := name.rpartition(".")[2]) in found:
                value = jnp.where(jnp.isnan(value), found[common], value)
            newer = self.set_values.get(name)
            found[name] = value if newer is None else jnp.where(jnp.isnan(newer), value, newer)
        return found

    def failed(self, failure: Failure, where: Array) -> "State":
        return self._replace(failure=jnp.where((self.failure == 0) & where, failure.value, self.failure))

    def overflowed(self, flags: Array) -> "State":
        state = self.failed(Failure.NO_ROOM, flags & NO_ROOM > 0)
        return state.failed(Failure.EDGE_REACHED, flags & EDGE_REACHED > 0)
