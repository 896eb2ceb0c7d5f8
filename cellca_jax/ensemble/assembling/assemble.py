"""Laying out a result, and filling it from its records, a block of replicas at a time."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from itertools import groupby

import numpy as np
import xarray as xr

from cellca_jax.analysis.results import dimension_name
from cellca_jax.arrays import Stored
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims, Labelled, attributes
from cellca_jax.ensemble.assembling.kinds import kinds_of
from cellca_jax.ensemble.assembling.kinds.base import PerReplica, Writer
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.ensemble.store import Store
from cellca_jax.version import __version__

_BLOCK = 256


@cache
def _versions() -> str:
    found = {"python": platform.python_version(), "cellca_jax": __version__}
    for name in ("jax", "jaxlib", "numpy", "xarray", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return json.dumps(found)


def _declare_points(blueprint: Blueprint, plan: Plan) -> Dims:
    if not plan.design.is_grid:
        blueprint.axis("point", np.arange(len(plan.design)), "", "Point")
    for name, values in plan.design.values.items():
        unit, dim = plan.base.names.unit(name), dimension_name(name)
        if plan.design.is_grid:
            blueprint.axis(dim, values, unit, name)
        else:
            blueprint.coords[dim] = Labelled(("point",), np.asarray(values), attributes(unit, name))
    return tuple(blueprint.sizes)


def _attributes(plan: Plan, device: str, done: int) -> dict[str, str | int]:
    found: dict[str, str | int] = {
        "format_version": FORMAT_VERSION,
        "scenario": plan.scenario.name,
        "rules": "; ".join(plan.base.behaviour.summary()),
        "seed": plan.seed,
        "engine": plan.engine,
        "device": device,
        "status": "complete" if done == plan.runs else "partial",
        "runs_done": done,
        "runs": plan.runs,
        "settings": json.dumps(plan.settings()),
        "versions": _versions(),
    }
    if plan.scenario.inputs:
        found["inputs"] = json.dumps(plan.inputs())
    if done and not plan.is_sweep and (caveats := plan.caveats()):
        found["caveats"] = " ".join(caveats)
    return found


class Assembly:
    """It goes over the records twice: for the sizes of the variables, and to fill them."""

    def __init__(self, plan: Plan, store: Store, device: str) -> None:
        self._plan, self._store, self._kinds = plan, store, kinds_of(plan)
        self._failures, done = np.full(len(plan.design), "", object), 0
        for job, record in self._finished():
            done += 1
            for kind in self._kinds:
                kind.note(job, record)
        self.blueprint = blueprint = Blueprint(attrs=_attributes(plan, device, done))
        points = _declare_points(blueprint, plan)
        blueprint.axis("replica", np.arange(plan.replicas), "", "Replica")
        for kind in self._kinds:
            kind.declare(blueprint, (*points, "replica"))
        if plan.is_sweep:
            reasons = self._failures.reshape(plan.design.shape)
            blueprint.labels["failure"] = Labelled(points, reasons, attributes("", "Why the point failed"))

    def _finished(self) -> Iterator[tuple[Job, Record]]:
        """Every replica that ran to its end, in order. It notes why others failed."""
        for job in self._plan.jobs():
            record = self._store.get(job.key, with_tissue=False) or Record()
            self._failures[job.key[0]] = self._failures[job.key[0]] or record.failure
            if schedule_of(job).is_done(record):
                yield job, record

    def fill(self, arrays: Mapping[str, Stored]) -> None:
        writer = Writer(arrays)

        def block_of(item: tuple[int, tuple[Job, Record]]) -> tuple[int, int, int]:
            count, (job, _) = item
            # The last entry changes at a gap, so that a block's replicas are consecutive.
            return job.key[0], job.key[1] // _BLOCK, job.key[1] - count

        def written(job: Job, record: Record) -> PerReplica:
            return {
                name: values
                for kind in self._kinds
                for name, values in kind.write(job, record, writer).items()
            }

        for (point, _, _), items in groupby(enumerate(self._finished()), block_of):
            rows = {job.key[1]: written(job, record) for _, (job, record) in items}
            where: tuple[int | slice, ...] = (
                *self._plan.design.position(point),
                slice(min(rows), max(rows) + 1),
            )
            for name in rows[min(rows)].keys() & arrays.keys():
                arrays[name][where] = np.array([row[name] for row in rows.values()])

    def dataset(self) -> xr.Dataset:
        blueprint, variables = self.blueprint, self.blueprint.variables
        arrays = {
            name: np.full(blueprint.shape(name), one.missing, one.dtype) for name, one in variables.items()
        }
        self.fill(arrays)
        data = {name: (one.dims, arrays[name], one.attrs) for name, one in variables.items()}
        data |= {
            name: (dims, values.astype(str), attrs)
            for name, (dims, values, attrs) in blueprint.labels.items()
        }
        return xr.Dataset(
            data, {name: tuple(coord) for name, coord in blueprint.coords.items()}, blueprint.attrs
        )


def to_dataset(plan: Plan, store: Store, device: str) -> xr.Dataset:
    return Assembly(plan, store, device).dataset()
