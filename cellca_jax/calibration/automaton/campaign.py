"""The numbered waves of runs that a fit spends, whatever its method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.budget import Budget
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.sampling import Chain
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.errors import LimitError


class Search(NamedTuple):
    budget: Budget
    colonies: int = 1
    noise: float | None = None  # As users are told it; see `Scale`.
    by_kalman: bool = False
    by_gradient: bool = False  # A descent, in place of the search.


class Inferred(NamedTuple):
    posterior: Posterior
    best: Floats
    chain: Chain
    waves: int
    failed: int
    hemmed_in: bool  # Whether it had to stop on its way.


@dataclass
class Campaign:
    simulator: Simulator
    space: SearchSpace
    search: Search
    number: int = 0
    failed: int = 0

    def rng(self) -> np.random.Generator:
        """That of the next wave."""
        return np.random.default_rng([self.simulator.seed, self.number + 1])

    def decided(self, decide: Callable[[], Floats]) -> Floats:
        """Where the next wave runs. A fit that is resumed keeps to it."""
        return self.simulator.decided(self.number + 1, decide)

    def run(self, points: Floats, paired: int = 0) -> Floats:
        """The scaled outputs at points in the cube. Runs that failed have NaN."""
        self.number += 1
        title = f"wave {self.number} of {max(self.number, len(self.search.budget.planned))}"
        rows = self.simulator.run(self.number, self.space.values(points), title, paired)
        self.failed += int((~worked(rows)).sum())
        return self.simulator.target.scaled(rows)

    def too_many_failed(self) -> LimitError:
        return LimitError(
            f"Too many simulations failed. Narrow the ranges with --range. One said: {self.simulator.failure}"
        )
