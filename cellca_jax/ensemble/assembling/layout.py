"""The dimensions, variables and attributes of a result."""

import json
import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.analysis.results import dimension_name
from cellca_jax.analysis.snapshot import OBSERVABLES, type_counts
from cellca_jax.data.quantities import OF_A_WOUND, of_type
from cellca_jax.engines.census import BINS_PER_DECADE
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, Job, Plan
from cellca_jax.ensemble.planning.schedule import schedule_of
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.store import Store
from cellca_jax.model.geometry import PLANE, Axis, Geometry
from cellca_jax.version import __version__

TABLE_COLUMNS = {
    "table_x": ("µm", "x of the cell's square"),
    "table_y": ("µm", "y of the cell's square"),
    "table_area": ("µm²", "Cell area"),
    "table_dx": ("µm", "Displacement in x over the lag"),
    "table_dy": ("µm", "Displacement in y over the lag"),
}
LABEL_COLUMNS = {
    "table_type": (np.int8, "Type, by its place among the model's"),
    "table_stage": (np.int16, "Stage of the cell cycle"),
    "table_line": (np.int32, "Line of the cell"),
}
LINE_COLUMNS = {
    "line_first_type": (np.int8, "", "Type at the line's start"),
    "line_last_type": (np.int8, "", "Type at its death, or at the end"),
    "line_death_time": (np.float64, "d", "Time of death"),
    "line_death_area": (np.float64, "µm²", "Area at death"),
}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: Any
    attrs: dict[str, str]

    @property
    def missing(self) -> Any:
        return np.nan if np.issubdtype(self.dtype, np.floating) else 0


class Labelled(NamedTuple):
    dims: tuple[str, ...]
    values: Any
    attrs: dict[str, str]


