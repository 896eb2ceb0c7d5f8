"""Fitting the number of stages. It is a whole number, so each candidate gets a descent of its own."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cellca_jax.calibration.division.fitting import LOSS_WITHIN_INTERVAL, DivisionFit
from cellca_jax.calibration.fit import Fit, Interval

_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)


def fit_stages(problem_with: Callable[[int], DivisionFit], starts: int) -> Fit:
    """The intervals span those of all numbers that the data allow."""
    losses: dict[int, float] = {}
    problem = cache(problem_with)

    def loss(stages: int) -> float:
        if stages not in losses:
            losses[stages] = float(np.nan_to_num(problem(stages).descend(starts).loss, nan=np.inf).min())
        return losses[stages]

    def best() -> int:
        return min(losses, key=losses.__getitem__)

    for stages in _LADDER:
        if loss(stages) > losses[best()] + LOSS_WITHIN_INTERVAL and stages >= 2 * best() + 1:
            break
    while untried := {best() - 1, best() + 1} & set(range(1, _LADDER[-1] + 1)) - losses.keys():
        loss(min(untried))
    fit = problem(best()).solve(starts)
    level = losses[best()] + LOSS_WITHIN_INTERVAL * fit.details["excess_noise"]
    allowed = [stages for stages in sorted(losses) if losses[stages] <= level]
    for stages in {allowed[0], allowed[-1]} - {best()}:
        for name, other in problem(stages).solve(starts).estimates.items():
            fit.estimates[name] = fit[name]._replace(
                low=min(fit[name].low, other.low), high=max(fit[name].high, other.high)
            )
    # Numbers that were not tried are not ruled out.
    low = max((stages for stages in losses if stages < allowed[0]), default=0) + 1
    high = min((stages for stages in losses if stages > allowed[-1]), default=max(losses) + 1) - 1
    fit.estimates["stages"] = Interval(best(), low, high)
    fit.details["loss_by_stages"] = {str(stages): losses[stages] for stages in sorted(losses)}
    if high == max(losses):
        fit.warnings.append(
            f"The data allow {high} stages, the most that were tried. Fix them with --set stages=N."
        )
    return fit
