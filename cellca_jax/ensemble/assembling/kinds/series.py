"""What is measured at every output time: the observables, the sizes of cells, and the profile along x."""

from collections.abc import Container
from decimal import Decimal
from functools import cache

import numpy as np

from cellca_jax.arrays import Floats, Named
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims, Labelled, attributes
from cellca_jax.ensemble.assembling.kinds.base import OutputKind, PerReplica, Reader, Writer
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.model.definition import Model
from cellca_jax.model.lattice import Axis
from cellca_jax.model.observables import (
    BINS_PER_DECADE,
    BY_TYPE,
    OBSERVABLES,
    PROFILE,
    SIZES,
    Snapshot,
    observables_of,
    standard_observables,
    type_counts,
)


def measured(now: Snapshot, model: Model) -> list[Named]:
    """For each member of a batch."""
    with np.errstate(invalid="ignore"):  # A tissue that has died out has no density.
        found = {
            name: observable.value(now).tolist()
            for name, observable in standard_observables(model.space).items()
        }
    found |= {SIZES: now.census.sizes} | ({BY_TYPE: now.census.of_type} if model.types else {})
    return [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]


def observed(job: Job, record: Record, names: Container[str]) -> Named:
    """Those of these names that the replica has, at each output time."""
    steps, found, standard = job.series_steps, {}, standard_observables(job.scenario.space)
    for name in filter(names.__contains__, standard):
        values = record.values_of(name, steps)
        found[name] = values - values[0] if standard[name].since_zero else values
    if job.model.types:
        found |= zip(type_counts(job.model.types), record.values_of(BY_TYPE, steps).T, strict=True)
    further = SIZES, PROFILE, *job.model.observables
    found |= {name: record.values_of(name, steps) for name in further if name in record.series[0]}
    return {name: values for name, values in found.items() if name in names}


@cache
def _power_of_ten(exponent: float) -> float:
    """NumPy's differs in the last bit between processors, and their results would then not align."""
    return float(10 ** Decimal(exponent))


def _area_at(bins: Floats) -> Floats:
    return np.array([*map(_power_of_ten, (bins / BINS_PER_DECADE).tolist())])


class SeriesOutput(OutputKind):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._of_wounds: set[str] = set()
        self._x = Axis()  # The longest that has a profile.

    def note(self, job: Job, record: Record) -> None:
        if PROFILE in (first := record.series[0]):
            self._of_wounds |= {
                name for name, one in OBSERVABLES.items() if one.needs == "wound" and first[name] > 0
            }
            self._x = max(job.scenario.geometry(job.parameters).x, self._x, key=lambda axis: axis.squares)

    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        plan, dims, bins = self.plan, (*run, "time"), np.array(self.plan.size_bins, float)
        blueprint.axis("time", plan.outputs.times, "d", "Time")
        space = plan.scenario.space
        of_sizes = f"{space.size}_bin"
        blueprint.axis(of_sizes, _area_at(bins + 0.5), space.unit, f"Cell {space.size}")
        for name, edge in (("low", bins), ("high", bins + 1)):
            edges = Labelled((of_sizes,), _area_at(edge), attributes(space.unit, f"Bin's {name} edge"))
            blueprint.coords[f"{of_sizes}_{name}"] = edges
        is_met = {"": True, "tracking": plan.outputs.track, "death": plan.can_die}
        for name, observable in observables_of(plan.model.within(space)).items():
            if is_met.get(observable.needs, name in self._of_wounds):
                blueprint.add(name, dims, np.float64, observable.unit, observable.label)
        kind = f"number of cells per bin; the bins are equally wide in log {space.size}"
        blueprint.add(SIZES, (*dims, of_sizes), np.int32, "cells", "Cells per size bin", kind=kind)
        if self._x.squares:
            self._declare_places(blueprint, "strip", self._x, range(self._x.squares), "x")
            blueprint.add(PROFILE, (*dims, "strip"), np.float32, "cells/mm²", "Density")

    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        found = PerReplica(observed(job, record, writer.arrays))
        if PROFILE in found:
            spare = self._x.squares - np.shape(found[PROFILE])[1]
            found[PROFILE] = np.pad(found[PROFILE], ((0, 0), (0, spare)), constant_values=np.nan)
        return found

    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        standard = standard_observables(job.scenario.space)
        names = *standard, SIZES, *job.model.observables
        found = {name: reader.of(name) for name in names if name in reader.result}
        if counts := [reader.of(name) for name in type_counts(job.model.types)]:
            found[BY_TYPE] = np.transpose(counts).astype(np.int32)
        if PROFILE in reader.result:
            found[PROFILE] = reader.of(PROFILE)[:, : job.scenario.geometry(job.parameters).x.squares]
        # A result leaves out the count of what could not happen.
        unmeasured = {name: np.array(0.0 if one.since_zero else np.nan) for name, one in standard.items()}
        for index, step in enumerate(job.series_steps):
            record.series[step] = unmeasured | {name: values[index] for name, values in found.items()}
