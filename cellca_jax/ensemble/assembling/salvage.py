"""The records of a result's finished replicas: the inverse of `assemble`, less the living cells."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.snapshot import OBSERVABLES, type_counts
from cellca_jax.data.quantities import of_type
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.engines import get_engine
from cellca_jax.ensemble.assembling.layout import LABEL_COLUMNS, LINE_COLUMNS, TABLE_COLUMNS
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.record import Record
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.tissue import ALIVE, Divisions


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
        ticks_per_step, to_step = self._engine.ticks_per_step(job.point.behaviour), job.parameters.steps
        tick_days = job.parameters.step_days / ticks_per_step
        zero_tick = round(self._burn_in[self._index(job)] / tick_days)
        record = Record(ticks_per_step, zero_tick, schedule_of(job).stops[-1])
        steps = [to_step(time) for time in job.outputs.times]
        missing = np.full(len(steps), np.nan)
        series = [self._of(job, name) if name in self._result else missing for name in OBSERVABLES]
        record.series = dict(zip(steps, np.transpose(series), strict=True))
        record.sizes = dict(zip(steps, self._of(job, "size_distribution"), strict=True))
        if counts := [self._of(job, name) for name in type_counts(job.model.types)]:
            record.types = dict(zip(steps, np.transpose(counts).astype(np.int32), strict=True))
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
            if LABEL_COLUMNS.keys() & self._result.keys():
                labels = np.array([self._rows(name, *span) for name in LABEL_COLUMNS])
                labels[-1] = np.where(np.isnan(labels[-1]), np.arange(labels.shape[1]), labels[-1])
                record.labels[to_step(time)] = np.nan_to_num(labels).astype(np.int32)
        if job.outputs.track:
            span = self._of(job, "division_start").item(), self._of(job, "division_rows").item()
            line, days, kept, given = (
                self._rows(f"division_{name}", *span) for name in ("line", "time", "kept_area", "given_area")
            )
            tick = (days / tick_days).round().astype(np.int32) + zero_tick
            record.divisions = Divisions(line.astype(np.int32), tick, kept, given)
        if "line_start" in self._result and (lines := self._of(job, "line_rows").item()):
            *types, days, area = (
                self._rows(name, self._of(job, "line_start").item(), lines) for name in LINE_COLUMNS
            )
            tick = np.nan_to_num((days / tick_days).round() + zero_tick, nan=ALIVE)
            record.fates[record.step] = np.array([*types, tick, np.nan_to_num(area)])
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
        names = ["density_map", *(of_type("density_map", name) for name in job.model.types)]
        densities = np.stack([self._of(job, name) for name in names], axis=1)
        counts = (densities * (job.parameters.a_max / UM2_PER_MM2)).round().astype(np.int32)
        for step, maps in zip(map(job.parameters.steps, job.map_times), counts, strict=True):
            record.maps[step], record.corners[step] = maps[0], corner
            if job.model.types:
                record.type_maps[step] = maps[1:]
