"""The records of a result's finished replicas: the inverse of `assemble`, less the living cells."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.ensemble.assembling.kinds import kinds_of
from cellca_jax.ensemble.assembling.kinds.base import Reader
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.runtime.engines import get_engine
from cellca_jax.version import __version__

_TIMES = {"division": "time", "line": "death_time"}


def _ticks_that_hold(job: Job, reader: Reader) -> int:
    """The fewest per step on which all events fall. An earlier release may have cut steps otherwise."""
    days = [reader.rows(table)[name] for table, name in _TIMES.items() if f"{table}_start" in reader.result]
    parts = np.unique((np.nan_to_num(np.concatenate([[0], *days])) / job.parameters.step_days % 1).round(9))
    return math.lcm(*(Fraction(part).limit_denominator(10**4).denominator for part in parts))


class Salvage:
    def __init__(self, result: xr.Dataset) -> None:
        self._result, self.plan = result, Plan.from_settings(results.settings(result), results.inputs(result))
        self._engine, self._kinds = get_engine(self.plan.engine), kinds_of(self.plan)

    def finished_jobs(self) -> Iterator[Job]:
        burn_in = self._result.burn_in.values
        return (job for job in self.plan.jobs() if not np.isnan(burn_in[self.plan.index_of(job)]))

    def record(self, job: Job, bins: range) -> Record:
        reader, ticks = (
            Reader(self._result, self.plan.index_of(job)),
            self._engine.ticks_per_step(job.point.behaviour),
        )
        if results.computed_by(self._result) != [__version__]:
            ticks = math.lcm(ticks, _ticks_that_hold(job, reader))
        record = Record(ticks, step=schedule_of(job).stops[-1])
        for kind in self._kinds:
            kind.recover(job, record, reader)
        record.move_to_bins(job.size_bins.start, bins)
        return record
