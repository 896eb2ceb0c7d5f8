"""Running parameter sets through the sweep machinery, a wave at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.data import Floats
from cellca_jax.calibration.fit import values_in
from cellca_jax.ensemble.assembling.layout import finished
from cellca_jax.ensemble.executing.runner import Pool, Resources, execute, with_engine
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.plan import Job, Plan, RunKey
from cellca_jax.ensemble.planning.point import Point
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.ensemble.store import Store
from cellca_jax.model.scenarios import Scenario


class SavedWaves(Protocol):
    def store(self, wave: int) -> Store: ...
    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats: ...


@dataclass(frozen=True)
class _TissuePlan(Plan):
    """Its points come in a block for each of `starts`."""

    starts: tuple[Scenario, ...] = ()

    def setup_of(self, point: int) -> int:
        return point * len(self.starts) // len(self.design)

    def point(self, index: int) -> Point:
        start = self.base._replace(scenario=self.starts[self.setup_of(index)])
        return start.changed(self.design.changes(index))


class _Observing:
    """A store that hands each finished replica on, and keeps only failures. Maps would fill the memory."""

    def __init__(self, plan: Plan, observe: Callable[[Job, Record], None]) -> None:
        self._jobs, self._observe = {job.key: job for job in plan.jobs()}, observe
        self._failed: Records = {}

    def put(self, records: Records) -> None:
        for key, record in records.items():
            if schedule_of(self._jobs[key]).is_done(record):
                self._observe(self._jobs[key], record)
            else:
                self._failed[key] = Record(failure=record.failure)

    def get(self, key: RunKey, with_tissue: bool = True) -> Record | None:
        return self._failed.get(key)


@dataclass
class Simulator:
    """With `saved`, every wave is kept there, and a repeated call carries on where it stopped."""

    target: Target
    base: Point
    seed: int
    engine: str
    pool: Pool
    resources: Resources
    saved: SavedWaves | None = None
    groups: Mapping[str, str] = field(default_factory=dict)  # By tissue, if some values differ by group.
    runs: int = 0
    failure: str = ""

    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats:
        return decide() if self.saved is None else self.saved.decided(wave, decide)

    def _plan(self, wave: int, values: Mapping[str, Floats]) -> _TissuePlan:
        target, (_, parameters, model) = self.target, self.base
        blocks = [values_in(self.groups.get(tissue), values) for tissue in target.tissues]
        columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        seed = int(np.random.SeedSequence([self.seed, wave]).generate_state(1)[0])
        points = design.table(columns, self.base.names)
        arguments = target.scenario, parameters, target.outputs, 1, seed, self.engine, points
        plan = with_engine(_TissuePlan(*arguments, True, (), model, tuple(target.setups)))
        assert isinstance(plan, _TissuePlan)
        return plan

    def repeat(self, wave: int, values: Mapping[str, float], count: int, title: str) -> Floats:
        """`run` at one parameter set, which may be just the base."""
        values = values or {"dt": self.base.parameters.dt}
        return self.run(wave, {name: np.full(count, value) for name, value in values.items()}, title)

    def run(self, wave: int, values: Mapping[str, Floats], title: str) -> Floats:
        """The target's numbers, a row per parameter set. A row with a failed or extinct run has NaN."""
        plan, count = self._plan(wave, values), len(next(iter(values.values())))
        seen: dict[int, Floats] = {}

        def observe(job: Job, record: Record) -> None:
            seen[job.key[0]] = self.target.observe(job, record, plan.setup_of(job.key[0]))

        store = _Observing(plan, observe) if self.saved is None else self.saved.store(wave)
        execute(plan, store, self.pool, self.resources, self.saved is not None, f"{title}, seed {self.seed}")
        self.engine, self.runs = plan.engine, self.runs + plan.runs
        for job, record in () if self.saved is None else finished(plan, store):
            observe(job, record)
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
