"""History matching: each wave of simulations covers only what the waves before left plausible."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.sampling import Chain, sample
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.space import Space
from cellca_jax.calibration.automaton.targets import scaled
from cellca_jax.calibration.data import Floats
from cellca_jax.ensemble.planning.design import unit_sample
from cellca_jax.errors import LimitError

# The first wave is small, because its corners hold the largest colonies.
_SHARES = (0.1, 0.2, 0.3, 0.4)
_SPARE_WAVES = 2
_SCOUTING_STEPS, _FINAL_STEPS, _MOST_STEPS = 600, 3000, 60_000
_MARGIN, _MOST_SHRINKING, _NARROWEST = 0.25, 0.45, 0.12


class Inferred(NamedTuple):
    posterior: Posterior
    best: Floats
    chain: Chain
    waves: int
    failed: int
    hemmed_in: bool


def _next_box(space: Space, box: Floats, draws: Floats) -> Floats:
    low, high = np.quantile(draws, [0.002, 0.998], axis=0)
    half = np.maximum(
        (high - low) * (0.5 + _MARGIN), np.maximum(_MOST_SHRINKING * (box[1] - box[0]), _NARROWEST) / 2
    )
    half = np.where(space.choices == 2, 0.5, np.minimum(half, 0.5))
    centre = np.clip((low + high) / 2, half, 1 - half)
    return np.array([centre - half, centre + half]).round(4)


def _presses_on(box: Floats, draws: Floats) -> bool:
    """Whether the posterior is cut off by a side of the box that is not the end of a range."""
    low, high = (np.quantile(draws, [0.025, 0.975], axis=0) - box[0]) / (box[1] - box[0])
    return bool((((low < 0.04) & (box[0] > 0)) | ((high > 0.96) & (box[1] < 1))).any())


def infer(
    simulator: Simulator,
    space: Space,
    simulations: int,
    colonies: int,
    noise: float | None,
    emulate: type[Emulator] = Emulator,
) -> Inferred:
    target, free = simulator.target, len(space.names)
    points, outputs = np.empty((0, free)), np.empty((0, len(target.table)))
    box, draws, failed = space.whole, None, 0
    for wave, share in enumerate((*_SHARES, *[_SHARES[1]] * _SPARE_WAVES), 1):
        if draws is not None:
            box = simulator.decided(wave, partial(_next_box, space, box, draws[:, :free]))
        rng = np.random.default_rng([simulator.seed, wave])
        count = max(math.ceil(share * simulations / len(target.setups)), 6 * (free + 1))
        fresh = box[0] + (box[1] - box[0]) * unit_sample("sobol", free, count, rng)
        rows = simulator.run(wave, space.values(fresh), f"wave {wave} of {max(wave, len(_SHARES))}")
        worked = np.isfinite(rows).all(axis=1)
        failed += int((~worked).sum())
        points, outputs = (
            np.vstack([points, fresh[worked]]),
            np.vstack([outputs, scaled(target, rows[worked])]),
        )
        inside = ((points >= box[0]) & (points <= box[1])).all(axis=1)
        if inside.sum() < 3 * (free + 1):
            raise LimitError(
                f"Too many simulations failed. Narrow the ranges with --range. One said: {simulator.failure}"
            )
        emulator, is_final = (
            emulate(space, box, points[inside], outputs[inside], not target.is_log),
            wave >= len(_SHARES),
        )
        posterior = Posterior(target, emulator, colonies, noise, scouting=not is_final)
        steps = (_FINAL_STEPS, _MOST_STEPS) if is_final else (_SCOUTING_STEPS, _SCOUTING_STEPS)
        chain = sample(posterior.log_density, posterior.bounds, *steps, rng)
        draws = chain.draws
        hemmed_in = _presses_on(box, draws[:, :free])
        if is_final and not hemmed_in:
            break
    return Inferred(posterior, posterior.best_near(chain.best), chain, wave, failed, hemmed_in)
