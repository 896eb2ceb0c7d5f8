"""A polynomial in the parameters that stands in for the automaton's mean, and the scatter about it."""

import itertools
import math

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.algebra import svd
from cellca_jax.calibration.automaton.space import SearchSpace

_RUNS_PER_TERM = 4
SCATTER_MODES = 12
_TRUSTED_LEVERAGE = 0.25  # The runs' own mean, at most.
_LEAST_VARIANCE = 0.1  # Of the mean, for outputs that hardly scatter, as beyond a tissue's edge.


class Emulator:
    """Least squares over single replicas, each at a point of its own. Residuals are then the scatter.

    Outputs are `rough` if each has a scatter of its own, as counts in strips have and a colony's curves not.
    """

    def __init__(
        self,
        space: SearchSpace,
        box: Floats,
        points: Floats,
        outputs: Floats,
        rough: bool = False,
        most_degree: int = 3,
    ) -> None:
        self.space, self.box, self._patterns, self._erring_share = space, box, 0, 1.0
        runs, free = points.shape
        degree = max(
            [
                1,
                *(
                    power
                    for power in range(2, most_degree + 1)
                    if _RUNS_PER_TERM * math.comb(free + power, free) <= runs
                ),
            ]
        )
        self._factors = np.array(list(itertools.combinations_with_replacement(range(free + 1), degree)))
        design = self.terms(points)
        self._inverse = np.linalg.pinv(design.T @ design, rcond=1e-10, hermitian=True)
        self.coefficients = self._inverse @ design.T @ outputs
        residuals, freedom = outputs - design @ self.coefficients, runs - int(np.linalg.matrix_rank(design))
        if rough:
            patterns = self._denoise(design, np.sum(residuals**2, axis=0) / freedom)
            self._note_scatter_along(patterns, residuals, freedom)
        else:
            self._note_scatter(residuals, freedom)

    def _denoise(self, design: Floats, variance: Floats) -> Floats:
        """Keep only the patterns over the outputs that stand out from the scatter, and return them.

        Each output's polynomial errs on its own. Over hundreds of outputs that makes a rough likelihood,
        which seems to determine values that have no effect. The shrinking is Gavish and Donoho's (2017).
        """
        scale = np.sqrt(np.maximum(variance, _LEAST_VARIANCE * variance.mean()) + 1e-30)
        fitted = design @ self.coefficients
        mean = fitted.mean(axis=0)
        by_run, strength, patterns = svd((fitted - mean) / scale)
        terms, outputs = design.shape[1] - 1, variance.size
        excess = (strength**2 - terms - outputs).clip(min=0)
        kept = np.sqrt((excess**2 - 4 * terms * outputs).clip(min=0)) / np.maximum(strength, 1e-30)
        self.coefficients = self._inverse @ design.T @ (mean + (by_run * kept) @ patterns * scale)
        self._patterns = int(np.count_nonzero(kept))
        self._erring_share = max(self._patterns, 1) / outputs
        return np.asarray(patterns[kept > 0] * scale)

    def _note_scatter(self, residuals: Floats, freedom: int, count: int = SCATTER_MODES) -> None:
        residual = residuals / math.sqrt(freedom)
        _, strength, axes = svd(residual)
        self.variance = np.sum(residual**2, axis=0)
        modes = (axes.T * strength)[:, :count]
        # The scatter's covariance is modes @ modes.T, plus a small remainder on the diagonal.
        self.remainder = np.maximum(self.variance - np.sum(modes**2, axis=1), 0)
        # Hartlap's factor: the inverse of an estimated covariance is too large without it.
        self.modes = modes * math.sqrt(freedom / max(freedom - modes.shape[1] - 1, freedom / 2))

    def _note_scatter_along(
        self, patterns: Floats, residuals: Floats, freedom: int, count: int = SCATTER_MODES
    ) -> None:
        """Scatter along the patterns is what moves an estimate, so it is kept whole, however small."""
        basis = np.linalg.qr(patterns.T)[0]
        along = residuals @ basis
        self._note_scatter(residuals - along @ basis.T, freedom, count)
        # The emulator's own error adds to it, by its mean leverage.
        variance, axes = np.linalg.eigh(along.T @ along / freedom * (2 - freedom / len(residuals)))
        self.modes = np.c_[self.modes, basis @ axes * np.sqrt((variance - self.remainder.mean()).clip(min=0))]

    def terms(self, points: Floats) -> Floats:
        """The monomials at each point. The first is the constant."""
        centred = 2 * (self.space.snapped(points) - self.box[0]) / (self.box[1] - self.box[0]) - 1
        return np.asarray(np.c_[np.ones(len(points)), centred][:, self._factors].prod(axis=2))

    def leverage(self, terms: Floats) -> Floats:
        """The emulator's own variance, as a share of the scatter's."""
        return np.asarray(np.sum(terms @ self._inverse * terms, axis=1) * self._erring_share)

    def optimism(self, leverage: Floats) -> Floats:
        """How much too low the misfit may come out away from the runs, where the patterns are guesses."""
        return np.maximum(leverage / self._erring_share - _TRUSTED_LEVERAGE, 0) * self._patterns / 2
