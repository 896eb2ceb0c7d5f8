"""Simulating tissues that no emulator stands in for."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.fit import Z95, Fit, plain_name
from cellca_jax.errors import LimitError

_LEAST_SHARE_WORKING = 0.8


def new_tissues(fit: Fit, names: Sequence[str], count: int, seed: int) -> dict[str, Floats]:
    """Values for so many tissues. Each differs from a draw of the posterior as the fitted tissues did."""
    assert fit.samples is not None
    rng = np.random.default_rng(seed)
    draws, found = fit.samples.sample(count, replace=count > len(fit.samples), random_state=rng), {}
    for name in names:
        found[name] = draws[name].to_numpy()
        if spread := fit.details.get("spread", {}).get(plain_name(name)):
            # In opposite pairs, so that they add little to the error of the mean.
            deviations = np.outer(rng.standard_normal(count // 2), [1, -1]).ravel()
            factors, span = np.exp(spread * np.pad(deviations, (0, count % 2))), fit.details["ranges"][name]
            found[name] = (found[name] * factors).clip(span["low"], span["high"])
    return found


def _unexplained(fit: Fit, target: Target, mean: Floats) -> Floats:
    """The scaled variance that the fit found beyond the model's scatter: its noise and its drift."""
    if fit.kind != target.kind:
        return np.zeros_like(mean)
    noise, drift = fit.details["noise"], fit.details["drift"]
    shares = {
        name: (noise.get(name, 0) ** 2 + drift.get(name, 0) ** 2) / scale.per_level**2
        for name, scale in target.noise.scales.items()
    }
    # Where no run of a profile has any cells, there is nothing to err.
    return np.asarray(
        target.table.group.map(shares).to_numpy(float) * ((mean != 0) | (not target.has_profiles))
    )


def with_band(
    simulator: Simulator, wave: int, values: Mapping[str, Floats], fit: Fit, title: str
) -> pd.DataFrame:
    """The table with the mean over one run at each set of values, and a band for 95% of one tissue's points.

    One run gives no band.
    """
    target, rows = simulator.target, simulator.run(wave, values, title)
    if worked(rows).mean() < _LEAST_SHARE_WORKING:
        raise LimitError(simulator.failure)
    rows = rows[worked(rows)]
    mean, scaled, runs = rows.mean(axis=0), target.scaled(rows), len(rows)
    if runs < 2:
        return target.table.assign(model=mean)
    # The SD of a few runs is itself unsure, and so is their mean.
    doubt = (stdtrit(runs - 1, 0.975) / Z95) ** 2 * (1 + 1 / runs)
    variance = doubt * scaled.var(axis=0, ddof=1) + _unexplained(fit, target, mean)
    half = Z95 * fit.details.get("band_factor", 1) * np.sqrt(variance)
    low, high = (target.unscaled(scaled.mean(axis=0) + side * half) for side in (-1, 1))
    return target.table.assign(model=mean, low=low, high=high)
