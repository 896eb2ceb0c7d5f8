"""Tables of cells: each one's place, area and displacement, and the columns that it carries."""

import numpy as np

from cellca_jax.arrays import Indices, Named
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims
from cellca_jax.ensemble.assembling.kinds.base import OutputKind, PerReplica, Reader, Writer
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.model.columns import COLUMNS, LINE, TYPE, Column
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.tissue import Tissue


def measured(job: Job, tissue: Tissue, lattice: Lattice, earlier: Indices | None) -> Named:
    """`earlier` is the position of each line one lag ago."""
    side, found = job.parameters.square_side, {lattice.space.size: tissue.area}
    shift = np.full(tissue.position.shape, np.nan) if earlier is None else tissue.displacement(earlier) * side
    for name, axis, index, along in zip(
        lattice.space.axis_names, lattice.axes, tissue.position, shift, strict=True
    ):
        found |= {name: axis.position(axis.wrap(index), side)} | (
            {f"d{name}": along} if job.outputs.track else {}
        )
    listed = (one for one in (*COLUMNS, *job.point.behaviour.outline.columns) if one.is_listed)
    carried = {one.name: tissue.column(one) for one in listed if one.name in tissue.columns}
    return {name: values.astype(np.float32) for name, values in found.items()} | carried


class TableOutput(OutputKind):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._rows = 0
        is_needed = {TYPE: bool(plan.model.types), LINE: plan.outputs.track and plan.is_mortal}
        self._carried = {column for column in is_needed if is_needed[column]}

    @property
    def _columns(self) -> list[Column]:
        variables = [one for one in self.plan.base.behaviour.outline.columns if one not in COLUMNS]
        return [one for one in COLUMNS if one.is_listed and one in self._carried] + variables

    def note(self, job: Job, record: Record) -> None:
        self._rows += sum(record.tables[job.parameters.steps(time)]["x"].size for time in job.cell_times)
        self._carried.update(job.point.behaviour.outline.columns)

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        blueprint.axis("table_time", self.plan.cell_times, "d", "Time")
        blueprint.add_rows("table", (*run, "table_time"), self._rows)
        space = self.plan.scenario.space
        for name in space.axis_names:
            blueprint.add_column("table", name, np.float32, "µm", f"{name} of the cell's {space.square}")
        blueprint.add_column("table", space.size, np.float32, space.unit, f"Cell {space.size}")
        for name in space.axis_names if self.plan.outputs.track else ():
            blueprint.add_column(
                "table", f"d{name}", np.float32, "µm", f"Displacement in {name} over the lag"
            )
        for one in self._columns:
            blueprint.add_column("table", one.name, one.dtype, one.unit, one.label)

    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        spans = []
        for table in (record.tables[job.parameters.steps(time)] for time in job.cell_times):
            unchanged = {one.name: one.at_start(table["x"].size) for one in self._columns}
            spans.append(writer.append("table", unchanged | table))
        return dict(zip(("table_start", "table_rows"), np.transpose(spans), strict=True))

    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        for index, time in enumerate(job.cell_times):
            record.tables[job.parameters.steps(time)] = reader.rows("table", index)
