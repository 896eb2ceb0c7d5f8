"""Race the two methods of fitting the automaton, and count how often the descent's intervals hold the truth.

    python -m experiments.race_fits            # with 2, 6 and 12 free values
    python -m experiments.race_fits coverage   # 60 descents with 12

Each takes 15 to 30 minutes on two cores.
"""

import sys
import time
import warnings
from itertools import product

import numpy as np
import pandas as pd

from experiments.common import on_each_core, put_table
from experiments.fit_problems import KINDS, Synthetic

SIZES, SEEDS, METHODS, TRIALS = (2, 6, 12), (1, 2), ("search", "gradient"), 60


def score(kind: str, free: int, seed: int, method: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    problem, began = Synthetic(kind, free, seed), time.process_time()
    fit = problem.fit(method=method, workers=1)
    seconds, table = time.process_time() - began, fit.table()
    ranges = pd.DataFrame(fit.details["ranges"]).T
    found = {
        "kind": kind,
        "free": free,
        "method": method,
        "runs": fit.details["runs"],
        "seconds": seconds,
        "error": problem.error(table.value.to_dict()) / problem.error(problem.truth),
        "width": (spans(table, ranges.is_log) / spans(ranges, ranges.is_log)).mean(),
        "missed": [
            name for name, value in problem.truth.items() if not fit[name].low <= value <= fit[name].high
        ],
    }
    print(seed, found, flush=True)
    return found


def spans(table: pd.DataFrame, is_log: pd.Series) -> pd.Series:
    low, high = table.low.astype(float), table.high.astype(float)
    return np.log(high / low.where(is_log, 1)).where(is_log, high - low)


def scores(cases: list[tuple[str, int, int, str]]) -> pd.DataFrame:
    return pd.DataFrame(on_each_core(score, cases))


def summary(fits: pd.DataFrame) -> dict[str, object]:
    free, method = fits.free.iloc[0], fits.method.iloc[0]
    intervals = free * len(fits)
    return {
        "free values": free,
        "method": method,
        "runs": f"{fits.runs.mean():,.0f}",
        "time on one core (s)": f"{fits.seconds.mean():.0f}",
        "error: median (worst)": f"{fits.error.median():.2f} ({fits.error.max():.2f})",
        "intervals that hold the truth": f"{intervals - fits.missed.map(len).sum()} of {intervals}",
        "their share of the range": f"{fits.width.mean():.0%}",
    }


if __name__ == "__main__":
    if sys.argv[1:] == ["coverage"]:
        trials = scores(
            [(KINDS[seed % len(KINDS)], SIZES[-1], 100 + seed, "gradient") for seed in range(TRIALS)]
        )
        print(summary(trials), f"\nMisses in {TRIALS}:", trials.missed.explode().value_counts().to_dict())
    else:
        race = scores([(kind, free, *rest) for free, kind, *rest in product(SIZES, KINDS, SEEDS, METHODS)])
        table = [summary(fits) for _, fits in race.groupby(["free", "method"], sort=False)]
        put_table("method.md", "race", pd.DataFrame(table))
