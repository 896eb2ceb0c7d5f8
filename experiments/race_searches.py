"""Race polynomial emulators, Gaussian processes and ensemble Kalman steps, at six free values.

    pip install ".[race]"
    python -m experiments.race_searches

Each gets the same runs, from the same wide ranges. It takes about half an hour on two cores.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import covmats
import numpy as np
import pandas as pd
from pyesmda import ESMDA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import cellca_jax as ca
from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.space import Space
from cellca_jax.calibration.automaton.tissues import DiscProfiles, ScratchProfiles, Tissues
from cellca_jax.calibration.automaton.waves import Search, infer
from cellca_jax.ensemble.executing.local import LocalPool
from cellca_jax.ensemble.executing.runner import Resources
from cellca_jax.ensemble.planning.design import unit_sample
from cellca_jax.model.point import Point
from experiments.common import put_table

RUNS, SEEDS, COMPONENTS, ASSIMILATIONS = 1800, (1, 2, 3), 12, 8
TRUTH = {"v_max": 65, "gamma_max": 1.3, "reach": 120, "pressure": 0.01, "crowded": 5000, "full_size": 200}


class Problem(NamedTuple):
    target: Tissues
    base: Point
    space: Space
    noise: float  # The Kalman method must be told it, and is told about the best fit's error.
    truth: dict[str, float]


class GaussianProcess(Emulator):
    """Of the outputs' main components, in the polynomial's place. Its terms are their predicted sizes."""

    def __init__(self, space: Space, box: Floats, points: Floats, outputs: Floats, rough: bool) -> None:
        self.space, self.box, mean = space, box, outputs.mean(axis=0)
        axes = np.linalg.svd(outputs - mean, full_matrices=False)[2][: min(COMPONENTS, len(points) // 3)]
        scores = (outputs - mean) @ axes.T
        kernel = ConstantKernel() * RBF(np.ones(points.shape[1]), (0.1, 100)) + WhiteKernel(0.01)
        with warnings.catch_warnings(action="ignore"):
            found = GaussianProcessRegressor(kernel).fit(self._placed(points), scores / scores.std())
        self._kernel, self._points = found.kernel_.k1, self._placed(points)
        self._weights, inverse = found.alpha_ * scores.std(), np.linalg.inv(found.kernel_(self._points))
        self.coefficients = np.vstack([mean, axes])
        left_out = scores - self._weights / inverse.diagonal()[:, None]
        # Each run's error when it is left out holds the process's own error too.
        note = partial(self._note_scatter_along, axes) if rough else self._note_scatter
        note(outputs - mean - left_out @ axes, len(points))

    def _placed(self, points: Floats) -> Floats:
        return (points - self.box[0]) / (self.box[1] - self.box[0])

    def terms(self, points: Floats) -> Floats:
        return np.c_[np.ones(len(points)), self._kernel(self._placed(points), self._points) @ self._weights]

    def leverage(self, terms: Floats) -> Floats:
        return np.zeros(len(terms))

    def optimism(self, leverage: Floats) -> Floats:
        return leverage


def in_waves(
    search: Search, emulate: type[Emulator], problem: Problem, simulator: Simulator
) -> tuple[Floats, Floats]:
    found, free = infer(simulator, problem.space, search, emulate), len(problem.space.names)
    return found.best[:free], found.chain.draws[:, :free]


def by_kalman(problem: Problem, simulator: Simulator) -> tuple[Floats, Floats]:
    measured, space = problem.target.table.measured.to_numpy(), problem.space
    members, waves = RUNS // ASSIMILATIONS // len(problem.target.setups), iter(range(ASSIMILATIONS + 1))
    # Small steps first, while the model is far from linear.
    inflation = 3.0 ** np.arange(ASSIMILATIONS)[::-1]
    solver = ESMDA(
        measured,
        unit_sample("sobol", len(space.names), members, np.random.default_rng(simulator.seed)).T,
        covmats.CovViaDiagonal(np.full(measured.size, problem.noise**2)),
        lambda points: simulator.run(next(waves), space.values(points.T), "").T,
        n_assimilations=ASSIMILATIONS,
        cov_obs_inflation_factors=list(inflation * np.sum(1 / inflation)),
        m_bounds=space.whole.T,
        is_forecast_for_last_assimilation=False,
        random_state=simulator.seed,
    )
    solver.solve()
    return solver.m_posterior.mean(axis=1), solver.m_posterior.T


def start_of(name: str, **values: float) -> Point:
    example = ca.example(name)
    return Point(example["scenario"], example["parameters"], example["model"]).changed(values)


def jins_scratches(seed: int) -> Problem:
    """One replicate of each fitted seeding, with a potential for a sixth value."""
    base = start_of("pc3", crowded=2000, recovery=0.4)
    rules, constants = base.model.rules | {"potential": "pressure * density"}, {"pressure": 0.005}
    base = base._replace(model=ca.Model(rules, base.model.constants | constants))
    tissues = [f"{seeding}/{seed}" for seeding in (10000, 14000, 18000)]
    target = ScratchProfiles(ca.datasets.jin_scratches(), tissues, base.scenario)
    free = "v_max", "gamma_max", "reach", "pressure", "crowded", "recovery"
    return Problem(target, base, Space(free, {}, base), 130, {})


def synthetic_discs(seed: int) -> Problem:
    base, rows = start_of("mdck", pressure=0.02, crowded=3000, full_size=120), []
    for tissue, (radius, density) in enumerate([(300, 4000), (400, 2000), (500, 3000)]):
        grid = pd.MultiIndex.from_product([np.arange(7) / 4, np.arange(50, 2000, 100.0)]).to_frame(
            index=False
        )
        first = np.where(grid[1] < radius, density, 0)
        rows.append(
            pd.DataFrame(
                {"tissue": tissue, "time_d": grid[0], "radius_um": grid[1], "density_per_mm2": first}
            )
        )
    made = ca.predict(
        "disc", pd.concat(rows), "mdck", fixed=TRUTH, replicas=1, seed=100 + seed, progress=False
    )
    table = pd.concat(rows).assign(density_per_mm2=made.model_per_mm2.to_numpy())
    target = DiscProfiles(ca.read_profiles(table), ["0", "1", "2"], base.scenario, is_even=False)
    return Problem(target, base, Space(tuple(TRUTH), {"v_max": "20:200:log"}, base), 130, TRUTH)


def score(
    problem: Problem, search: Callable[[Problem, Simulator], tuple[Floats, Floats]], seed: int
) -> dict[str, float]:
    simulator = Simulator(problem.target, problem.base, seed, "auto", LocalPool(), Resources())
    began = time.perf_counter()
    best, draws = search(problem, simulator)
    seconds, values = time.perf_counter() - began, problem.space.values(best)
    mean = replace(simulator, seed=0).repeat(0, values, 24, "").mean(axis=0)
    ends = {name: np.quantile(some, [0.025, 0.975]) for name, some in problem.space.values(draws).items()}
    found = {
        "error": float(np.sqrt(np.mean((mean - problem.target.table.measured) ** 2))),
        "held": sum(ends[name][0] <= value <= ends[name][1] for name, value in problem.truth.items()),
        "runs": simulator.runs,
        "seconds": seconds,
    }
    print(seed, found, {name: float(f"{value:.3g}") for name, value in values.items()}, flush=True)
    return found


SEARCHES = {
    "Kalman steps, then a polynomial (ours)": partial(in_waves, Search(RUNS, by_kalman=True), Emulator),
    "Kalman steps alone, told the noise": by_kalman,
    "polynomials alone": partial(in_waves, Search(RUNS), Emulator),
    "Gaussian processes alone": partial(in_waves, Search(RUNS), GaussianProcess),
}

if __name__ == "__main__":
    table = []
    for title, search in SEARCHES.items():
        real, made = (
            pd.DataFrame([score(problem(seed), search, seed) for seed in SEEDS])
            for problem in (jins_scratches, synthetic_discs)
        )
        both = pd.concat([real, made])
        table.append(
            {
                "search": title,
                "error, Jin's scratches": ", ".join(f"{error:.0f}" for error in real.error),
                "error, synthetic discs": ", ".join(f"{error:.0f}" for error in made.error),
                "intervals that hold the truth": f"{made.held.sum()} of {len(TRUTH) * len(SEEDS)}",
                "mean runs": f"{both.runs.mean():,.0f}",
                "mean time (s)": f"{both.seconds.mean():.0f}",
            }
        )
    put_table("inference.md", "race", pd.DataFrame(table))
