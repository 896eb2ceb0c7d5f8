"""A polynomial in the free values that stands in for the automaton's mean, and the scatter about it."""

import itertools
import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.algebra import svd
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import TissueBlock

_RUNS_PER_TERM = 4
SCATTER_MODES = 12
_MODES_OF_ONE_IN_MANY = 4  # Each mode of each tissue costs time in every step of the sampler.
_PATTERNS_BEYOND_FREE = 3
_TRUSTED_LEVERAGE = 0.25  # The runs' own mean, at most.
_LEAST_VARIANCE = 0.1  # Of the mean, for outputs that hardly scatter, as beyond a tissue's edge.
_NUDGE = 1e-5


class Emulator:
    """Least squares over single replicas, each at a point of its own. Residuals are then the scatter.

    A group's outputs depend only on the shared values and its own, so each group has a polynomial in those.
    Outputs are `rough` if each has a scatter of its own, as counts in strips have and a colony's curves not.
    A block's scatter has the covariance modes @ modes.T, plus a small `remainder` on the diagonal.
    """

    def __init__(
        self,
        space: SearchSpace,
        blocks: Sequence[TissueBlock],
        box: Floats,
        points: Floats,
        outputs: Floats,
        rough: bool = False,
        most_degree: int = 3,
    ) -> None:
        self.space, self.blocks, self.box, self.centre = space, blocks, box, points.mean(axis=0)
        self._is_straight = False
        self.group_of = np.array([space.groups.index(block.group) for block in blocks])
        self._owner = np.zeros(outputs.shape[1], int)
        for block, group in zip(blocks, self.group_of, strict=True):
            self._owner[block.rows] = group
        self._columns = [np.flatnonzero(self._owner == group) for group in range(len(space.groups))]
        self._patterns, self._erring_share = np.zeros(len(space.groups)), np.ones(len(space.groups))
        runs, free = len(points), len(space.free)
        affordable = (
            power
            for power in range(2, most_degree + 1)
            if _RUNS_PER_TERM * math.comb(free + power, free) <= runs
        )
        degree = max(affordable, default=1)
        self._factors = np.array(list(itertools.combinations_with_replacement(range(free + 1), degree)))
        self._design = self.terms(points)
        self._inverse = np.linalg.pinv(self._design.mT @ self._design, rcond=1e-10, hermitian=True)
        self.coefficients = self._fitted_to(outputs)
        residuals = outputs - self.mean(points)
        freedom = runs - int(np.linalg.matrix_rank(self._design).max())
        patterns = self._denoise(np.sum(residuals**2, axis=0) / freedom) if rough else None
        self._note_scatter(residuals, freedom, patterns)

    def _fitted_to(self, outputs: Floats) -> Floats:
        found = np.zeros((len(self._factors), outputs.shape[1]))
        for design, inverse, columns in zip(self._design, self._inverse, self._columns, strict=True):
            found[:, columns] = inverse @ design.T @ outputs[:, columns]
        return found

    def _denoise(self, variance: Floats) -> list[Floats]:
        """Keep only the patterns over the outputs that stand out from the scatter. It returns each group's.

        Each output's polynomial errs on its own. Over hundreds of outputs that makes a rough likelihood,
        which seems to determine values that have no effect. The shrinking is Gavish and Donoho's (2017).
        """
        scales = np.sqrt(np.maximum(variance, _LEAST_VARIANCE * variance.mean()) + 1e-30)
        smoothed, found = np.zeros((self._design.shape[1], variance.size)), []
        self._patterns, self._erring_share = self._patterns.copy(), self._erring_share.copy()
        for group, columns in enumerate(self._columns):
            fitted, scale = self._design[group] @ self.coefficients[:, columns], scales[columns]
            mean = fitted.mean(axis=0)
            by_run, strength, patterns = svd((fitted - mean) / scale)
            terms, outputs = len(self._factors) - 1, columns.size
            excess = (strength**2 - terms - outputs).clip(min=0)
            kept = np.sqrt((excess**2 - 4 * terms * outputs).clip(min=0)) / np.maximum(strength, 1e-30)
            smoothed[:, columns] = mean + (by_run * kept) @ patterns * scale
            self._patterns[group] = np.count_nonzero(kept)
            self._erring_share[group] = max(self._patterns[group], 1) / outputs
            found.append(np.zeros((np.count_nonzero(kept), variance.size)))
            found[-1][:, columns] = (kept[:, None] * patterns * scale)[kept > 0]
        self.coefficients = self._fitted_to(smoothed)
        return found

    def _note_scatter(
        self, residuals: Floats, freedom: int, patterns: Sequence[Floats] | None, count: int = SCATTER_MODES
    ) -> None:
        """Scatter along the patterns is what moves an estimate, so it is kept whole, however small."""
        count = count if len(self.blocks) == 1 else min(count, _MODES_OF_ONE_IN_MANY)
        self.variance, self.remainder = np.sum(residuals**2, axis=0) / freedom, np.zeros(residuals.shape[1])
        self.modes: list[Floats] = []
        for (rows, _, peers), group in zip(self.blocks, self.group_of, strict=True):
            residual, basis = residuals[:, rows] / math.sqrt(freedom), np.zeros((len(rows), 0))
            if patterns is not None and len(patterns[group]):
                basis = svd(patterns[group][:, rows])[2][: len(self.space.free) + _PATTERNS_BEYOND_FREE].T
            along = residual @ basis
            across = residual - along @ basis.T
            _, strength, axes = svd(across)
            modes = (axes.T * strength)[:, :count]
            self.remainder[rows] = np.maximum(np.sum(across**2, axis=0) - np.sum(modes**2, axis=1), 0)
            # Hartlap's factor: the inverse of an estimated covariance is too large without it.
            modes *= math.sqrt(freedom / max(freedom - modes.shape[1] - 1, freedom / 2))
            # The emulator's own error adds by its mean leverage, and is the same for all of an experiment.
            variance, axes = np.linalg.eigh(along.T @ along * (1 + peers * (1 - freedom / len(residuals))))
            whole = basis @ axes * np.sqrt((variance - self.remainder[rows].mean()).clip(min=0))
            self.modes.append(np.c_[modes, whole])

    def straightened(self, point: Floats) -> "Emulator":
        """A copy that is straight along the groups' own values, and touches this one at the point.

        A group's mean may lie far from its few tissues, whose curves keep the shape of their own values.
        """
        twin = copy(self)
        twin.centre, twin._is_straight = point, True
        return twin

    def terms(self, points: Floats) -> Floats:
        """By group and point. The first is the constant."""
        if not self._is_straight:
            return self._monomials(points)
        foot, own = points.copy(), self.space.own_axes
        foot[:, np.ravel(own)] = self.centre[np.ravel(own)]
        found = at_foot = self._monomials(foot)
        for axes in own:
            nudged = self._monomials(foot + _NUDGE * np.isin(range(foot.shape[1]), axes))
            found = found + (nudged - at_foot) / _NUDGE * (points - foot)[:, axes].T[..., None]
        return found

    def _monomials(self, points: Floats) -> Floats:
        centred = 2 * (self.space.snapped(points) - self.box[0]) / (self.box[1] - self.box[0]) - 1
        own = np.c_[np.ones(len(points)), centred][
            :, np.c_[np.zeros(len(self.space.groups), int), self.space.axes + 1]
        ]
        return np.asarray(own[:, :, self._factors].prod(axis=3).transpose(1, 0, 2))

    def mean(self, points: Floats) -> Floats:
        found = np.zeros((len(points), self._owner.size))
        for terms, columns in zip(self.terms(points), self._columns, strict=True):
            found[:, columns] = terms @ self.coefficients[:, columns]
        return found

    def slopes(self, point: Floats) -> Floats:
        """Of each output, along each axis of the cube."""
        means = self.mean(np.vstack([point, point + _NUDGE * np.eye(point.size)]))
        return np.asarray((means[1:] - means[0]).T / _NUDGE)

    def leverage(self, terms: Floats) -> Floats:
        """The emulator's own variance by group and point, as a share of the scatter's."""
        return np.asarray(np.sum(terms @ self._inverse * terms, axis=2) * self._erring_share[:, None])

    def optimism(self, leverage: Floats) -> Floats:
        """How much too low the misfit may come out away from the runs, where the patterns are guesses."""
        excess = np.maximum(leverage / self._erring_share[:, None] - _TRUSTED_LEVERAGE, 0)
        return np.asarray(self._patterns @ excess / 2)
