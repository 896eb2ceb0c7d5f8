"""Cycle times from lineages. With `stages` they are Erlang distributed, around a mean of 1 / gamma_max."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize

from cellca_jax.arrays import Floats
from cellca_jax.model.parameters import MOST_STAGES

FEWEST_CYCLES = 5


class Cycle(NamedTuple):
    gamma_max: float
    stages: float

    def undivided(self, age: Floats) -> Floats:
        return np.asarray(stats.gamma.sf(age, self.stages, scale=1 / (self.gamma_max * self.stages)))


def lives(places: pd.DataFrame) -> pd.DataFrame:
    """Of each cell that was seen to be born: whether she `divided`, and her `age` then or when last seen.

    A birth and a division both count from the daughters' first frame.
    """
    cells = places.groupby("cell").agg(
        born=("time", "first"), last=("time", "last"), mother=("mother", "first"), part=("part", "first")
    )
    cells = cells[cells.mother >= 0]
    division = cells.groupby("mother").born.min().reindex(cells.index)
    found = cells.assign(divided=division.notna(), age=(division.fillna(cells["last"]) - cells.born).round(9))
    return found.loc[found.age > 0, ["part", "divided", "age"]]


def likeliest(cells: pd.DataFrame, start: Cycle, free: tuple[str, ...]) -> Cycle:
    """A cell that was lost, or outlived the movie, tells only that its cycle is longer than its age.

    `stages` may come out as any number here.
    """
    done, lost = (cells.age[cells.divided == state].value_counts() for state in (True, False))
    guess = {"gamma_max": done.sum() / cells.age.sum(), "stages": 4}
    spans = {"gamma_max": (1e-4, 1e3), "stages": (0.2, MOST_STAGES)}

    def cycle(logarithms: Floats) -> Cycle:
        return start._replace(**dict(zip(free, np.exp(logarithms).tolist(), strict=True)))

    def misfit(logarithms: Floats) -> float:
        rate, stages = cycle(logarithms)
        law = {"a": stages, "scale": 1 / (rate * stages)}
        lasting = stats.gamma.logsf(lost.index, **law).clip(min=-1e3)
        return float(-(stats.gamma.logpdf(done.index, **law) @ done + lasting @ lost) / len(cells))

    if not free:
        return start
    first, bounds = np.log([guess[name] for name in free]), np.log([spans[name] for name in free])
    return cycle(minimize(misfit, first, bounds=bounds, method="Nelder-Mead", options={"fatol": 1e-9}).x)


def undivided_share(cells: pd.DataFrame, ages: Floats) -> Floats:
    """Kaplan and Meier's estimate."""
    sample = stats.CensoredData.right_censored(cells.age.to_numpy(), ~cells.divided.to_numpy())
    return np.asarray(stats.ecdf(sample).sf.evaluate(ages))
