"""One of Gauss and Newton's steps toward the data.

It runs an ensemble at the present values, which tells how far off they are, and pairs around them,
which tell the slopes. The two runs of a pair share their random numbers, and lie opposite each other.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import ortho_group

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.emulator import SCATTER_MODES, Emulator
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.space import Space, mirrored

_LONGEST_STEP = 0.25  # As a share of a value's range.
_PRIOR_PRECISION = 12  # That of a flat prior.
_DAMPING = 120  # A step of a tenth of a range then costs about as much as to be one SD off.
_OWN_VARIANCE = 0.4  # Of an output's weight. The rest is even, or a few noisy or quiet ones would rule.
_POOLED_STEPS, _RUNS_PER_MODE, _DRAWS = 2, 3, 4000


class Star(NamedTuple):
    """The runs of one step, in the unit cube: so many pairs, and then half as many at the centre."""

    centre: Floats
    pairs: int

    @classmethod
    def around(cls, centre: Floats, sets: float) -> "Star":
        return cls(centre, max(math.ceil(sets / 2.5), centre.size + 2))

    def points(self, reach: float, rng: np.random.Generator) -> Floats:
        """Each pair moves all values, at right angles to the others. So all pairs tell of every slope.

        A value typically moves by `reach`, as a share of its range.
        """
        size = self.centre.size
        frames = [ortho_group.rvs(size, random_state=rng) for _ in range(math.ceil(self.pairs / size))]
        offsets = reach * math.sqrt(size) * np.vstack(frames)[: self.pairs]
        middles = self.centre.clip(abs(offsets), 1 - abs(offsets))  # At the end of a range it moves inward.
        sides = np.stack([middles + offsets, middles - offsets], axis=1).reshape(-1, size)
        return np.vstack([sides, np.tile(self.centre, (math.ceil(self.pairs / 2), 1))])

    def has_enough(self, outputs: Floats) -> bool:
        """Of runs that worked."""
        sides, middle = np.split(np.isfinite(outputs).all(axis=1), [2 * self.pairs])
        return bool(middle.any() and sides.sum() > self.centre.size + 2)


class Tangent(Emulator):
    """The model's mean near a star's centre, as a straight line. Its runs that failed are NaN.

    One star is too few runs to tell their scatter, so the `earlier` ones help. Outputs that are `rough` are
    taken to scatter each on its own, since modes from so few runs would mostly be chance.
    """

    def __init__(
        self, space: Space, star: Star, runs: tuple[Floats, Floats], earlier: Sequence["Tangent"], rough: bool
    ) -> None:
        points, outputs = runs
        works, is_side = np.isfinite(outputs).all(axis=1), np.arange(len(points)) < 2 * star.pairs
        sides, middle = outputs[works & is_side], outputs[works & ~is_side]
        super().__init__(space, space.whole, points[works & is_side], sides, most_degree=1)
        self.centre, self._design = star.centre, self.terms(points[works & is_side])
        self.residuals = np.vstack([sides - self._design @ self.coefficients, middle - middle.mean(axis=0)])
        self.freedom: int = len(self.residuals) - star.centre.size - 2
        # The model's curvature shifts both runs of a pair alike, so only the centre tells the height.
        self.coefficients[0] += middle.mean(axis=0) - self.terms(star.centre[None])[0] @ self.coefficients
        pooled = [*earlier[-_POOLED_STEPS:], self]
        freedom = sum(one.freedom for one in pooled)
        modes = 0 if rough else min(SCATTER_MODES, freedom // _RUNS_PER_MODE)
        self._note_scatter(np.vstack([one.residuals for one in pooled]), freedom, modes)
        self.remainder = _OWN_VARIANCE * self.remainder + (1 - _OWN_VARIANCE) * self.remainder.mean()

    def denoised(self) -> "Tangent":
        """Or the noise in its slopes would seem to determine values that have no effect."""
        twin = copy(self)
        twin._denoise(self._design, self.variance)
        return twin


def stepped(posterior: Posterior, centre: Floats) -> Floats:
    """The next centre. The step is damped where slopes are slight, since the model bends on a long one."""
    curvature, slope = posterior.curvature_and_slope(centre, lets_drift=False)
    root = np.linalg.cholesky(curvature + (_PRIOR_PRECISION + _DAMPING) * np.eye(centre.size))
    aim = -np.linalg.solve(root, slope + _PRIOR_PRECISION * (centre - 0.5))
    room = np.maximum(-centre, -_LONGEST_STEP), np.minimum(1 - centre, _LONGEST_STEP)
    return np.asarray(centre + lsq_linear(root.T, aim, room).x)


def draws_around(posterior: Posterior, centre: Floats, rng: np.random.Generator) -> Floats:
    """As the posterior would lie if the model were linear."""
    curvature, _ = posterior.curvature_and_slope(centre, lets_drift=True)
    precision = curvature + _PRIOR_PRECISION * np.eye(centre.size)
    return mirrored(rng.multivariate_normal(centre, np.linalg.inv(precision), _DRAWS, check_valid="ignore"))
