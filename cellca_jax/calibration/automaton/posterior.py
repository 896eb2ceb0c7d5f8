"""The likelihood of the measurements under an emulator, and samples of its posterior.

Measured = the automaton's mean + scatter of single colonies + independent noise + a smooth drift.
The drift stands for whatever makes neighbouring points err together, the model's faults included.
"""

import math
from typing import Any

import emcee
import numpy as np
from scipy.optimize import minimize

from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.targets import Target, scaled
from cellca_jax.calibration.data import Floats

# As shares of the signal. The least drift is about the engines' own deviation from the paper's algorithm.
_NOISE_RANGE, _LEAST_DRIFT = (0.003, 2.0), 0.01


class Posterior:
    """A position is a point in the cube, then ln noise and ln drift for each group."""

    def __init__(self, target: Target, emulator: Emulator, colonies: int, noise: float | None) -> None:
        self.emulator, self.colonies = emulator, colonies
        table = target.table
        self.groups = list(table.group.unique())
        self._rows = [(table.group == name).to_numpy() for name in self.groups]
        drifts = [target.drift_modes(table[rows]) for rows in self._rows]
        # Which amplitude each mode takes: 0 for the scatter, else its group's drift.
        self._owner = np.repeat(range(len(drifts) + 1), [part.shape[1] for part in (emulator.modes, *drifts)])
        self._modes = np.zeros((len(table), self._owner.size))
        self._modes[:, self._owner == 0] = emulator.modes
        for group, (rows, drift) in enumerate(zip(self._rows, drifts, strict=True), 1):
            self._modes[np.ix_(rows, self._owner == group)] = drift
        self._measured = scaled(target, table.measured.to_numpy())
        if target.is_log:  # The logarithm of a mean lies above the mean of the logarithms.
            self._measured = self._measured - (1 - 1 / colonies) * emulator.variance / 2
        self._remainder = np.array([emulator.remainder[rows].mean() for rows in self._rows])
        self._counts = np.array([rows.sum() for rows in self._rows])
        self._grams = self._grams_of(emulator.coefficients)
        levels = _NOISE_RANGE if noise is None else (noise, noise * (1 + 1e-9))
        drift_range = (_LEAST_DRIFT, target.most_drift)
        self.bounds = np.c_[emulator.box, np.log([levels] * len(drifts) + [drift_range] * len(drifts)).T]
        self.free = emulator.box.shape[1]

    def _grams_of(self, coefficients: Floats) -> Floats:
        """Inner products per group. With them, the cost of a likelihood doesn't grow with the data."""
        residual = -coefficients.T
        residual[:, 0] += self._measured
        columns = np.c_[self._modes, residual]
        return np.array([columns[rows].T @ columns[rows] for rows in self._rows])

    def _misfit(self, grams: Floats, terms: Floats, leverage: Any, levels: Floats) -> Floats:
        """−ln likelihood, by Woodbury's identity for a diagonal plus a few modes."""
        noise, drift = np.split(np.exp(levels), 2, axis=1)
        scatter = np.reshape(1 / self.colonies + leverage, (-1, 1))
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
        return np.asarray((pivots[:, -1] ** 2 - 1 + log_volume) / 2)

    def log_density(self, positions: Floats) -> Floats:
        inside = np.clip(positions, *self.bounds)
        terms = self.emulator.terms(inside[:, : self.free])
        misfit = self._misfit(self._grams, terms, self.emulator.leverage(terms), inside[:, self.free :])
        return np.where((inside == positions).all(axis=1), -misfit, -np.inf)

    def misfit_of(self, mean: Floats) -> float:
        """−ln likelihood of a directly simulated mean, at the noise levels that suit it best."""
        grams, bounds = self._grams_of(mean[None]), self.bounds[:, self.free :]
        cost = lambda levels: self._misfit(grams, np.ones((1, 1)), 0, levels[None])[0]  # noqa: E731
        starts = np.linspace(bounds[0], bounds[1], 5)[1:-1]
        return float(min(minimize(cost, start, bounds=bounds.T).fun for start in starts))

    def best_near(self, start: Floats) -> Floats:
        cost = lambda position: -self.log_density(np.clip(position, *self.bounds)[None])[0]  # noqa: E731
        return np.asarray(minimize(cost, start, bounds=self.bounds.T).x)

    def sample(self, steps: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        """Draws, the most likely position, and how many independent draws they are worth."""
        size = self.bounds.shape[1]
        walkers = max(32, 4 * size)
        moves = [
            (emcee.moves.DEMove(), 0.6),
            (emcee.moves.StretchMove(), 0.3),
            (emcee.moves.DEMove(gamma0=1.0), 0.1),
        ]
        sampler = emcee.EnsembleSampler(walkers, size, self.log_density, moves=moves, vectorize=True)
        random = np.random.RandomState(rng.integers(2**32)).get_state()
        state = emcee.State(rng.uniform(self.bounds[0], self.bounds[1], (walkers, size)), random_state=random)
        state = sampler.run_mcmc(state, steps // 4, skip_initial_state_check=True)
        # Walkers that are stuck far below the rest would never find their way, so they start afresh.
        fit = np.flatnonzero(state.log_prob > state.log_prob.max() - 10 - size)
        chosen = np.where(np.isin(range(walkers), fit), range(walkers), rng.choice(fit, walkers))
        jitter = 1e-4 * np.ptp(self.bounds, axis=0) * rng.standard_normal((walkers, size))
        state = emcee.State(
            np.clip(state.coords[chosen] + jitter, *self.bounds), random_state=state.random_state
        )
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chain, density = sampler.get_chain(discard=steps // 2), sampler.get_log_prob(discard=steps // 2)
        with np.errstate(invalid="ignore", divide="ignore"):
            memory = np.nan_to_num(
                emcee.autocorr.integrated_time(chain[..., : self.free], tol=0), nan=1
            ).max()
        best = self.best_near(chain.reshape(-1, size)[density.argmax()])
        return (
            chain[:: max(1, len(chain) // 125)].reshape(-1, size),
            best,
            float(density.size / max(memory, 1)),
        )
