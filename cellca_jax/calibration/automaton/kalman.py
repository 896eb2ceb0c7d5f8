"""Moving an ensemble of parameter sets toward the data, by steps of an ensemble Kalman method (ES-MDA)."""

import math

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.algebra import svd

# The ensemble ends wider than the posterior, so that the emulator's box holds that.
_LAST_INFLATION = 4.0
_LEAST_NOISE = 0.01


def updated(points: Floats, outputs: Floats, aims: Floats, variance: float) -> Floats:
    """Kalman's update of each point toward its own aim. If all runs gave the same, none moves."""
    apart, effects = points - points.mean(axis=0), outputs - outputs.mean(axis=0)
    by_run, strength, patterns = svd(effects)
    gain = strength / (strength**2 + (len(points) - 1) * variance)
    return np.asarray(points + ((aims - outputs) @ patterns.T * gain) @ (by_run.T @ apart))


def moved(
    points: Floats, outputs: Floats, measured: Floats, way: float, count: int, rng: np.random.Generator
) -> Floats:
    """`count` points in the unit cube, from those that ran and their scaled outputs. `way` goes from 0 to 1.

    The closest run's error stands for the noise. It is inflated most at first, while the ensemble is so wide
    that the model is far from linear over it.
    """
    noise = max(float(np.mean((outputs - measured) ** 2, axis=1).min()), _LEAST_NOISE**2)
    variance = noise * max(measured.size, 10 * _LAST_INFLATION) ** (1 - way) * _LAST_INFLATION**way
    found = updated(points, outputs, rng.normal(measured, math.sqrt(variance), outputs.shape), variance)
    # Those that failed are replaced, by points that scatter as the others do.
    fresh = rng.multivariate_normal(found.mean(axis=0), np.atleast_2d(np.cov(found.T)), count - len(found))
    return np.asarray(np.abs(1 - np.abs(1 - np.vstack([found, fresh]))).clip(0, 1))  # Mirrored at the ends.
