"""Random bits from counters, so a replica does not depend on its batch, chunks or buffers."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_GOLDEN = np.uint32(0x9E3779B9)
# The purposes of further streams within a tick.
FOR_EAGERNESS, FOR_PERSISTENCE, FOR_POTENTIAL, FOR_TIME, FOR_DRIFT = range(1000, 1005)
FOR_SWITCH, FOR_FURTHER_SWITCH, FOR_REMOVAL, FOR_BECOMING = range(1005, 1009)
FOR_VARIABLES = 2000  # And those that follow.


def _mix(word: Array, salt: ArrayLike) -> Array:
    """A two-round multiply-xorshift hash (Wellons' constants), keyed between the rounds."""
    word = (word ^ (word >> 16)) * np.uint32(0x21F0AAAD) + salt
    word = (word ^ (word >> 15)) * np.uint32(0x735A2D97)
    return word ^ (word >> 15)


def _word(counter: ArrayLike) -> Array:
    return jnp.asarray(counter).astype(jnp.uint32)


class Stream(NamedTuple):
    """A 64-bit key."""

    low: Array
    high: Array

    def fold(self, counter: ArrayLike) -> "Stream":
        """An independent stream for each value of `counter`."""
        step = _word(counter) * _GOLDEN
        return Stream(_mix(self.low + step, self.high), _mix(self.high ^ step, ~self.low))

    def bits(self, place: ArrayLike) -> Array:
        """32 random bits for each place."""
        return _mix(_word(place) * _GOLDEN + self.low, self.high)

    def uniform(self, place: ArrayLike) -> Array:
        """A number in [0, 1) for each place."""
        return to_uniform(self.bits(place))

    def dither(self, place: ArrayLike) -> Array:
        """As `uniform`, and far cheaper, but evenly spread over the places instead of independent."""
        return to_uniform(_word(place) * _GOLDEN + self.low)


def to_uniform(bits: Array) -> Array:
    return (bits >> 8).astype(jnp.int32).astype(jnp.float32) * np.float32(2.0**-24)


def to_normal(uniform: Array, mark: Callable[[Array], Array]) -> Array:
    """By Hastings' approximation, which is right to 0.0005 and far quicker than `erf_inv`."""
    centred = (2 * uniform - 1) + np.float32(2.0**-24)
    t = jnp.sqrt(-2 * mark(jnp.log((1 - abs(centred)) / 2)))
    excess = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return jnp.sign(centred) * (t - excess)


def further_uniform(uniform: Array) -> Array:
    """One that is all but independent of it, from its lower digits."""
    return uniform * 2**10 - jnp.floor(uniform * 2**10)


def nearest(value: Array) -> Array:
    """From −0.5 to 65,535. Past 2²³ a float's low bits are that number, which is quicker than a cast."""
    return lax.bitcast_convert_type(value + 1.5 * 2**23, jnp.int32) & 0xFFFF
