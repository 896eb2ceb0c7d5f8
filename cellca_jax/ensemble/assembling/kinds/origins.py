"""Where a replica's numbers come from: the length of its burn-in, and the versions that computed them."""

import numpy as np

from cellca_jax.analysis.results import computed_by
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims
from cellca_jax.ensemble.assembling.kinds.base import OutputKind, PerReplica, Reader, Writer, tick_days
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.version import __version__


class OriginOutput(OutputKind):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._versions: list[str] = []

    def note(self, job: Job, record: Record) -> None:
        self._versions = sorted({*self._versions, record.version, *dict(record.earlier_versions)})

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        blueprint.add("burn_in", run, np.float64, "d", "Time simulated before time zero")
        blueprint.attrs["computed_by"] = ", ".join(self._versions) or __version__
        if self._versions[1:]:
            key = ", ".join(f"{number} is {version}" for number, version in enumerate(self._versions, 1))
            blueprint.add(
                "computed_by", (*run, "time"), np.int8, "", f"Version that computed the value: {key}"
            )

    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        assert record.zero_tick is not None
        found: PerReplica = {"burn_in": record.zero_tick * tick_days(job, record)}
        if self._versions[1:]:
            found["computed_by"] = [
                self._versions.index(record.version_at(step)) + 1 for step in job.series_steps
            ]
        return found

    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        record.zero_tick = round(reader.of("burn_in").item() / tick_days(job, record))
        versions, steps = computed_by(reader.result), job.series_steps
        numbers = reader.of("computed_by") if versions[1:] else np.ones(len(steps))
        last_steps = {versions[int(number) - 1]: step for number, step in zip(numbers, steps, strict=True)}
        *earlier, (record.version, _) = last_steps.items()
        record.earlier_versions = tuple(earlier)
