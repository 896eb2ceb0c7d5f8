"""How far a fit of the division equation can be trusted."""

import math
from typing import Any

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.division.observations import Classes, as_points, cells_in
from cellca_jax.data.measurements import Sizes

_LEAST_GAP = 0.05
_LEAST_SHRINKING = 0.1


def _spread(values: Any, share: Any) -> Any:
    """The covariance of the rows of `values`, drawn with chances `share`."""
    centred = values - share @ values
    return (centred.T * share) @ centred


def equivalent_cells(classes: list[Classes], predicted: Floats) -> float:
    """For curves without counts: the sample size that would scatter as much about the fit."""
    pairs = [(one, share[: one.share.size]) for one, share in zip(classes, predicted, strict=True)]
    residual = np.concatenate([(one.share - share) / one.width for one, share in pairs])
    expected = sum(np.sum(share * (1 - share) / one.width**2) for one, share in pairs)
    squares = residual @ residual + 1e-300
    # Neighbouring points of a smooth curve err together, and so count for less.
    likeness = np.clip(residual[1:] @ residual[:-1] / squares, 0, 0.95)
    return float(np.clip(expected / squares * (1 - likeness) / (1 + likeness), 1, 1e5))


def sandwich(sensitivities: tuple[Any, ...], first: Floats, cells: list[float]) -> tuple[Floats, float]:
    """The covariance of the logarithms of the values, from the sampling noise of every time.

    With it comes the factor by which that noise exceeds what the loss's curvature alone implies.
    """
    share, jacobian, score, pull = sensitivities
    noise = _spread(pull, first) / cells[0]
    noise += sum(_spread(*pair) / count for *pair, count in zip(score, share, cells[1:], strict=True))
    strength, axes = np.linalg.eigh(np.einsum("tcp,tcq->pq", score, jacobian))
    flat = strength < 1e-10 * max(strength.max(), 1)
    inverse = (axes[:, ~flat] / strength[~flat]) @ axes[:, ~flat].T
    covariance = inverse @ noise @ inverse + 1e6 * axes[:, flat] @ axes[:, flat].T
    return covariance, float(np.trace(inverse @ noise) / max(np.sum(~flat), 1))


def misfit(sizes: Sizes, classes: list[Classes], predicted: Floats, grows: bool) -> tuple[float, str | None]:
    """The largest gap between cumulative shares, and a warning if the model doesn't fit."""
    gaps = [
        float(np.abs(np.cumsum(one.share - share[: one.share.size])).max())
        for one, share in zip(classes, predicted, strict=True)
    ]
    first_cells = cells_in(sizes.samples[0]) or math.inf
    # Kolmogorov and Smirnov's bound, for a 0.1% chance of a false alarm at any of the times.
    level = math.sqrt(math.log(2000 * len(classes)) / 2)
    bounds = [
        max(_LEAST_GAP, level * math.sqrt(1 / first_cells + 1 / (one.cells or math.inf))) for one in classes
    ]
    worst = int(np.argmax(np.divide(gaps, bounds)))
    means = [np.average(areas, weights=weights) for areas, weights in map(as_points, sizes.samples)]
    slope = np.polyfit(sizes.time, np.log(means), 1)[0]
    warning = None
    if not grows and slope * np.ptp(sizes.time) > math.log(1 - _LEAST_SHRINKING):
        warning = (
            "The model does not fit these data: "
            f"the mean area goes from {means[0]:.3g} to {means[-1]:.3g} µm², "
            "while division alone makes cells clearly smaller. The tissue may be growing or in steady state. "
            "Use a jammed tissue, over a longer time, or let cells grow with --rule growth=…."
        )
    elif gaps[worst] > bounds[worst]:
        warning = (
            "The model does not fit these data: "
            f"on day {sizes.time[worst + 1]:g} it misplaces {gaps[worst]:.0%} "
            f"of the cells, where up to {bounds[worst]:.0%} would pass. "
            f"Check {'the rules' if grows else 'that cells neither grow nor leave'}, "
            "and look at the figure. The intervals assume a model that fits."
        )
    return max(gaps), warning
