"""Fitting alpha: free cells must multiply at the rate that the cycle time implies."""

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.sparse.linalg import eigs
from scipy.special import expit, logit

from cellca_jax.calibration.asymmetry import share_distribution
from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.errors import InputError
from cellca_jax.model import rules
from cellca_jax.model.arguments import checked_parameters
from cellca_jax.model.parameters import Parameters

_FASTEST = 1e3
_SPACING = 0.06


def _rate(area: np.ndarray | float, parameters: Parameters) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(rules.division_rate(area, parameters.gamma_max, parameters.a0, parameters.m, np))


class _Renewal:
    """One generation of free cells, on a grid in x = logit(A / a_max), where all grow at the speed alpha."""

    def __init__(self, parameters: Parameters) -> None:
        nodes = np.arange(-10, 8, _SPACING)
        size = expit(nodes + _SPACING / 2)
        self.rate = _rate(size * parameters.a_max, parameters)
        shares = share_distribution(parameters.sigma, parameters.f_min).ppf((np.arange(64) + 0.5) / 64)
        place = np.interp(logit(size[:, None] * shares), nodes, np.arange(nodes.size))
        self.daughters = 2 * np.maximum(1 - np.abs(place[..., None] - np.arange(nodes.size)), 0).mean(axis=1)

    def surplus(self, alpha: float, exponent: float) -> float:
        """Daughters per cell, discounted by exp(−exponent × age), less one: 0 at the true exponent."""
        hazard = (self.rate + exponent) * _SPACING / alpha
        passed = np.cumsum(hazard) - hazard
        reaches = np.triu(np.exp(np.minimum(passed[:, None] - passed, 0)))
        ends = np.r_[-np.expm1(-hazard[:-1]), 1]
        generation = (reaches * ends * self.rate / (self.rate + exponent)) @ self.daughters
        return float(abs(eigs(generation, 1, v0=np.ones(ends.size), return_eigenvectors=False)[0])) - 1

    def exponent(self, alpha: float) -> float:
        most = min(alpha, float(self.rate.max()))
        if most < 1e-9 or self.surplus(alpha, most) >= 0:
            return most
        return float(brentq(lambda exponent: self.surplus(alpha, exponent), most * 1e-9, most, xtol=1e-7))

    def alpha(self, exponent: float) -> float:
        """Infinite if cells don't divide fast enough at any size."""
        if self.surplus(_FASTEST, exponent) <= 0:
            return math.inf
        if self.surplus(exponent, exponent) >= 0:
            return exponent
        return float(brentq(lambda alpha: self.surplus(alpha, exponent), exponent, _FASTEST, xtol=1e-7))


def growth_exponent(parameters: Parameters) -> float:
    """The long-run growth rate, in 1/d, of the total area of cells that never hinder each other."""
    parameters = checked_parameters(parameters)
    return _Renewal(parameters).exponent(parameters.alpha)


def monte_carlo_exponent(parameters: Parameters, cells: int = 20_000, seed: int = 0) -> float:
    """`growth_exponent` by the paper's method: simulate free cells, and thin them as they multiply."""
    rng, shares = np.random.default_rng(seed), share_distribution(parameters.sigma, parameters.f_min)
    span, rounds, settling = 1 / parameters.gamma_max, 40, 15
    area, gains = np.full(cells, parameters.a_max / 2), []
    for _ in range(rounds):
        before, left, finished = area.sum(), np.full(cells, span), []
        while area.size:
            wait = rng.exponential(span, area.size)
            gain = np.expm1(np.minimum(parameters.alpha * np.minimum(wait, left), 50))
            area = area * (1 + gain) / (1 + gain * area / parameters.a_max)  # Exact logistic growth.
            finished.append(area[wait >= left])
            area, left = area[wait < left], (left - wait)[wait < left]
            divides = rng.random(area.size) * parameters.gamma_max < _rate(area, parameters)
            daughter = area[divides] * shares.rvs(divides.sum(), random_state=rng)
            area[divides] -= daughter
            area, left = np.r_[area, daughter], np.r_[left, left[divides]]
        everyone = np.concatenate(finished)
        gains.append(math.log(everyone.sum() / before))
        area = rng.choice(everyone, cells, replace=False)
    return float(np.mean(gains[settling:])) / span


def growth_fit(cycle: Interval, parameters: Parameters) -> Fit:
    renewal = _Renewal(parameters)
    value, high, low = (renewal.alpha(math.log(2) / time) for time in cycle)
    if math.isinf(value):
        raise InputError(
            f"A cycle time of {cycle.value:g} d needs divisions at {math.log(2) / cycle.value:.3g} /d, but "
            "γ(A) "
            f"reaches only {renewal.rate.max():.3g} /d. Raise gamma_max, or check the cycle time."
        )
    fitted = parameters.replace(alpha=value)
    check, target = monte_carlo_exponent(fitted), math.log(2) / cycle.value
    alphas = np.linspace(0.4 * low, 1.25 * min(high, 3 * value), 25)
    fit = Fit(
        "growth",
        {"alpha": Interval(value, low, min(high, _FASTEST))},
        fitted,
        interval="range",
        notes=[
            f"Free cells must grow at {target:.3f} /d. "
            f"A Monte Carlo simulation at this alpha gives {check:.3f} /d."
        ],
        details={"cycle_time_d": cycle._asdict(), "exponent": target, "monte_carlo_exponent": check},
        curves={"exponent": pd.DataFrame({"alpha": alphas, "model": [renewal.exponent(a) for a in alphas]})},
    )
    if math.isinf(high):
        fit.warnings.append(
            "The data do not determine the upper end of alpha: "
            f"with this γ(A) no alpha gives a cycle of {cycle.low:g} d."
        )
    return fit
