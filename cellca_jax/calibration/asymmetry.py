"""Fitting G(f), the distribution of a daughter's share."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.data.measurements import Shares
from cellca_jax.errors import InputError
from cellca_jax.model.parameters import Parameters

_BOUNDS = (1e-6, 10.0)
_LEAST_DIVISIONS = 3


def share_distribution(sigma: float, f_min: float) -> Any:
    sigma, half = max(sigma, 1e-9), max(0.5 - f_min, 1e-9)
    return stats.truncnorm(-half / sigma, half / sigma, 0.5, sigma)


def asymmetry_fit(shares: Shares, parameters: Parameters) -> Fit:
    """Maximum likelihood of the truncated normal, with the likelihood-ratio interval."""
    half = 0.5 - parameters.f_min
    offset = np.abs(shares.share - 0.5)
    inside = offset[offset <= half + 1e-12]
    if inside.size < _LEAST_DIVISIONS or half == 0:
        raise InputError(
            f"{shares.label} has {inside.size} divisions within f_min={parameters.f_min:g}. "
            f"Give at least {_LEAST_DIVISIONS}, or lower f_min with --set."
        )
    squares = float(inside @ inside)

    def cost(log_sigma: float) -> float:
        sigma = math.exp(log_sigma)
        return squares / (2 * sigma**2) + inside.size * math.log(sigma * math.erf(half / sigma / 2**0.5))

    bounds = np.log(_BOUNDS)
    best = optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-8}).x
    level = cost(best) + stats.chi2.ppf(0.95, 1) / 2
    ends = [
        end if cost(end) <= level else optimize.brentq(lambda x: cost(x) - level, best, end) for end in bounds
    ]
    sigma = Interval(*np.exp([best, *ends]).clip(*_BOUNDS).tolist())
    outside = offset.size - inside.size
    fit = Fit("asymmetry", {"sigma": sigma}, parameters.replace(sigma=sigma.value), data_label=shares.label)
    spread = float(np.sqrt(np.mean(offset**2)))
    fit.notes = [
        *shares.notes,
        f"{offset.size} divisions, with an SD of {spread:.3f} around ½. {outside} lie outside "
        f"[{parameters.f_min:g}, {1 - parameters.f_min:g}] and are left out.",
    ]
    fit.details = {"divisions": offset.size, "outside_cut_off": outside, "share_sd": spread}
    model = share_distribution(sigma.value, parameters.f_min)
    test = stats.kstest(inside, lambda distance: 2 * model.cdf(0.5 + distance) - 1)
    if outside > 0.05 * offset.size:
        fit.warnings.append(
            f"{outside / offset.size:.0%} of the divisions lie outside the cut-off. Lower f_min with --set."
        )
    if test.pvalue < 0.001 and test.statistic > 0.05 and squares > 0:
        fit.warnings.append(
            "The model does not fit these data: the shares are not normal. Look at the figure."
        )
    if sigma.high > 4 * sigma.low:
        fit.warnings.append("The data do not determine sigma. Add divisions, or lower f_min with --set.")
    share = np.linspace(0, 1, 1001)
    fit.curves = {
        "shares": pd.DataFrame({"share": shares.share}),
        "density": pd.DataFrame({"share": share, "model": model.pdf(share) * inside.size / offset.size}),
    }
    return fit
