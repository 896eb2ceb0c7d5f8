"""Running parameter sets through the sweep machinery, a wave at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.data import Floats
from cellca_jax.ensemble.assembling.layout import finished
from cellca_jax.ensemble.executing.runner import Pool, Resources, execute, with_engine
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.planning.point import Names
from cellca_jax.ensemble.store import MemoryStore, Store
from cellca_jax.model.parameters import Parameters


class SavedWaves(Protocol):
    def store(self, wave: int) -> Store: ...
    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats: ...


@dataclass
class Simulator:
    """With `saved`, every wave is kept there, and a repeated call carries on where it stopped."""

    target: Target
    parameters: Parameters
    seed: int
    engine: str
    pool: Pool
    resources: Resources
    saved: SavedWaves | None = None
    runs: int = 0
    failure: str = ""

    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats:
        return decide() if self.saved is None else self.saved.decided(wave, decide)

    def run(self, wave: int, values: Mapping[str, Floats], title: str) -> Floats:
        """The target's numbers, a row per parameter set. A row with a failed or extinct run has NaN."""
        setups, count = self.target.setups, len(next(iter(values.values())))
        columns = {name: np.tile(column, len(setups)) for name, column in values.items()}
        columns |= {name: np.repeat([setup[name] for setup in setups], count) for name in setups[0]}
        points = design.table(columns, Names(type(self.target.scenario)))
        seed = int(np.random.SeedSequence([self.seed, wave]).generate_state(1)[0])
        plan = Plan(
            self.target.scenario, self.parameters, self.target.outputs, 1, seed, self.engine, points, True
        )
        plan = with_engine(plan)
        store = MemoryStore() if self.saved is None else self.saved.store(wave)
        execute(plan, store, self.pool, self.resources, self.saved is not None, f"{title}, seed {self.seed}")
        self.engine, self.runs = plan.engine, self.runs + plan.runs
        seen = {
            job.key[0]: self.target.observe(job, record, job.key[0] // count)
            for job, record in finished(plan, store)
        }
        rows = np.full((count, len(self.target.table)), np.nan)
        for row in range(count):
            points_of_row = range(row, plan.runs, count)
            if missing := [point for point in points_of_row if point not in seen]:
                self.failure = getattr(store.get((missing[0], 0)), "failure", "")
            else:
                rows[row] = np.concatenate([seen[point] for point in points_of_row])
                if np.isnan(rows[row]).all():
                    self.failure = "The colony died out. Lower death_max."
        return rows
