"""Filling a result from its records, a block of replicas at a time."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from cellca_jax.analysis.snapshot import OBSERVABLES, type_counts
from cellca_jax.data.quantities import of_type
from cellca_jax.data.units import HOURS_PER_DAY, UM2_PER_MM2
from cellca_jax.ensemble.assembling.layout import (
    LABEL_COLUMNS,
    LINE_COLUMNS,
    TABLE_COLUMNS,
    Blueprint,
    finished,
    lay_out,
)
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.store import Store
from cellca_jax.model.tissue import ALIVE

_BLOCK = 256


class _Filler:
    def __init__(self, plan: Plan, layout: Blueprint, arrays: Mapping[str, Any]) -> None:
        self._plan, self._layout, self._arrays = plan, layout, arrays
        self._next_row = {"table": 0, "division": 0, "line": 0}

    def _append(self, table: str, columns: Mapping[str, Any]) -> tuple[int, int]:
        start, rows = self._next_row[table], len(next(iter(columns.values())))
        for name, values in columns.items():
            if rows and name in self._arrays:
                self._arrays[name][start : start + rows] = values
        self._next_row[table] += rows
        return start, rows

    def _write_maps(self, job: Job, record: Record) -> None:
        for index, time in enumerate(job.map_times):
            step = job.parameters.steps(time)
            (y, x), maps = record.corners[step] - self._layout.map_corner, {"density_map": record.maps[step]}
            for name, counts in zip(job.model.types, record.type_maps.get(step, ()), strict=True):
                maps[of_type("density_map", name)] = counts
            for name, counts in maps.items():
                frame = np.zeros(self._layout.shape(name)[-2:], np.float32)
                frame[y : y + counts.shape[0], x : x + counts.shape[1]] = counts * (
                    UM2_PER_MM2 / job.parameters.a_max
                )
                self._arrays[name][*self._plan.design.position(job.key[0]), job.key[1], index] = frame

    def _write_cells(self, record: Record, step: int) -> tuple[int, int]:
        table = record.tables[step]
        zeros = np.zeros(table.shape[1], int)
        labels = record.labels.get(step, [zeros, zeros, np.arange(zeros.size)])
        return self._append(
            "table", dict(zip([*TABLE_COLUMNS, *LABEL_COLUMNS], [*table, *labels], strict=True))
        )

    def _write_fates(self, record: Record, zero_tick: int, tick_days: float) -> tuple[int, int]:
        first_type, last_type, tick, area = record.fates.get(record.step, np.zeros((len(LINE_COLUMNS), 0)))
        died = np.where(tick == ALIVE, np.nan, [(tick - zero_tick) * tick_days, area])
        return self._append("line", dict(zip(LINE_COLUMNS, [first_type, last_type, *died], strict=True)))

    def per_replica(self, job: Job, record: Record) -> dict[str, Any]:
        """Write a replica's large outputs, and return its small ones by variable."""
        parameters = job.parameters
        assert record.zero_tick is not None
        tick_days = parameters.step_days / record.ticks_per_step
        steps = [parameters.steps(time) for time in job.outputs.times]
        small: dict[str, Any] = dict(
            zip(OBSERVABLES, np.array([record.series[step] for step in steps]).T, strict=True)
        )
        small |= {name: small[name] - small[name][0] for name, one in OBSERVABLES.items() if one.since_zero}
        if record.types:
            counts = np.array([record.types[step] for step in steps]).T
            small |= zip(type_counts(job.model.types), counts, strict=True)
        small["size_distribution"] = np.array([record.sizes[step] for step in steps])
        if record.profiles:
            profiles = np.array([record.profiles[step] for step in steps])
            spare = self._layout.sizes["strip"] - profiles.shape[1]
            small["density_profile"] = np.pad(profiles, ((0, 0), (0, spare)), constant_values=np.nan)
        small["burn_in"] = record.zero_tick * tick_days
        if "computed_by" in self._arrays:
            versions = self._layout.versions
            small["computed_by"] = [versions.index(record.version_at(step)) + 1 for step in steps]
        small["lag"] = schedule_of(job).lag * parameters.step_days * HOURS_PER_DAY
        self._write_maps(job, record)
        if job.cell_times:
            spans = [self._write_cells(record, parameters.steps(time)) for time in job.cell_times]
            small["table_start"], small["table_rows"] = np.array(spans).T
        if record.divisions:
            line, tick, kept, given = record.divisions
            small["line_start"], small["line_rows"] = self._write_fates(record, record.zero_tick, tick_days)
            small["founders"] = (small["line_rows"] or small["cell_count"][-1]) - line.size
            columns = {
                "line": line,
                "time": (tick - record.zero_tick) * tick_days,
                "kept_area": kept,
                "given_area": given,
            }
            small["division_start"], small["division_rows"] = self._append(
                "division", {f"division_{name}": values for name, values in columns.items()}
            )
        return {name: values for name, values in small.items() if name in self._arrays}


def fill(plan: Plan, store: Store, layout: Blueprint, arrays: Mapping[str, Any]) -> None:
    """Write all finished replicas into `arrays`, which may be in memory or in a file."""
    filler = _Filler(plan, layout, arrays)

    def block_of(item: tuple[int, tuple[Job, Record]]) -> tuple[int, int, int]:
        count, (job, _) = item
        # The last entry changes at a gap, so that a block's replicas are consecutive.
        return job.key[0], job.key[1] // _BLOCK, job.key[1] - count

    for (point, _, _), items in groupby(enumerate(finished(plan, store)), block_of):
        rows = {job.key[1]: filler.per_replica(job, record) for _, (job, record) in items}
        where = (*plan.design.position(point), slice(min(rows), max(rows) + 1))
        for name in rows[min(rows)]:
            arrays[name][where] = np.array([row[name] for row in rows.values()])


def to_dataset(plan: Plan, store: Store, device: str) -> xr.Dataset:
    layout = lay_out(plan, store, device)
    arrays = {
        name: np.full(layout.shape(name), variable.missing, variable.dtype)
        for name, variable in layout.variables.items()
    }
    fill(plan, store, layout, arrays)
    data = {
        name: (variable.dims, arrays[name], variable.attrs) for name, variable in layout.variables.items()
    }
    data |= {name: (dims, values.astype(str), attrs) for name, (dims, values, attrs) in layout.labels.items()}
    return xr.Dataset(data, {name: tuple(coord) for name, coord in layout.coords.items()}, layout.attrs)
