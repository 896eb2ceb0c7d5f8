"""Synthetic cell sizes, from an exact simulation of division alone. It shares nothing with the equation."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.asymmetry import share_distribution
from cellca_jax.data.units import to_count
from cellca_jax.errors import LimitError
from cellca_jax.model import rules
from cellca_jax.model.parameters import Parameters

_MOST_CELLS = 50_000_000


def _divide_for(area: Floats, days: float, parameters: Parameters, rng: np.random.Generator) -> Floats:
    shares, left, finished = (
        share_distribution(parameters.sigma, parameters.f_min),
        np.full(area.size, days),
        [],
    )
    while area.size:
        with np.errstate(divide="ignore", over="ignore"):
            rate = rules.division_rate(area, parameters.gamma_max, parameters.a0, parameters.m, np)
            left = left - rng.exponential(size=area.size) / rate
        finished.append(area[left <= 0])
        area, left = area[left > 0], np.tile(left[left > 0], 2)
        daughter = area * shares.rvs(area.size, random_state=rng)
        area = np.r_[daughter, area - daughter]
        if area.size + sum(map(len, finished)) > _MOST_CELLS:
            raise LimitError(
                f"That takes over {_MOST_CELLS:,} cells. Use fewer cells or days, or a larger a0."
            )
    return np.concatenate(finished)


def synthetic_sizes(
    parameters: Parameters | None = None,
    cells: int = 5000,
    times: Iterable[float] = (0, 0.5, 6),
    seed: int | None = None,
) -> pd.DataFrame:
    """Synthetic data for trying `fit_division`: an independent sample of cell areas at each time, in days.

    At time zero the areas are log-normal, with a median of 200 µm² and an SD of 0.4 in ln A.
    """
    rng, cells, tables = np.random.default_rng(seed), to_count(cells, "cells", most=_MOST_CELLS), []
    for time in times:
        # From a larger tissue, so that few of the sampled cells are relatives.
        area = _divide_for(rng.lognormal(np.log(200), 0.4, 4 * cells), time, parameters or Parameters(), rng)
        tables.append(pd.DataFrame({"time_d": time, "area_um2": rng.choice(area, cells, replace=False)}))
    return pd.concat(tables, ignore_index=True)
