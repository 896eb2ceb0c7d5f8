"""Drawing from a density with emcee, until the chain is long enough to trust."""

import math
from collections.abc import Callable
from typing import NamedTuple

import emcee
import numpy as np

from cellca_jax.arrays import Floats

# emcee trusts an autocorrelation time once the chain is this many times as long.
CHAIN_IN_MEMORIES = 50
MOST_STEPS = 60_000
_KEPT_STEPS = 125
_DISCARDED_SHARE = 1 / 3
_GUIDE_WIDENING = 1.05


class Chain(NamedTuple):
    draws: Floats
    best: Floats
    steps: int
    memory: float  # The longest autocorrelation time, in steps. Infinite if a walker never moved.
    independent_draws: float
    converged: bool
    walkers: int  # The draws go through all of them, step by step.


def memory_of(chain: Floats) -> tuple[float, bool]:
    """The longest autocorrelation time of [steps, walkers, dimensions], and whether emcee trusts it."""
    with np.errstate(invalid="ignore", divide="ignore"):
        try:
            times, trusted = emcee.autocorr.integrated_time(chain, tol=CHAIN_IN_MEMORIES), True
        except emcee.autocorr.AutocorrError as error:
            times, trusted = error.tau, False
    # A walker that stands still has no autocorrelation, and NaN passes emcee's comparison.
    if not np.isfinite(times).all() or (np.ptp(chain, axis=0) == 0).any():
        return math.inf, False
    return max(float(times.max()), 1.0), trusted


def _regathered(state: emcee.State, bounds: Floats, rng: np.random.Generator) -> emcee.State:
    """Walkers that are stuck far below the rest would never find their way, so they start afresh."""
    walkers, size = state.coords.shape
    fit = np.flatnonzero(state.log_prob > state.log_prob.max() - 10 - size)
    chosen = np.where(np.isin(range(walkers), fit), range(walkers), rng.choice(fit, walkers))
    jitter = 1e-4 * np.ptp(bounds, axis=0) * rng.standard_normal((walkers, size))
    return emcee.State(np.clip(state.coords[chosen] + jitter, *bounds), random_state=state.random_state)


def _guided(mean: Floats, covariance: Floats) -> list[tuple[emcee.moves.Move, float]]:
    """Fresh draws for the first dimensions, and steps of any length for the rest. They mix far sooner."""
    size, root = mean.size, _GUIDE_WIDENING * np.linalg.cholesky(covariance)
    inverse = np.linalg.inv(root)

    def afresh(now: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        drawn, before = random.standard_normal((len(now), size)), (now[:, :size] - mean) @ inverse.T
        return np.c_[mean + drawn @ root.T, now[:, size:]], np.sum(drawn**2 - before**2, axis=1) / 2

    def step(now: Floats, random: np.random.RandomState) -> tuple[Floats, Floats]:
        rest = now[:, size:]
        change = 10 ** random.uniform(-1.5, 0.5, rest.shape) * random.standard_normal(rest.shape)
        # One at a time, since a noise that is given has no room.
        is_moved = np.arange(rest.shape[1]) == random.randint(rest.shape[1], size=(len(now), 1))
        return np.c_[now[:, :size], rest + change * is_moved], np.zeros(len(now))

    return [(emcee.moves.MHMove(afresh), 1.5), (emcee.moves.MHMove(step), 1)]


def sample(
    log_density: Callable[[Floats], Floats],
    bounds: Floats,
    steps: int,
    most: int,
    rng: np.random.Generator,
    guide: tuple[Floats, Floats] | None = None,
) -> Chain:
    """Take `steps` steps, and then up to `most`, until emcee's criterion holds in every dimension.

    A `guide` is the mean and the covariance of a Gaussian that is like the density in its first dimensions.
    """
    size = bounds.shape[1]
    walkers = max(32, 4 * size)
    moves = [
        (emcee.moves.DEMove(), 0.6),
        (emcee.moves.StretchMove(), 0.3),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
        *(_guided(*guide) if guide else ()),
    ]
    sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=moves, vectorize=True)
    random = np.random.RandomState(rng.integers(2**32)).get_state()
    state = emcee.State(rng.uniform(bounds[0], bounds[1], (walkers, size)), random_state=random)
    state = _regathered(sampler.run_mcmc(state, steps // 4, skip_initial_state_check=True), bounds, rng)
    sampler.reset()
    while True:
        state = sampler.run_mcmc(state, steps - sampler.iteration, skip_initial_state_check=True)
        discard = round(_DISCARDED_SHARE * steps)
        chain = sampler.get_chain(discard=discard)
        memory, converged = memory_of(chain)
        if converged or steps >= most:
            break
        # A short chain underestimates its memory, so we aim beyond what that asks for.
        wanted = 1.25 * CHAIN_IN_MEMORIES * memory / (1 - _DISCARDED_SHARE)
        steps = math.ceil(min(most, 3 * steps, wanted))
    density = sampler.get_log_prob(discard=discard)
    draws = chain[:: max(1, len(chain) // _KEPT_STEPS)].reshape(-1, size)
    best = chain.reshape(-1, size)[density.argmax()]
    return Chain(draws, best, steps, memory, density.size / memory, converged, walkers)
