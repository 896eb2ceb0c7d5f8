"""A polynomial in the parameters that stands in for the automaton's mean, and the scatter about it."""

import itertools
import math

import numpy as np

from cellca_jax.calibration.automaton.space import Space
from cellca_jax.calibration.data import Floats

_RUNS_PER_TERM = 4
_SCATTER_MODES = 12


class Emulator:
    """Least squares over single replicas, each at a point of its own. Residuals are then the scatter."""

    def __init__(self, space: Space, box: Floats, points: Floats, outputs: Floats) -> None:
        self.space, self.box = space, box
        runs, free = points.shape
        degree = max(
            [1, *(power for power in (2, 3) if _RUNS_PER_TERM * math.comb(free + power, free) <= runs)]
        )
        self._factors = np.array(list(itertools.combinations_with_replacement(range(free + 1), degree)))
        design = self.terms(points)
        self._inverse = np.linalg.pinv(design.T @ design, rcond=1e-10, hermitian=True)
        self.coefficients = self._inverse @ design.T @ outputs
        self._note_scatter(outputs - design @ self.coefficients, runs - int(np.linalg.matrix_rank(design)))

    def _note_scatter(self, residuals: Floats, freedom: int) -> None:
        residual = residuals / math.sqrt(freedom)
        _, strength, axes = np.linalg.svd(residual, full_matrices=False)
        self.variance = np.sum(residual**2, axis=0)
        modes = (axes.T * strength)[:, :_SCATTER_MODES]
        # The scatter's covariance is modes @ modes.T, plus a small remainder on the diagonal.
        self.remainder = np.maximum(self.variance - np.sum(modes**2, axis=1), 0)
        # Hartlap's factor: the inverse of an estimated covariance is too large without it.
        self.modes = modes * math.sqrt(freedom / max(freedom - modes.shape[1] - 1, freedom / 2))

    def terms(self, points: Floats) -> Floats:
        """The monomials at each point. The first is the constant."""
        centred = 2 * (self.space.snapped(points) - self.box[0]) / (self.box[1] - self.box[0]) - 1
        return np.asarray(np.c_[np.ones(len(points)), centred][:, self._factors].prod(axis=2))

    def leverage(self, terms: Floats) -> Floats:
        """The emulator's own variance, as a share of the scatter's."""
        return np.asarray(np.sum(terms @ self._inverse * terms, axis=1))
