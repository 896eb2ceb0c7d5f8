"""Descending on a loss of the user's own. Nothing is known of its scale or its curvature."""

from functools import partial

import jax
import numpy as np
from jax import Array
from scipy.optimize import minimize

from cellca_jax.arrays import Floats
from cellca_jax.calibration.division.descent import Descent
from cellca_jax.calibration.division.loss import CompiledLaw, TracedData, loss_at

_RESAMPLES = 100
_REFIT_CALLS, _REFIT_CALLS_PER_VALUE = 20, 6  # A refit starts near its end, but kinks keep it busy.
_TOLERANCE = 1e-10  # Of the loss at the start.
_ITERATION_LIMIT = 1  # As SciPy's status.


@partial(jax.jit, static_argnums=0)
def _with_gradient(model: CompiledLaw, problem: TracedData, position: Floats) -> tuple[Array, Array]:
    gradient, loss = jax.jacfwd(lambda position: (loss_at(model, problem, position),) * 2, has_aux=True)(
        position
    )
    return loss, gradient


def _descent(
    model: CompiledLaw, problem: TracedData, start: Floats, most_calls: int
) -> tuple[Floats, float, float, int]:
    """By L-BFGS. With the position and its loss come the gain that is left, and the steps."""
    start, on_device = start.clip(*problem.log_bounds), jax.device_put(problem)
    first = float(_with_gradient(model, on_device, start)[0])
    if not np.isfinite(first):
        return start, np.nan, np.inf, 0

    def scaled(position: Floats) -> tuple[float, Floats]:
        loss, gradient = (
            np.asarray(part) / (abs(first) or 1) for part in _with_gradient(model, on_device, position)
        )
        return (
            (float(loss), gradient) if np.isfinite([loss, *gradient]).all() else (1e3, np.zeros(start.size))
        )

    options = {"maxiter": most_calls, "maxfun": most_calls, "ftol": _TOLERANCE, "gtol": 0}
    found = minimize(scaled, start, jac=True, bounds=problem.log_bounds.T, options=options)
    # At the kink of an absolute value the line search ends, and that is as far as it can get.
    is_stuck = found.status == _ITERATION_LIMIT or found.fun >= 1e3
    return (
        found.x,
        np.nan if found.fun >= 1e3 else found.fun * (abs(first) or 1),
        np.inf if is_stuck else 0,
        found.nit,
    )


def optimise(model: CompiledLaw, problem: TracedData, starts: Floats, most_calls: int) -> Descent:
    found = (_descent(model, problem, start, most_calls) for start in starts)
    return Descent._make(map(np.array, zip(*found, strict=True)))


def resampled(
    model: CompiledLaw, problem: TracedData, best: Floats, cells: list[float]
) -> tuple[Floats, float]:
    """The covariance of the position, from fits to cells that are drawn anew from those measured.

    With it comes the scale of the loss, which for a likelihood is 1.
    """
    rng, found, gains = np.random.default_rng(0), [], []

    def drawn(shares: Floats, count: float) -> Floats:
        return rng.multinomial(max(round(count), 1), shares / shares.sum()) / max(round(count), 1)

    for _ in range(_RESAMPLES):
        later = np.array([*map(drawn, problem.share, cells[1:])])
        again = problem._replace(first=drawn(problem.first, cells[0]), share=later)
        position, loss, _, _ = _descent(model, again, best, _REFIT_CALLS + _REFIT_CALLS_PER_VALUE * best.size)
        found.append(position)
        gains.append(float(_with_gradient(model, again, best)[0]) - loss)
    return np.atleast_2d(np.cov(np.transpose(found))), 2 * float(np.mean(np.nan_to_num(gains))) / best.size
