"""The automaton's rules as pure functions, shared by the engines and the calibration.

They take scalars or arrays. `xp` is `numpy` or `jax.numpy`, so Numba and JAX compile the same lines.
"""

from typing import Any

Values = Any

STRAIGHT_MOVES = ((1, 0), (0, 1), (-1, 0), (0, -1))
DIAGONAL_MOVES = ((1, 1), (-1, 1), (-1, -1), (1, -1))
# The first `neighbours` of these are the possible moves.
MOVES = STRAIGHT_MOVES + DIAGONAL_MOVES


def division_rate(area: Values, gamma_max: Values, a0: Values, m: Values, xp: Any) -> Values:
    """γ(A) = gamma_max · exp(−(a0/A)^m)."""
    # The power is written as exp and log, which XLA vectorises and pow not.
    return gamma_max * xp.exp(-xp.exp(m * xp.log(a0 / area)))


def growth_rate(area: Values, alpha: Values, a_max: Values) -> Values:
    """dA/dt of an unhindered cell."""
    return alpha * area * (1 - area / a_max)


def growth_over(area: Values, gain: Values, a_max: Values) -> Values:
    """Exact logistic growth over a time h, where gain = exp(alpha · h) − 1."""
    return growth_rate(area, gain, a_max) / (1 + gain * area / a_max)


def fits(area: Values, used: Values, a_max: Values) -> Values:
    """Exclusion: whether a square of which `used` is taken has room for `area`."""
    return used + area <= a_max
