"""Where new measurements would lie, and how far a band must reach to hold 95% of them."""

from collections.abc import Mapping

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.gauss_newton import PRIOR_PRECISION
from cellca_jax.calibration.automaton.posterior import Levels, Posterior
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.fit import Z95

_FEWEST_FOR_TAILS, _FEWEST_FOLDS = 100, 3


def new_measurements(
    target: Target, posterior: Posterior, positions: Floats, rng: np.random.Generator
) -> Floats:
    """Scaled, one of each compared value at each position, if the model were right: without a drift."""
    levels = posterior.levels(positions[:, posterior.free :])
    variance = levels.noise[:, posterior.group_of] ** 2 * posterior.replication.weight + posterior.remainder
    found = posterior.emulator.mean(positions[:, : posterior.free])
    found += np.sqrt(variance) * rng.standard_normal(variance.shape)
    sizes = posterior.sizes(
        np.tile(posterior.own_share[:, None], len(positions)), levels._replace(drift=0 * levels.drift)
    )
    for block, size in zip(target.blocks, sizes, strict=True):
        found[:, block.rows] += (
            np.sqrt(size) * rng.standard_normal(size.shape) @ posterior.modes[block.rows].T
        )
    return found


def _folds(target: Target, conditions: Mapping[str, str]) -> list[list[int]]:
    """Blocks by condition, or else one by one. Without a whole group, its own values would be unknown."""
    folds: dict[str, list[int]] = {}
    for index, name in enumerate(target.tissues):
        folds.setdefault(conditions.get(name, name), []).append(index)
    if len(folds) >= _FEWEST_FOLDS and not target.blocks[0].group:
        return list(folds.values())
    return [[index] for index in range(len(target.blocks))]


def band_factor(
    target: Target, posterior: Posterior, best: Floats, levels: Levels, conditions: Mapping[str, str]
) -> float:
    """How much wider than a Gaussian's a band must be, to judge by the fitted tissues.

    Real errors have long tails, as where a wound's edge is ragged, and a new condition brings new faults.
    So each condition in turn is predicted from the others, along the emulator's slopes.
    """
    if len(target.table) < _FEWEST_FOR_TAILS:
        return 1.0
    emulator, replication, surprises = posterior.emulator, posterior.replication, []
    squares = posterior.squares(best, Levels._make(part[None] for part in levels))
    errors = target.scaled(target.table.measured) - emulator.mean(best[None])[0]
    slopes = emulator.slopes(best)
    spread = posterior.spread_modes * levels.spread[posterior.spread_of]
    variance = emulator.variance / replication.colonies + np.sum(spread**2, axis=1)
    variance += (
        levels.noise[posterior.group_of] ** 2 * replication.weight + levels.drift[posterior.group_of] ** 2
    )
    for fold in _folds(target, conditions):
        others = np.delete(squares, fold, 0).sum(axis=0)
        rows = np.concatenate([target.blocks[one].rows for one in fold])
        doubt = np.linalg.inv(others[1:, 1:] + PRIOR_PRECISION * np.eye(best.size))
        unseen = errors[rows] + slopes[rows] @ doubt @ others[1:, 0]
        surprises.append(
            np.abs(unseen) / np.sqrt(variance[rows] + np.sum(slopes[rows] @ doubt * slopes[rows], axis=1))
        )
    return max(1.0, float(np.quantile(np.concatenate(surprises), 0.95)) / Z95)
