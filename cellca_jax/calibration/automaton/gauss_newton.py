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

from cellca_jax.arrays import Floats, Indices
from cellca_jax.calibration.automaton.emulator import SCATTER_MODES, Emulator
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.simulator import worked
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import TissueBlock

_LONGEST_STEP = 0.25  # As a share of a value's range.
PRIOR_PRECISION = 12  # That of a flat prior.
_DAMPING = 120  # A step of a tenth of a range then costs about as much as to be one SD off.
_OWN_VARIANCE = 0.4  # Of an output's weight. The rest is even, or a few noisy or quiet ones would rule.
_RUNS_PER_MODE = 3
_AMPLE_PAIRS = 8  # Per free value.


def _working(rows: Floats) -> Floats:
    return np.asarray(rows[worked(rows)])


class Star(NamedTuple):
    """The runs of one step, in the unit cube: so many pairs, and then half as many at the centre."""

    centre: Floats
    pairs: int
    axes: Indices  # As a `SearchSpace` has them.

    def points(self, reach: float, rng: np.random.Generator) -> Floats:
        """Each pair moves all values, at right angles to the others. So all pairs tell of every slope.

        A value typically moves by `reach`, as a share of its range. The groups' own values move alike.
        """
        size = self.axes.shape[1]
        frames = [ortho_group.rvs(size, random_state=rng) for _ in range(math.ceil(self.pairs / size))]
        offsets = np.zeros((self.pairs, self.centre.size))
        offsets[:, self.axes] = reach * math.sqrt(size) * np.vstack(frames)[: self.pairs, None]
        middles = self.centre.clip(abs(offsets), 1 - abs(offsets))  # At the end of a range it moves inward.
        sides = np.stack([middles + offsets, middles - offsets], axis=1).reshape(-1, self.centre.size)
        return np.vstack([sides, np.tile(self.centre, (math.ceil(self.pairs / 2), 1))])

    def has_enough(self, outputs: Floats) -> bool:
        """Of runs that worked."""
        sides, middle = np.split(worked(outputs), [2 * self.pairs])
        return bool(middle.any() and sides.sum() > self.axes.shape[1] + 2)


class Scatter(NamedTuple):
    """Of single runs about the model's mean."""

    residuals: Floats  # Their squares add up to `freedom` times the variance.
    freedom: int

    @classmethod
    def of(cls, tangents: "list[Tangent]") -> "Scatter":
        """Of the last two, since one star is few runs."""
        parts = [one.scatter for one in tangents[-2:]]
        return cls(np.vstack([one.residuals for one in parts]), sum(one.freedom for one in parts))


class Tangent(Emulator):
    """The model's mean near a star's centre, as a straight line. Runs that failed are NaN.

    The model's curvature shifts both runs of a pair alike. So the pairs tell only the slopes, and the
    centre tells the height and the scatter.
    """

    def __init__(
        self, space: SearchSpace, blocks: Sequence[TissueBlock], star: Star, points: Floats, outputs: Floats
    ) -> None:
        count, size = 2 * star.pairs, len(space.free)
        works, middle = worked(outputs[:count]), _working(outputs[count:])
        super().__init__(
            space, blocks, space.whole, points[:count][works], outputs[:count][works], most_degree=1
        )
        self._middles = len(middle)
        rest, deviations = outputs[:count] - self.mean(points[:count]), middle - middle.mean(axis=0)
        if len(odd := _working(rest[::2] - rest[1::2]) / 2) > size + 2 and len(middle) > 1:
            self._noise = 2 * np.sum(odd**2, axis=0) / (len(odd) - size)
            freedom = len(middle) - 1 + len(odd) - size
            # What the differences leave unexplained is added, as far as few pairs leave the slopes unsure.
            doubt = min(_AMPLE_PAIRS * size / len(odd), 1)
            parts = deviations / math.sqrt(len(middle) - 1), odd * math.sqrt(doubt / (len(odd) - size))
            self.scatter = Scatter(np.vstack(parts) * math.sqrt(freedom), freedom)
        else:
            self._noise = self.variance
            self.scatter = Scatter(
                np.vstack([_working(rest), deviations]), works.sum() + len(middle) - size - 2
            )
        self.centre = star.centre
        self.coefficients[0] += middle.mean(axis=0) - self.mean(star.centre[None])[0]

    def leverage(self, terms: Floats) -> Floats:
        return super().leverage(terms) + 1 / self._middles

    def optimism(self, leverage: Floats) -> Floats:
        """None, or the posterior would keep near the star in the very values that the data leave open."""
        return np.zeros(leverage.shape[1])

    def for_a_step(self, scatter: Scatter, rough: bool) -> "Tangent":
        """Outputs that are `rough` then scatter each on its own, since modes would mostly be chance."""
        twin = copy(self)
        modes = 0 if rough else min(SCATTER_MODES, scatter.freedom // _RUNS_PER_MODE)
        twin._note_scatter(*scatter, None, modes)
        twin.remainder = _OWN_VARIANCE * twin.remainder + (1 - _OWN_VARIANCE) * twin.remainder.mean()
        return twin

    def for_intervals(self, scatter: Scatter, rough: bool) -> "Tangent":
        twin = copy(self)
        if rough:
            twin._note_scatter(*scatter, twin._denoise(self._noise), 0)
        else:
            twin._note_scatter(*scatter, None)
        return twin


def stepped(posterior: Posterior, centre: Floats) -> Floats:
    """The next centre. The step is damped where slopes are slight, since the model bends on a long one."""
    curvature, slope = posterior.curvature_and_slope(centre, lets_stray=False)
    root = np.linalg.cholesky(curvature + (PRIOR_PRECISION + _DAMPING) * np.eye(centre.size))
    aim = -np.linalg.solve(root, slope + PRIOR_PRECISION * (centre - 0.5))
    room = np.maximum(-centre, -_LONGEST_STEP), np.minimum(1 - centre, _LONGEST_STEP)
    return np.asarray(centre + lsq_linear(root.T, aim, room).x)


def laplace(posterior: Posterior, centre: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of a Gaussian that is like the posterior, but knows no ends of ranges."""
    curvature, slope = posterior.curvature_and_slope(centre, lets_stray=True)
    covariance = np.asarray(np.linalg.inv(curvature + PRIOR_PRECISION * np.eye(centre.size)))
    return centre - covariance @ (slope + PRIOR_PRECISION * (centre - 0.5)), covariance