@dataclass
class Blueprint:
    """A Dataset without its bulk: `variables` still have to be filled."""

    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, Labelled] = field(default_factory=dict)
    labels: dict[str, Labelled] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    map_corner: tuple[int, int] = (0, 0)
    versions: list[str] = field(default_factory=list)  # Those that computed the replicas.

    def axis(self, name: str, values: Any, unit: str, label: str) -> None:
        self.sizes[name] = len(values)
        self.coords[name] = Labelled((name,), np.asarray(values), _attrs(unit, label))

    def add(self, name: str, dims: tuple[str, ...], dtype: Any, unit: str, label: str, **more: str) -> None:
        self.variables[name] = Variable(dims, dtype, _attrs(unit, label) | more)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def nbytes(self) -> int:
        return sum(
            int(np.prod(self.shape(name), dtype=float)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )


def _area_at(bins: np.ndarray) -> np.ndarray:
    """NumPy's power differs in the last bit between processors, and their results would then not align."""
    return np.array([float(10 ** Decimal(place)) for place in (bins / BINS_PER_DECADE).tolist()])


def _attrs(unit: str, label: str) -> dict[str, str]:
    return {"long_name": label} | ({"units": unit} if unit else {})


@cache
def _versions() -> str:
    found = {"python": platform.python_version(), "cellca_jax": __version__}
    for name in ("jax", "jaxlib", "numpy", "xarray", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return json.dumps(found)


def finished(plan: Plan, store: Store) -> Iterator[tuple[Job, Record]]:
    """Every replica that ran to its end, in order."""
    for job in plan.jobs():
        record = store.get(job.key, with_tissue=False)
        if record is not None and schedule_of(job).is_done(record):
            yield job, record


def _add_points(layout: Blueprint, plan: Plan) -> tuple[str, ...]:
    if not plan.design.is_grid:
        layout.axis("point", np.arange(len(plan.design)), "", "Point")
    for name, values in plan.design.values.items():
        unit, dim = plan.base.names.unit(name), dimension_name(name)
        if plan.design.is_grid:
            layout.axis(dim, values, unit, name)
        else:
            layout.coords[dim] = Labelled(("point",), np.asarray(values), _attrs(unit, name))
    return tuple(layout.sizes)


@dataclass
class _Held:
    """What the finished replicas hold, as far as it decides the layout."""

    runs: int = 0
    cell_rows: int = 0
    division_rows: int = 0
    line_rows: int = 0
    has_stages: bool = False
    strips: int = 0
    geometry: Geometry = PLANE
    low: NDArray[np.int64] = field(default_factory=lambda: np.zeros(2, np.int64))  # Of the maps, as (y, x).
    high: NDArray[np.int64] = field(default_factory=lambda: np.ones(2, np.int64))
    wounds: set[str] = field(default_factory=set)
    versions: set[str] = field(default_factory=set)

    def add(self, job: Job, record: Record) -> None:
        self.runs += 1
        self.versions |= {record.version, *(version for version, _ in record.earlier_versions)}
        self.cell_rows += sum(record.tables[job.parameters.steps(time)].shape[1] for time in job.cell_times)
        self.division_rows += record.divisions.line.size if record.divisions else 0
        self.line_rows += record.fates[record.step].shape[1] if record.fates else 0
        self.has_stages |= job.point.behaviour.outline.has_stages
        self.geometry = job.scenario.geometry(job.parameters)
        for step in schedule_of(job).maps:
            self.low = np.minimum(self.low, record.corners[step])
            frame = self.geometry.y.squares, self.geometry.x.squares
            self.high = np.maximum(
                self.high, np.maximum(frame, record.corners[step] + record.maps[step].shape)
            )
        if record.profiles:
            self.strips = max(self.strips, record.profiles[0].size)
            at_start = dict(zip(OBSERVABLES, record.series[0], strict=True))
            self.wounds |= {name for name in OF_A_WOUND if at_start[name] > 0}


def _add_places(
    layout: Blueprint, plan: Plan, name: str, axis: Axis, squares: NDArray[np.int64], label: str
) -> None:
    if plan.has_one_scale:
        layout.axis(name, axis.position(squares, plan.parameters.square_side), "µm", label)
    else:
        layout.axis(name, squares.astype(float), "squares", label)


def _add_maps(layout: Blueprint, plan: Plan, points: tuple[str, ...], held: _Held) -> None:
    layout.map_corner = int(held.low[0]), int(held.low[1])
    layout.axis("map_replica", np.arange(plan.mapped_replicas), "", "Replica")
    layout.axis("map_time", plan.map_times, "d", "Time")
    for name, axis, low, high in zip("yx", held.geometry.axes[::-1], held.low, held.high, strict=True):
        _add_places(layout, plan, name, axis, np.arange(low, high), name)
    dims = *points, "map_replica", "map_time", "y", "x"
    layout.add("density_map", dims, np.float32, "cells/mm²", "Local density")
    for name in plan.model.types:
        layout.add(of_type("density_map", name), dims, np.float32, "cells/mm²", f"Local density of {name}")


def _add_rows(layout: Blueprint, name: str, dims: tuple[str, ...], rows: int) -> None:
    """A ragged table: each replica owns the rows from its start on."""
    layout.sizes[f"{name}_row"] = rows
    layout.add(f"{name}_start", dims, np.int64, "", f"First of its {name} rows")
    layout.add(f"{name}_rows", dims, np.int64, "", f"Number of its {name} rows")


def _add_cells(layout: Blueprint, plan: Plan, run: tuple[str, ...], held: _Held) -> None:
    layout.axis("table_time", plan.cell_times, "d", "Time")
    _add_rows(layout, "table", (*run, "table_time"), held.cell_rows)
    for name, (unit, label) in list(TABLE_COLUMNS.items())[: 5 if plan.outputs.track else 3]:
        layout.add(name, ("table_row",), np.float32, unit, label)
    are_needed = bool(plan.model.types), held.has_stages, plan.outputs.track and plan.is_mortal
    for (name, (dtype, label)), is_needed in zip(LABEL_COLUMNS.items(), are_needed, strict=True):
        if is_needed:
            layout.add(name, ("table_row",), dtype, "", label)


def _add_lineages(layout: Blueprint, plan: Plan, run: tuple[str, ...], held: _Held) -> None:
    layout.add("lag", run, np.float64, "h", "Lag of displacements, in whole steps")
    layout.add("founders", run, np.int64, "cells", "Seeded cells")
    _add_rows(layout, "division", run, held.division_rows)
    layout.add("division_line", ("division_row",), np.int32, "", "Line of the mother")
    layout.add("division_time", ("division_row",), np.float64, "d", "Time of division")
    for name in ("kept", "given"):
        layout.add(
            f"division_{name}_area", ("division_row",), np.float64, "µm²", f"Area of the {name} daughter"
        )
    if plan.model.types or plan.is_mortal:
        _add_rows(layout, "line", run, held.line_rows)
        for name, column in LINE_COLUMNS.items():
            layout.add(name, ("line_row",), *column)


def lay_out(plan: Plan, store: Store, device: str) -> Blueprint:
    layout, track, held = Blueprint(), plan.outputs.track, _Held()
    failures = np.full(len(plan.design), "", object)
    for job in plan.jobs():
        record = store.get(job.key, with_tissue=False) or Record()
        failures[job.key[0]] = failures[job.key[0]] or record.failure
        if schedule_of(job).is_done(record):
            held.add(job, record)

    points = _add_points(layout, plan)
    run = (*points, "replica")
    layout.axis("replica", np.arange(plan.replicas), "", "Replica")
    layout.axis("time", plan.outputs.times, "d", "Time")
    bins = np.array(plan.size_bins)
    layout.axis("area_bin", _area_at(bins + 0.5), "µm²", "Cell area")
    for name, edge in (("low", bins), ("high", bins + 1)):
        layout.coords[f"area_bin_{name}"] = Labelled(
            ("area_bin",), _area_at(edge), _attrs("µm²", f"Bin's {name} edge")
        )
    met = {"": True, "tracking": track, "death": plan.is_mortal}
    for name, observable in (OBSERVABLES | type_counts(plan.model.types)).items():
        if met.get(observable.needs, name in held.wounds):
            layout.add(name, (*run, "time"), np.float64, observable.unit, observable.label)
    layout.add(
        "size_distribution",
        (*run, "time", "area_bin"),
        np.int32,
        "cells",
        "Cells per size bin",
        kind="number of cells per bin; the bins are equally wide in log area",
    )
    if held.strips:
        _add_places(layout, plan, "strip", held.geometry.x, np.arange(held.strips), "x")
        layout.add("density_profile", (*run, "time", "strip"), np.float32, "cells/mm²", "Density")
    layout.add("burn_in", run, np.float64, "d", "Time simulated before time zero")
    layout.versions = sorted(held.versions) or [__version__]
    if len(held.versions) > 1:
        key = ", ".join(f"{number} is {version}" for number, version in enumerate(layout.versions, 1))
        layout.add("computed_by", (*run, "time"), np.int8, "", f"Version that computed the value: {key}")
    if plan.map_times:
        _add_maps(layout, plan, points, held)
    if plan.cell_times:
        _add_cells(layout, plan, run, held)
    if track:
        _add_lineages(layout, plan, run, held)
    if plan.is_sweep:
        layout.labels["failure"] = Labelled(
            points, failures.reshape(plan.design.shape), _attrs("", "Why the point failed")
        )
    layout.attrs = {
        "format_version": FORMAT_VERSION,
        "scenario": plan.scenario.name,
        "rules": "; ".join(plan.base.behaviour.summary()),
        "seed": plan.seed,
        "engine": plan.engine,
        "device": device,
        "status": "complete" if held.runs == plan.runs else "partial",
        "runs_done": held.runs,
        "runs": plan.runs,
        "settings": json.dumps(plan.settings()),
        "versions": _versions(),
        "computed_by": ", ".join(layout.versions),
    }
    if plan.scenario.inputs:
        layout.attrs["inputs"] = json.dumps(plan.inputs())
    if held.runs and not plan.is_sweep and (caveats := plan.caveats()):
        layout.attrs["caveats"] = " ".join(caveats)
    return layout
