"""Simulating tissues that no emulator stands in for, and their errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.targets import scaled, unscaled
from cellca_jax.calibration.fit import Z95
from cellca_jax.errors import LimitError

_LEAST_SHARE_WORKING = 0.8
_ENOUGH_RUNS = 12


def from_posterior(
    simulator: Simulator,
    wave: int,
    samples: pd.DataFrame,
    count: int,
    errors: Mapping[str, float],
    title: str,
) -> dict[str, Floats]:
    """The mean over one run at each of `count` draws, and the band that should hold 95% of measurements.

    One run gives no band. `errors` is by group the SD that the fit found beyond the model's own scatter.
    """
    target = simulator.target
    draws = samples.sample(
        count, replace=count > len(samples), random_state=np.random.default_rng(simulator.seed)
    )
    rows = simulator.run(wave, {name: draws[name].to_numpy() for name in draws}, title)
    rows = rows[worked(rows)]
    if len(rows) < _LEAST_SHARE_WORKING * count:
        raise LimitError(simulator.failure)
    mean, error = rows.mean(axis=0), target.table.group.map(errors).to_numpy(float) / target.typical
    if (runs := len(rows)) < 2:
        return {"model": mean}
    # The SD of a few runs is itself unsure, and so is their mean.
    doubt = (stdtrit(runs - 1, 0.975) / Z95) ** 2 * (1 + 1 / runs) if runs < _ENOUGH_RUNS else 1
    # Where no run has anything, there is nothing to err.
    variance = doubt * scaled(target, rows).var(axis=0, ddof=1) + error**2 * (mean > 0)
    low, high = (unscaled(target, scaled(target, mean) + side * Z95 * np.sqrt(variance)) for side in (-1, 1))
    return {"model": mean, "low": low, "high": high}


def residuals(table: pd.DataFrame, is_log: bool) -> "pd.Series[float]":
    """Model minus measurement, of the logarithms for a colony's curves."""
    return np.log(table.model / table.measured) if is_log else table.model - table.measured


def rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt((values**2).mean()))


def rms_errors(table: pd.DataFrame, is_log: bool) -> dict[str, float]:
    """By group."""
    return {str(name): rms(part) for name, part in residuals(table, is_log).groupby(table.group)}


def error_text(error: float, unit: str) -> str:
    return f"{error:,.{0 if error >= 100 else 1}f} {unit}" if unit else f"{error:.3f} in ln"


def replicate_means(table: pd.DataFrame, conditions: Mapping[str, str]) -> pd.DataFrame | None:
    """Of each condition's tissues, where those were measured alike. None if that averages nothing."""
    keys = [table.tissue.map(conditions), *(name for name in ("time", "radius", "x") if name in table)]
    means = table.groupby(keys)[["measured", "model"]].mean()
    return means if len(means) <= len(table) / 2 else None
