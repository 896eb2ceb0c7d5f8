"""Sums of real numbers over the cells, which depend neither on their order nor on the buffers.

The terms are rounded to whole multiples of a unit, which is a power of two that follows the largest.
"""

from collections.abc import Callable
from types import ModuleType
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.arrays import Floats
from cellca_jax.core.context import CellView, Context
from cellca_jax.core.layouts.base import Held, Layout

Term = Callable[[CellView], Array]
# Of the largest term. In a square, 4,000 of the first add up within 32 bits. The second are cut into digits.
_BITS_IN_SQUARES, _BITS_IN_ALL, _BITS_PER_DIGIT = 19, 30, 4
_SHIFTS = np.arange(0, _BITS_IN_ALL + 1, _BITS_PER_DIGIT, dtype=np.int32)
_LEAST_EXPONENT, _BIAS, _NO_NUMBER = 32, 127, 255  # As a float32 stores them.


def _of_living(term: Term, cells: CellView) -> Array:
    return jnp.where(cells.area > 0, term(cells), 0).astype(jnp.float32)


def _power_of_two(exponent: Array) -> Array:
    return lax.bitcast_convert_type(exponent + _BIAS << 23, jnp.float32)


def _exponent(layout: Layout[Held], state: Held, context: Context, term: Term) -> Array:
    """All terms lie below 2 to this power. Compared by their bits, a NaN is the largest."""

    def larger(cells: CellView, most: Array) -> Array:
        bits = lax.bitcast_convert_type(_of_living(term, cells), jnp.int32) & 2**31 - 1
        return jnp.maximum(most, context.mark(bits).max())

    def search() -> Array:
        most = layout.fold(state, context, larger, context.backend.tied(jnp.int32(0)))
        return jnp.maximum(most >> 23, _LEAST_EXPONENT) - (_BIAS - 1)

    return context.backend.together(search, lenient=True)


def _in_units(term: Term, cells: CellView, power: Array) -> Array:
    return jnp.round(_of_living(term, cells) * _power_of_two(power)).astype(jnp.int32)


def per_square(layout: Layout[Held], state: Held, context: Context, term: Term) -> Array:
    """float32, over the window. It is NaN if any term was not finite."""
    exponent = _exponent(layout, state, context, term) - _BITS_IN_SQUARES
    units = layout.sum_per_square(state, context, lambda cells: _in_units(term, cells, -exponent))
    is_number = exponent + _BITS_IN_SQUARES + _BIAS - 1 < _NO_NUMBER
    return units.astype(jnp.float32) * jnp.where(is_number, _power_of_two(exponent), jnp.nan)


def digits_of_sum(layout: Layout[Held], state: Held, context: Context, term: Term) -> Array:
    """int32, for `total_of`. They have room for 10⁸ cells."""
    exponent = _exponent(layout, state, context, term) - _BITS_IN_ALL

    def add(cells: CellView, sums: Array) -> Array:
        units = context.mark(_in_units(term, cells, -exponent).ravel())
        digits = (abs(units) >> _SHIFTS[:, None] & 2**_BITS_PER_DIGIT - 1) * jnp.sign(units)
        return sums + digits.sum(axis=1)

    nothing = context.backend.tied(jnp.zeros(_SHIFTS.size, jnp.int32))
    sums = context.backend.together(lambda: layout.fold(state, context, add, nothing), lenient=True)
    return jnp.append(sums, exponent)


def total_of(digits: Array, xp: ModuleType) -> Floats:
    """Along the last axis, in `numpy` or `jax.numpy`. It is NaN if any term was not finite."""
    exponent, total = digits[..., -1], 0.0 * digits[..., 0]
    for index, shift in enumerate(_SHIFTS.tolist()):
        total = total + digits[..., index] * 2.0**shift
    is_number = exponent + _BITS_IN_ALL + _BIAS - 1 < _NO_NUMBER
    return cast(Floats, xp.where(is_number, xp.ldexp(total, exponent), np.nan))
