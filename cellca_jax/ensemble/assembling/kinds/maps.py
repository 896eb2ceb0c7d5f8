"""Density maps. A record has the `counts` per square, the same `by_type`, and their `corner`, x last.

With variables, it has their `means` over each square's cells. It has `fields` over the whole frame.
"""

import math

import numpy as np

from cellca_jax.analysis.results import squares_of
from cellca_jax.arrays import Indices, Named, Stored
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
        self._lattice = rectangle(*[Axis()] * plan.scenario.space.axes)
        self._ends: list[Indices] = []  # The lowest square of any map, and the one past the highest.
        self._names = [_MAP, *(of_type(_MAP, name) for name in plan.model.types)]
        self._of_variables = {variable_map(name): name for name in plan.model.variables}

    def _origin(self, lattice: Lattice) -> Indices:
        """The square of a result at which a frame begins, x last. A sweep of the width moves it."""
        return np.array(
            [math.floor(axis.first) * self.plan.has_one_scale for axis in lattice.axes[::-1]], np.int32
        )

    def note(self, job: Job, record: Record) -> None:
        for found in (record.maps[job.parameters.steps(time)] for time in job.map_times):
            self._lattice = lattice = job.scenario.geometry(job.parameters)
            end = np.maximum(np.maximum(lattice.frame.grid, 1), found["corner"] + found["counts"].shape)
            ends = [*self._ends, *(np.array([np.minimum(found["corner"], 0), end]) + self._origin(lattice))]
            self._ends = [np.min(ends, axis=0), np.max(ends, axis=0)]

    def _spread(self, values: Stored, corner: Indices, lattice: Lattice, elsewhere: float) -> Stored:
        """Over all squares of the result."""
        (low, high), first = self._ends, corner + self._origin(lattice)
        return np.pad(
            values, np.transpose([first - low, high - first - values.shape]), constant_values=elsewhere
        )

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        blueprint.axis("map_replica", np.arange(self.plan.mapped_replicas), "", "Replica")
        blueprint.axis("map_time", self.plan.map_times, "d", "Time")
        space = self._lattice.space
        axes = dict([*zip(space.axis_names, self._lattice.axes, strict=True)][::-1])
        ends = np.array(self._ends) - self._origin(self._lattice) if self._ends else (0, 1)
        for name, low, high in np.broadcast([*axes], *ends):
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
        lattice = job.scenario.geometry(job.parameters) if job.map_times else self._lattice
        for index, time in enumerate(job.map_times):
            found, where = record.maps[job.parameters.steps(time)], (*self.plan.index_of(job), index)
            for name, counts in zip(self._names, [found["counts"], *found.get("by_type", ())], strict=True):
                density = (counts * _density_of_one(job)).astype(np.float32)
                writer.arrays[name][where] = self._spread(density, found["corner"], lattice, 0)
            for name, means in zip(self._of_variables, found.get("means", ()), strict=True):
                writer.arrays[name][where] = self._spread(means, found["corner"], lattice, np.nan)
            for field, values in zip(job.model.fields, found.get("fields", ()), strict=True):
                writer.arrays[field_map(field)][where] = self._spread(
                    values, 0 * found["corner"], lattice, np.nan
                )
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
        frame = [*map(slice, -corner, lattice.frame.grid - corner)]
        fields = [reader.of(field_map(name))[:, *frame] for name in job.model.fields]
        for index, (time, maps) in enumerate(zip(job.map_times, counts, strict=True)):
            found = record.maps[job.parameters.steps(time)] = {"counts": maps[0], "corner": corner}
            found |= {"by_type": maps[1:]} if job.model.types else {}
            found |= {"means": np.array([one[index] for one in means])} if means else {}
            found |= {"fields": np.array([one[index] for one in fields])} if fields else {}
