"""The likelihood of the measurements under an emulator, and samples of its posterior.

Measured = the automaton's mean + scatter of single colonies + independent noise + a smooth drift.
The drift stands for whatever makes neighbouring points err together, the model's faults included.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.algebra import svd
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.replicates import Replication
from cellca_jax.calibration.automaton.targets import Target, scaled

# As shares of the signal. The least drift is about the engines' own deviation from the paper's algorithm.
_NOISE_RANGE, _LEAST_DRIFT = (0.003, 2.0), 0.01
_MOST_SCATTER_MODES = 36
_NUDGE = 1e-5


def _scatter(emulator: Emulator, shared: Floats) -> tuple[Floats, Floats]:
    """The covariance that the colonies give the compared values: its main modes, and the diagonal rest."""
    modes = (emulator.modes[:, :, None] * shared[:, None, :]).reshape(len(shared), -1)
    remainder = emulator.remainder * np.sum(shared**2, axis=1)
    if modes.shape[1] <= _MOST_SCATTER_MODES:
        return modes, remainder
    directions, strength, _ = svd(modes)
    main, rest = np.split(directions * strength, [_MOST_SCATTER_MODES], axis=1)
    return main, remainder + np.sum(rest**2, axis=1)


class Posterior:
    """A position is a point in the cube, then ln noise and ln drift for each group.

    While `scouting`, the scatter counts as one colony's. In a wide box it holds the polynomial's own faults,
    which more colonies don't average out.
    """

    def __init__(
        self, target: Target, emulator: Emulator, colonies: int, noise: float | None, scouting: bool = False
    ) -> None:
        self.emulator, table = emulator, target.table
        self.replication = replication = target.replication(colonies)
        # The scatter's modes are scaled to one colony's size, and `_share` is their variance.
        share = float(np.mean(1 / replication.colonies))
        self._share, self._own_share = 1.0 if scouting else share, share
        self.scatter, self.remainder = _scatter(emulator, replication.shared)
        self.groups = list(table.group.unique())
        self._rows = [(table.group == name).to_numpy() for name in self.groups]
        drifts = [target.drift_modes(table[rows]) for rows in self._rows]
        # Which amplitude each mode takes: 0 for the scatter, else its group's drift.
        self._owner = np.repeat(range(len(drifts) + 1), [part.shape[1] for part in (self.scatter, *drifts)])
        self._modes = np.zeros((len(table), self._owner.size))
        self._modes[:, self._owner == 0] = self.scatter / math.sqrt(share)
        for group, (rows, drift) in enumerate(zip(self._rows, drifts, strict=True), 1):
            self._modes[np.ix_(rows, self._owner == group)] = drift
        self._measured = scaled(target, table.measured.to_numpy())
        if target.is_log and not scouting:  # The logarithm of a mean lies above the mean of the logarithms.
            self._measured = self._measured - (1 - 1 / replication.colonies) * emulator.variance / 2
        self._weight = replication.weight
        self._remainder = np.array(
            [(self.remainder / self._weight)[rows].mean() / share for rows in self._rows]
        )
        self._counts = np.array([rows.sum() for rows in self._rows])
        self._grams = self._grams_of(emulator.coefficients)
        levels = [
            (noise, noise * (1 + 1e-9)) if noise else self._noise_range(replication, rows)
            for rows in self._rows
        ]
        drift_range = (_LEAST_DRIFT, target.most_drift)
        self.bounds = np.c_[emulator.box, np.log(levels + [drift_range] * len(drifts)).T]
        self.free = emulator.box.shape[1]

    def _noise_range(self, replication: Replication, rows: NDArray[np.bool_]) -> tuple[float, float]:
        """The noise is at least the part of the stated errors that the model's colonies don't explain."""
        excess = (replication.error - self.emulator.variance / replication.colonies) / replication.weight
        least = math.sqrt(max(float(np.nan_to_num(excess[rows]).mean()), 0))
        return float(np.clip(least, _NOISE_RANGE[0], _NOISE_RANGE[1] / 2)), _NOISE_RANGE[1]

    def _grams_of(self, coefficients: Floats) -> Floats:
        """Inner products per group. With them, the cost of a likelihood doesn't grow with the data."""
        residual = -coefficients.T
        residual[:, 0] += self._measured
        columns = np.c_[self._modes, residual] / np.sqrt(self._weight)[:, None]
        return np.array([columns[rows].T @ columns[rows] for rows in self._rows])

    def _misfit(self, grams: Floats, terms: Floats, leverage: Floats | float, levels: Floats) -> Floats:
        """−ln likelihood, by Woodbury's identity for a diagonal plus a few modes."""
        noise, drift = np.split(np.exp(levels), 2, axis=1)
        scatter = np.reshape(self._share + leverage, (-1, 1))
        variance, rank = noise**2 + scatter * self._remainder, self._owner.size
        amplitude = np.c_[np.sqrt(scatter), drift][:, self._owner]
        gram = np.tensordot(1 / variance, grams, 1)
        inner = np.eye(rank) + amplitude[:, :, None] * gram[:, :rank, :rank] * amplitude[:, None]
        pull = amplitude * np.einsum("wmt,wt->wm", gram[:, :rank, rank:], terms)
        squares = np.einsum("ws,wst,wt->w", terms, gram[:, rank:, rank:], terms)
        # The last pivot of this bordered matrix is the whole quadratic form, so one factorisation does.
        bordered = np.block([[inner, pull[:, :, None]], [pull[:, None], 1 + squares[:, None, None]]])
        pivots = np.diagonal(np.linalg.cholesky(bordered), axis1=1, axis2=2)
        log_volume = 2 * np.log(pivots[:, :-1]).sum(axis=1) + np.log(2 * math.pi * variance) @ self._counts
        return np.asarray((pivots[:, -1] ** 2 - 1 + log_volume + np.log(self._weight).sum()) / 2)

    def log_density(self, positions: Floats) -> Floats:
        inside = np.clip(positions, *self.bounds)
        terms = self.emulator.terms(inside[:, : self.free])
        leverage = self.emulator.leverage(terms)
        misfit = self._misfit(self._grams, terms, leverage, inside[:, self.free :])
        return np.where(
            (inside == positions).all(axis=1), -misfit - self.emulator.optimism(leverage), -np.inf
        )

    def _best_levels(self, mean: Floats) -> tuple[float, Floats]:
        grams, bounds = self._grams_of(mean[None]), self.bounds[:, self.free :]
        cost = lambda levels: self._misfit(grams, np.ones((1, 1)), 0, levels[None])[0]  # noqa: E731
        starts = np.linspace(bounds[0], bounds[1], 5)[1:-1]
        best = min((minimize(cost, start, bounds=bounds.T) for start in starts), key=lambda found: found.fun)
        return float(best.fun), best.x

    def misfit_of(self, mean: Floats) -> float:
        """−ln likelihood of a directly simulated mean, at the noise levels that suit it best."""
        return self._best_levels(mean)[0]

    def curvature_and_slope(self, point: Floats, lets_drift: bool) -> tuple[Floats, Floats]:
        """Of the misfit, for Gauss and Newton. The noise is as large as the error at this point.

        A drift would pass for much of what a step is to mend, so for that it is held at its least.
        """
        terms = self.emulator.terms(np.vstack([point, point + _NUDGE * np.eye(self.free)]))
        means = terms @ self.emulator.coefficients
        noise, drift = np.split(np.exp(self._best_levels(means[0])[1]), 2)
        drift = drift if lets_drift else np.full_like(drift, _LEAST_DRIFT)
        # Unlike the sampler, a single step can afford each value's own scatter.
        variance = noise**2 @ self._rows * self._weight + self.remainder * self._share / self._own_share
        columns = np.c_[self._modes, self._measured - means[0], (means[0] - means[1:]).T / _NUDGE]
        gram = columns.T @ (columns / variance[:, None])
        rank, amplitude = self._owner.size, np.r_[math.sqrt(self._share), drift][self._owner]
        pull = amplitude[:, None] * gram[:rank, rank:]
        inner = np.eye(rank) + amplitude[:, None] * gram[:rank, :rank] * amplitude
        squares = gram[rank:, rank:] - pull.T @ np.linalg.solve(inner, pull)
        return squares[1:, 1:], squares[1:, 0]

    def best_near(self, start: Floats) -> Floats:
        cost = lambda position: -self.log_density(np.clip(position, *self.bounds)[None])[0]  # noqa: E731
        return np.asarray(minimize(cost, start, bounds=self.bounds.T).x)
