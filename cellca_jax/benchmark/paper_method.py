"""The paper's calibration as a baseline: `odeint` inside `scipy.optimize`, on our grid and starts."""

from typing import Any

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize

from cellca_jax.arrays import Floats
from cellca_jax.calibration.division.fitting import DivisionFit
from cellca_jax.continuum.equation import daughter_matrix
from cellca_jax.jax_settings import precisely_on_cpu
from cellca_jax.model import rules


def fit_as_in_paper(fit: DivisionFit, starts: int) -> Floats:
    """The best gamma_max, a0 and m by the L2 distance."""
    problem, parameters = fit.problem, fit.parameters
    with precisely_on_cpu():
        gain = daughter_matrix(problem.areas.size, fit.grid.spacing, parameters.sigma, parameters.f_min)
    change = np.asarray(gain) - np.eye(problem.areas.size)

    def distance(logs: Floats) -> Any:
        gamma_max, a0, m = np.exp(logs)
        with np.errstate(over="ignore"):
            rates = rules.division_rate(problem.areas, gamma_max, a0, m, np)
        counts = odeint(lambda now, _: (rates * now) @ change, problem.first, np.r_[0, problem.times])[1:]
        amount = counts @ problem.matrix[0]
        return np.sum(problem.weight * (problem.share - amount / amount.sum(axis=1, keepdims=True)) ** 2) / 2

    found = [minimize(distance, start, bounds=problem.log_bounds.T) for start in fit.starts(starts)]
    return np.asarray(np.exp(min(found, key=lambda result: result.fun).x))
