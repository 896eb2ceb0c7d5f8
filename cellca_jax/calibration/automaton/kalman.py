"""Moving an ensemble of parameter sets toward the data, by steps of an ensemble Kalman method (ES-MDA)."""

import numpy as np

from cellca_jax.arrays import Floats

STEPS = 6
# The ensemble ends wider than the posterior, so that the emulator's box holds that.
_LAST_INFLATION = 4.0
_LEAST_NOISE = 0.01


def moved(
    points: Floats, outputs: Floats, measured: Floats, step: int, count: int, rng: np.random.Generator
) -> Floats:
    """`count` points in the unit cube, from those that ran and their scaled outputs.

    The closest run's error stands for the noise. It is inflated most at first, while the ensemble is so wide
    that the model is far from linear over it.
    """
    from covmats import CovViaDiagonal
    from pyesmda import ESMDA

    noise = max(float(np.mean((outputs - measured) ** 2, axis=1).min()), _LEAST_NOISE**2)
    inflation = np.geomspace(max(measured.size, 10 * _LAST_INFLATION), _LAST_INFLATION, STEPS)[step]
    solver = ESMDA(
        measured,
        points.T,
        CovViaDiagonal(np.full(measured.size, inflation * noise)),
        lambda _: outputs.T,
        n_assimilations=1,
        is_forecast_for_last_assimilation=False,
        is_parallel_analyse_step=False,
        random_state=rng,
    )
    solver.solve()
    found = solver.m_posterior.T
    # Those that failed are replaced, by points that scatter as the others do.
    fresh = rng.multivariate_normal(found.mean(axis=0), np.atleast_2d(np.cov(found.T)), count - len(found))
    return np.asarray(np.abs(1 - np.abs(1 - np.vstack([found, fresh]))).clip(0, 1))  # Mirrored at the ends.
