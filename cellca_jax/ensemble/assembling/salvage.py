"""The records of a result's finished replicas: the inverse of `assemble`, less the living cells."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.snapshot import OBSERVABLES
from cellca_jax.engines import get_engine
from cellca_jax.ensemble.assembling.layout import TABLE_COLUMNS
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.record import Record
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.tissue import Divisions
from cellca_jax.model.units import UM2_PER_MM2


class Salvage:
    def __init__(self, result: xr.Dataset) -> None:
        self._result, self.plan = result, Plan.from_settings(results.settings(result), results.inputs(result))
        self._engine = get_engine(self.plan.engine)
        self._burn_in = result.burn_in.values

    def finished_jobs(self) -> Iterator[Job]:
        return (job for job in self.plan.jobs() if not np.isnan(self._burn_in[self._index(job)]))

    def _index(self, job: Job) -> tuple[int, ...]:
        return *self.plan.design.position(job.key[0]), job.key[1]

    def _of(self, job: Job, name: str) -> NDArray[np.float64]:
        return self._result.variables[name][self._index(job)].values

    def _rows(self, name: str, start: float, rows: float) -> NDArray[np.float64]:
        if name not in self._result:
            return np.full(int(rows), np.nan)
        return self._result.variables[name][int(start) : int(start + rows)].values

    def record(self, job: Job, bins: range) -> Record:
        ticks_per_step, to_step = self._engine.ticks_per_step(job.parameters), job.parameters.steps
        tick_days = job.parameters.step_days / ticks_per_step
        zero_tick = round(self._burn_in[self._index(job)] / tick_days)
        record = Record(ticks_per_step, zero_tick, schedule_of(job).stops[-1])
        steps = [to_step(time) for time in job.outputs.times]
        missing = np.full(len(steps), np.nan)
        series = [self._of(job, name) if name in self._result else missing for name in OBSERVABLES]
        record.series = dict(zip(steps, np.transpose(series), strict=True))
        record.sizes = dict(zip(steps, self._of(job, "size_distribution"), strict=True))
        geometry = job.scenario.geometry(job.parameters)
        if "density_profile" in self._result:
            profiles = self._of(job, "density_profile")[:, : geometry.x.squares]
            record.profiles = dict(zip(steps, profiles, strict=True))
        record.move_to_bins(job.size_bins.start, bins)
        self._add_versions(record, job, steps)
        if job.map_times:
            self._add_maps(record, job, geometry)
        for index, time in enumerate(job.cell_times):
            span = self._of(job, "table_start")[index], self._of(job, "table_rows")[index]
            columns = [self._rows(name, *span) for name in TABLE_COLUMNS]
            record.tables[to_step(time)] = np.array(columns, np.float32)
        if job.outputs.track:
            span = self._of(job, "division_start").item(), self._of(job, "division_rows").item()
            line, days, kept, given = (
                self._rows(f"division_{name}", *span) for name in ("line", "time", "kept_area", "given_area")
            )
            tick = (days / tick_days).round().astype(np.int32) + zero_tick
            record.divisions = Divisions(line.astype(np.int32), tick, kept, given)
        return record

    def _add_versions(self, record: Record, job: Job, steps: list[int]) -> None:
        versions = results.computed_by(self._result)
        numbers = self._of(job, "computed_by") if len(versions) > 1 else np.ones(len(steps))
        last_steps = {versions[int(number) - 1]: step for number, step in zip(numbers, steps, strict=True)}
        *earlier, (record.version, _) = last_steps.items()
        record.earlier_versions = tuple(earlier)

    def _add_maps(self, record: Record, job: Job, geometry: Geometry) -> None:
        axes, side = {"y": geometry.y, "x": geometry.x}, job.parameters.square_side
        corner = np.array(
            [results.squares_of(self._result[name], axis, side)[0] for name, axis in axes.items()]
        )
        for time, density in zip(job.map_times, self._of(job, "density_map"), strict=True):
            step = job.parameters.steps(time)
            record.maps[step] = (density * (job.parameters.a_max / UM2_PER_MM2)).round().astype(np.int32)
            record.corners[step] = corner
