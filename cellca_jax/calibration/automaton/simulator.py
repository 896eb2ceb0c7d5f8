"""Running parameter sets through the sweep machinery, a wave at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.origins import counted_as_measured
from cellca_jax.calibration.automaton.targets import Target, Void
from cellca_jax.calibration.fit import values_in
from cellca_jax.ensemble.executing.runner import Pool, Resources, device_name, evaluate, with_engine
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.store import Store
from cellca_jax.model.point import Point


def worked(rows: Floats) -> NDArray[np.bool_]:
    """Which rows of `Simulator.run` have no failed run."""
    return np.asarray(np.isfinite(rows).all(axis=1))


class SavedWaves(Protocol):
    def store(self, wave: int) -> Store: ...
    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats: ...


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
    runs: int = 0
    failure: str = ""
    device: str = ""  # Known once something has run.

    def settle(self, simulations: int) -> None:
        """Choose the device for all waves together."""
        self.pool.settle(self._plan(0, {"dt": np.array([self.base.parameters.dt])}), simulations)

    def decided(self, wave: int, decide: Callable[[], Floats]) -> Floats:
        return decide() if self.saved is None else self.saved.decided(wave, decide)

    def _plan(self, wave: int, values: Mapping[str, Floats], paired: int = 0) -> Plan:
        target, parameters = self.target, self.base.parameters
        model, origins = counted_as_measured(self.base.model, target.origins)
        count, usual = len(next(iter(values.values()))), self.base.values()
        fixed = {
            name: usual.get(name, usual.get(name.rpartition(".")[2]))
            for one in target.experiments
            for name in one.fixed
        }
        blocks = [
            values_in(one.group, values)
            | {name: np.full(count, value) for name, value in {**fixed, **one.fixed}.items()}
            for one in target.experiments
        ]
        columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        seed = int(np.random.SeedSequence([self.seed, wave]).generate_state(1)[0])
        columns |= {name: np.repeat(by_tissue, count) for name, by_tissue in origins.items()}
        points = design.table(columns, self.base._replace(model=model).names)
        arguments = target.scenario, parameters, target.outputs, 1, seed, self.engine, points
        peers = tuple(
            (point - row + (row ^ 1),) * (row < paired)
            for point, row in enumerate([*range(count)] * len(blocks))
        )
        starts = tuple(one.scenario for one in target.experiments)
        return with_engine(Plan(*arguments, independent=True, model=model, starts=starts, peers=peers))

    def repeat(self, wave: int, values: Mapping[str, float], count: int, title: str) -> Floats:
        """`run` at one parameter set, which may be just the base."""
        values = values or {"dt": self.base.parameters.dt}
        return self.run(wave, {name: np.full(count, value) for name, value in values.items()}, title)

    def run(self, wave: int, values: Mapping[str, Floats], title: str, paired: int = 0) -> Floats:
        """The target's numbers, a row per parameter set. A row with a failed or void run has NaN.

        The first so many sets are `paired`: each two in a row share their random numbers.
        """
        plan, count = self._plan(wave, values, paired), len(next(iter(values.values())))

        def observe(job: Job, record: Record) -> Floats | str:
            try:
                return self.target.experiments[plan.start_of(job.key[0])].observe(job, record)
            except Void as reason:
                return str(reason)

        title, saved = f"{title}, seed {self.seed}", self.saved.store(wave) if self.saved else None
        seen, failures = evaluate(plan, observe, self.pool, self.resources, title, saved)
        self.engine, self.device, self.runs = plan.engine, device_name(plan, self.pool), self.runs + plan.runs
        rows = np.full((count, len(self.target.table)), np.nan)
        for row in range(count):
            parts = [
                seen.get((point, 0), failures.get((point, 0), "")) for point in range(row, plan.runs, count)
            ]
            if reasons := [part for part in parts if isinstance(part, str)]:
                self.failure = reasons[0]
            else:
                rows[row] = np.concatenate(parts)
        return rows
