"""Of tracked cells: every division, and with types, variables or death how each line began and ended."""

import numpy as np

from cellca_jax.arrays import Floats, Indices, Named
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims
from cellca_jax.ensemble.assembling.kinds.base import OutputKind, PerReplica, Reader, Writer, tick_days
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.model.tissue import ALIVE, Divisions, Fates

_AT_DIVISION = ("mother", "kept", "given")


def _in_space(columns: Named, job: Job) -> Named:
    return {job.scenario.space.said(name): values for name, values in columns.items()}


def _as_areas(columns: Named, job: Job) -> Named:
    """The inverse of `_in_space`."""
    areas = {job.scenario.space.said(name): name for name in ("kept_area", "given_area", "death_area")}
    return {areas.get(name, name): values for name, values in columns.items()}


class LineageOutput(OutputKind):
    _divisions = _lines = 0

    def note(self, job: Job, record: Record) -> None:
        self._divisions += record.divisions.line.size if record.divisions else 0
        self._lines += record.fates[record.step]["first_type"].size if record.fates else 0

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        size, unit = self.plan.scenario.space.size, self.plan.scenario.space.unit
        blueprint.add("lag", run, np.float64, "h", "Lag of displacements, in whole steps")
        blueprint.add("founders", run, np.int64, "cells", "Seeded cells")
        blueprint.add_rows("division", run, self._divisions)
        blueprint.add_column("division", "line", np.int32, "", "Line of the mother")
        blueprint.add_column("division", "time", np.float64, "d", "Time of division")
        for name in ("kept", "given"):
            blueprint.add_column(
                "division", f"{name}_{size}", np.float64, unit, f"{size.capitalize()} of the {name} daughter"
            )
        if self.plan.model.types or self.plan.model.variables or self.plan.is_mortal:
            blueprint.add_rows("line", run, self._lines)
            blueprint.add_column("line", "first_type", np.int8, "", "Type at the line's start")
            blueprint.add_column("line", "last_type", np.int8, "", "Type at its death, or at the end")
            blueprint.add_column("line", "death_time", np.float64, "d", "Time of death")
            blueprint.add_column("line", f"death_{size}", np.float64, unit, f"{size.capitalize()} at death")
        if self.plan.model.removes:
            blueprint.add_column("line", "removed", np.int8, "", "1 if that was a removal by an event")
        for name in self.plan.model.variables:
            blueprint.add_column(
                "line", f"last_value_{name}", np.float32, "", f"{name} at its death, or at the end"
            )
            for whose in _AT_DIVISION:
                blueprint.add_column(
                    "division", f"{whose}_value_{name}", np.float32, "", f"{name} of the {whose} cell"
                )

    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        divisions, zero, days = record.divisions, record.zero_tick, tick_days(job, record)
        assert divisions is not None and zero is not None
        fates = record.fates.get(record.step, dict.fromkeys(Fates._fields, np.zeros(0)))
        tick = fates["death_tick"]
        time, area = np.where(tick == ALIVE, np.nan, [(tick - zero) * days, fates["death_area"]])
        last, handed = Named(), Named()
        for index, name in enumerate(job.model.variables):
            last[f"last_value_{name}"] = fates["last_values"][:, index]
            handed |= zip(
                (f"{whose}_value_{name}" for whose in _AT_DIVISION),
                divisions.values[..., index].T,
                strict=True,
            )
        line_start, lines = writer.append(
            "line", _in_space(fates | {"death_time": time, "death_area": area}, job) | last
        )
        start, rows = writer.append(
            "division",
            _in_space(divisions._asdict(), job) | {"time": (divisions.tick - zero) * days} | handed,
        )
        return {
            "lag": schedule_of(job).lag * job.parameters.step_days * HOURS_PER_DAY,
            "founders": (lines or record.series[job.series_steps[-1]]["cell_count"]) - rows,
            "line_start": line_start,
            "line_rows": lines,
            "division_start": start,
            "division_rows": rows,
        }

    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        def ticks(days: Floats) -> Indices:
            assert record.zero_tick is not None
            return np.nan_to_num(
                (days / tick_days(job, record)).round() + record.zero_tick, nan=ALIVE
            ).astype(np.int32)

        def values(found: Named, whose: str, rows: int) -> Floats:
            columns = [found.pop(f"{whose}_value_{name}") for name in job.model.variables]
            return np.reshape(columns, (len(columns), rows)).T.astype(float)

        found = _as_areas(reader.rows("division"), job)
        handed = np.stack([values(found, whose, found["line"].size) for whose in _AT_DIVISION], axis=1)
        record.divisions = Divisions(tick=ticks(found.pop("time")), values=handed, **found)
        if "line_start" in reader.result and reader.of("line_rows").item():
            found = _as_areas(reader.rows("line"), job)
            found["death_tick"] = ticks(found.pop("death_time"))
            found["last_values"] = values(found, "last", found["death_tick"].size)
            record.fates[record.step] = found | {"death_area": np.nan_to_num(found["death_area"])}
