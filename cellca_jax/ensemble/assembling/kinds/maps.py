"""Density maps. A record has the `counts` per square, the same `by_type`, and their `corner`, x last.

With variables, it has their `means` over each square's cells. It has `fields` over the whole frame.
"""

import numpy as np

from cellca_jax.analysis.results import squares_of
from cellca_jax.arrays import Named
from cellca_jax.data.quantities import field_map, of_type, variable_map
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims
from cellca_jax.ensemble.assembling.kinds.base import OutputKind, PerReplica, Reader, Writer
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.model.lattice import Axis, Lattice, rectangle
from cellca_jax.model.observables import count_maps
from cellca_jax.model.tissue import Tissue

_MAP = "density_map"


def measured(job: Job, tissue: Tissue, lattice: Lattice) -> Named:
    position, types = np.array(lattice.wrap(*tissue.position)), len(job.model.types)
    counts, corner = count_maps(position, tissue.types() if types else 0, types or 1)
    found: Named = {"counts": (cells := counts.sum(axis=0, dtype=np.int32)), "corner": corner}
    if job.model.variables:
        square = np.ravel_multi_index(tuple(position[::-1] - corner[:, None]), cells.shape)
        sums = [
            np.bincount(square, tissue.columns[name], cells.size).reshape(cells.shape)
            for name in job.model.variables
        ]
        found["means"] = (sums / np.where(cells, cells, np.nan)).astype(np.float32)
    if tissue.fields is not None:
        is_open = lattice.is_open(*lattice.frame.indices())
        found["fields"] = np.where(is_open, tissue.fields, np.nan).astype(np.float32)
    return found | ({"by_type": counts} if types else {})


def _density_of_one(job: Job) -> float:
    return job.scenario.space.per_mm / job.scenario.space.full_size(job.parameters.a_max)


class MapOutput(OutputKind):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._lattice, self._low, self._high = (
            rectangle(*[Axis()] * plan.scenario.space.axes),
            np.array([0]),
            np.array([1]),
        )
        self._names = [_MAP, *(of_type(_MAP, name) for name in plan.model.types)]
        self._of_variables = {variable_map(name): name for name in plan.model.variables}

    def note(self, job: Job, record: Record) -> None:
        for time in job.map_times:
            self._lattice, found = (
                job.scenario.geometry(job.parameters),
                record.maps[job.parameters.steps(time)],
            )
            end = np.maximum(self._lattice.frame.grid, found["corner"] + found["counts"].shape)
            self._low, self._high = np.minimum(self._low, found["corner"]), np.maximum(self._high, end)

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        blueprint.axis("map_replica", np.arange(self.plan.mapped_replicas), "", "Replica")
        blueprint.axis("map_time", self.plan.map_times, "d", "Time")
        space = self._lattice.space
        axes = dict([*zip(space.axis_names, self._lattice.axes, strict=True)][::-1])
        for name, low, high in np.broadcast([*axes], self._low, self._high):
            self._declare_places(blueprint, str(name), axes[name], range(low, high), str(name))
        labels = ["Local density", *(f"Local density of {name}" for name in self.plan.model.types)]
        for name, label in zip(self._names, labels, strict=True):
            blueprint.add(
                name, (*run[:-1], "map_replica", "map_time", *axes), np.float32, space.density_unit, label
            )
        dims = blueprint.variables[_MAP].dims
        for name, variable in self._of_variables.items():
            blueprint.add(name, dims, np.float32, "", f"{variable}, mean of a {space.square}'s cells")
        for field in self.plan.model.fields:
            blueprint.add(field_map(field), dims, np.float32, "", field)

    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        for index, time in enumerate(job.map_times):
            found = record.maps[job.parameters.steps(time)]
            before = found["corner"] - self._low
            margins = np.transpose([before, self._high - found["corner"] - found["counts"].shape])
            for name, counts in zip(self._names, [found["counts"], *found.get("by_type", ())], strict=True):
                density = (counts * _density_of_one(job)).astype(np.float32)
                writer.arrays[name][*self.plan.index_of(job), index] = np.pad(density, margins)
            for name, means in zip(self._of_variables, found.get("means", ()), strict=True):
                writer.arrays[name][*self.plan.index_of(job), index] = np.pad(
                    means, margins, constant_values=np.nan
                )
            for field, values in zip(job.model.fields, found.get("fields", ()), strict=True):
                margins = np.transpose([-self._low, self._high - values.shape])
                whole = np.pad(values, margins, constant_values=np.nan)
                writer.arrays[field_map(field)][*self.plan.index_of(job), index] = whole
        return {}

    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        if not job.map_times:
            return
        lattice, side = job.scenario.geometry(job.parameters), job.parameters.square_side
        axes = zip(lattice.space.axis_names, lattice.axes, strict=True)
        corner = np.array([squares_of(reader.result[name], axis, side)[0] for name, axis in axes][::-1])
        densities = np.stack([reader.of(name) for name in self._names], axis=1)
        counts = (densities / _density_of_one(job)).round().astype(np.int32)
        means = [reader.of(name) for name in self._of_variables]
        fields = [reader.of(field_map(name))[:, *map(slice, lattice.frame.grid)] for name in job.model.fields]
        for index, (time, maps) in enumerate(zip(job.map_times, counts, strict=True)):
            found = record.maps[job.parameters.steps(time)] = {"counts": maps[0], "corner": corner}
            found |= {"by_type": maps[1:]} if job.model.types else {}
            found |= {"means": np.array([one[index] for one in means])} if means else {}
            found |= {"fields": np.array([one[index] for one in fields])} if fields else {}
