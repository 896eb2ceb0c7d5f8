"""Numerical methods that the fits share."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

from cellca_jax.arrays import Floats

_NUDGE = 1e-6


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin one. LAPACK's quick way now and then fails on residuals, whose rank is not full."""
    try:
        left, strength, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        left, strength, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, strength, right


def least(costs: Callable[[Floats], Floats], start: Floats, bounds: Floats) -> tuple[float, Floats]:
    """A nearby minimum, and where it is. `costs` takes many points at once, so a gradient is one call."""

    def with_gradient(point: Floats) -> tuple[float, Floats]:
        point = point.clip(*bounds)
        steps = np.where(point + _NUDGE < bounds[1], _NUDGE, -_NUDGE)
        found = costs(np.vstack([point, (point + np.diag(steps)).clip(*bounds)]))
        return found[0], (found[1:] - found[0]) / steps

    best = minimize(with_gradient, start, jac=True, bounds=bounds.T)
    return float(best.fun), np.asarray(best.x)
