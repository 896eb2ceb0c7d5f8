"""Turning a plan into tasks, and their results into stored records."""

import math
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, TypeVar, cast

import xarray as xr

from cellca_jax.core.window import Shape
from cellca_jax.data.units import to_count, to_number
from cellca_jax.ensemble.assembling.assemble import to_dataset
from cellca_jax.ensemble.executing.hardware import DEVICES
from cellca_jax.ensemble.executing.local import LocalPool
from cellca_jax.ensemble.executing.progress import Bar, Progress
from cellca_jax.ensemble.executing.work import Open, Watcher, Work
from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.planning.plan import Job, Plan, RunKey
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.ensemble.store import Store
from cellca_jax.errors import CellcaError, InputError, LimitError, Stopped, unknown_name
from cellca_jax.model import forecast
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.rules import RULES
from cellca_jax.model.scenarios import Box
from cellca_jax.runtime.engines import get_engine

# Past this many cells in a jammed square, the fullest squares near the squares engine's limit.
_DEEPEST_FOR_SQUARES = 120

Measure = TypeVar("Measure")


class Pool(Protocol):
    def settle(self, plan: Plan, repeats: int = 1, began_on: str = "") -> None:
        """Choose the device, if that is still open: the one that the work began on, or the faster one."""

    def platform(self) -> str: ...
    def largest_memory(self, engine: str) -> float: ...
    def run(self, work: Work, watcher: Watcher) -> Iterator[Records]: ...


@dataclass(frozen=True)
class Resources:
    """Where and how a plan runs. Only the device changes its random numbers."""

    workers: int | None = None
    batch_size: int | None = None
    scheduler: object = None
    worker_timeout: float = 86_400.0
    checkpoint_every: float = 60.0
    keep_cells: bool = True
    progress: bool = False
    watch: Callable[[Progress], object] | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    device: str = "auto"

    def __post_init__(self) -> None:
        if not (self.watch is None or callable(self.watch)) or not isinstance(self.stop, threading.Event):
            raise InputError("watch or stop is of the wrong kind. Give a function, and a threading.Event.")
        if not isinstance(self.device, str) or self.device.lower() not in DEVICES:
            raise unknown_name("device", self.device, DEVICES)
        object.__setattr__(self, "device", self.device.lower())
        for name, most in (("workers", 4096), ("batch_size", 2**16)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, to_count(getattr(self, name), name, most=most))
        for name in ("checkpoint_every", "worker_timeout"):
            object.__setattr__(self, name, to_number(getattr(self, name), "s", name))
        if self.worker_timeout < 0:
            raise InputError(
                f"worker_timeout={self.worker_timeout:g} is out of range. Give 0 or more seconds."
            )

    def raise_if_stopped(self) -> None:
        if self.stop.is_set():
            raise Stopped("The run was stopped. With `out`, the same call carries on.")

    @contextmanager
    def pool(self) -> Iterator[Pool]:
        if self.scheduler is None:
            yield LocalPool(self.workers, self.device)
        else:
            from cellca_jax.ensemble.executing.cluster import dask_pool

            with dask_pool(self.scheduler, self.worker_timeout, self.checkpoint_every, self.device) as pool:
                yield pool


def _suits_squares(behaviour: Behaviour, days: float) -> bool:
    """That layout wins where a box jams for good, and its cells have nothing but an area to take along."""
    outline, depth = behaviour.outline, forecast.jammed_cells_per_square(behaviour, days)
    is_plain = not (
        outline.columns
        or outline.is_mortal
        or outline.occasional
        or outline.fields
        or any(map(behaviour.model.sets, RULES))
    )
    return is_plain and not _DEEPEST_FOR_SQUARES < depth < 1 / forecast.SMALLEST_MEAN_SHARE


def with_engine(plan: Plan) -> Plan:
    """Resolve `auto`, from the inputs alone: the same layouts win on a CPU and on a GPU."""
    if plan.engine == "squares" and plan.scenario.space.axes > 2:
        raise InputError(
            f"The engine squares holds only two dimensions. For a {plan.scenario.name}, use --engine cells."
        )
    if plan.engine != "auto":
        return plan
    points = map(plan.point, range(len(plan.design)))
    jams = isinstance(plan.scenario, Box) and all(
        _suits_squares(one.behaviour, plan.outputs.days) for one in points
    )
    return replace(plan, engine="squares" if jams else "cells")


def device_name(plan: Plan, pool: Pool) -> str:
    pool.settle(plan)
    return "cpu" if plan.engine == "sequential" else pool.platform()


def refused_points(plan: Plan, pool: Pool) -> dict[int, str]:
    """The points that cannot work, with their reasons. If that is all of them, it raises."""
    pool.settle(plan)
    engine, memory = get_engine(plan.engine), pool.largest_memory(plan.engine)
    refused = {}
    for point in range(len(plan.design)):
        one = plan.point(point)
        try:
            limits.check_point(one, plan.outputs, engine.ticks_per_step(one.behaviour), memory)
        except CellcaError as error:
            refused[point] = str(error)
            if len(refused) == len(plan.design):
                raise
    return refused


def expected_shape(plan: Plan, point: int) -> Shape:
    """Roughly the buffers that a replica of this point ends with."""
    one = plan.point(point)
    cells, sides = limits.expected_size(one, plan.outputs.days)
    depth = 1.5 * forecast.jammed_cells_per_square(one.behaviour, plan.outputs.days)
    capacity = depth if plan.engine == "squares" else 2 * cells
    log = math.ceil(2 * cells * plan.outputs.track)
    lattice = one.scenario.geometry(one.parameters)
    shape = Shape(tuple(map(math.ceil, sides)), math.ceil(capacity), log, lattice.topology)
    return shape.carrying(one.behaviour.outline, lattice)


def _run(
    plan: Plan,
    saved: Store | None,
    pool: Pool,
    resources: Resources,
    title: str,
    keep_tissue: bool = False,
    resumable: bool = False,
    so_far: Callable[[], xr.Dataset] | None = None,
) -> Generator[Records]:
    """The records of all that `saved` lacks, as they end. A failure ends a plain run, but no sweep."""
    resources.raise_if_stopped()
    refused = refused_points(plan, pool)
    shapes = {expected_shape(plan, point) for point in range(len(plan.design)) if point not in refused}
    title = f"{title}, on {device_name(plan, pool)}"
    progress, failures = Bar(plan, resources.progress, title), Records()

    def advanced(shares: Mapping[RunKey, float]) -> None:
        progress.advanced(shares)
        if resources.stop.is_set():
            watcher.cancelled.set()

    def open_replicas() -> Iterator[Open]:
        for job in plan.jobs():
            earlier = saved.get(job.key, with_tissue=False) if saved else None
            if earlier is not None and schedule_of(job).is_done(earlier):
                progress.finished([job.key])
            elif job.key[0] in refused:
                failures[job.key] = Record(failure=refused[job.key[0]])
                progress.finished([job.key])
            else:
                yield Open(job, saved.get(job.key) if saved and earlier else None)

    work = Work(open_replicas(), plan.runs, plan.engine, sorted(shapes), keep_tissue, resources.batch_size)
    watcher = Watcher(advanced)
    if saved and resumable:
        watcher.checkpoint, watcher.checkpoint_seconds = saved.put, resources.checkpoint_every
    with closing(progress.bar), closing(cast(Generator[Records], pool.run(work, watcher))) as results:
        for records in results:
            for record in records.values():
                if record.failure and not plan.is_sweep:
                    raise LimitError(record.failure)
            progress.finished(records)
            yield records | {key: failures.pop(key) for key in list(failures)}
            resources.raise_if_stopped()
            if resources.watch:
                resources.watch(Progress(title, progress.done, plan.runs, so_far))
    if failures:
        yield failures


def execute(
    plan: Plan,
    store: Store,
    pool: Pool,
    resources: Resources,
    resumable: bool = False,
    keep_tissue: bool = False,
) -> None:
    """Run whatever `store` still lacks."""
    title = f"{plan.scenario.name}, {plan.engine} engine, seed {plan.seed}"
    so_far = partial(to_dataset, plan, store, device_name(plan, pool))
    with closing(_run(plan, store, pool, resources, title, keep_tissue, resumable, so_far)) as results:
        for records in results:
            store.put(records)


def evaluate(
    plan: Plan,
    measure: Callable[[Job, Record], Measure],
    pool: Pool,
    resources: Resources,
    title: str,
    saved: Store | None = None,
) -> tuple[dict[RunKey, Measure], dict[RunKey, str]]:
    """What `measure` makes of each replica, and why the others failed. Only `saved` keeps the records."""
    jobs, measured, failures = {job.key: job for job in plan.jobs()}, {}, {}
    with closing(_run(plan, saved, pool, resources, title, resumable=True)) as results:
        for records in results:
            if saved:
                saved.put(records)
            for key, record in records.items():
                if schedule_of(jobs[key]).is_done(record):
                    measured[key] = measure(jobs[key], record)
                else:
                    failures[key] = record.failure
    for key in jobs.keys() - measured.keys() - failures.keys():
        if saved and (earlier := saved.get(key, with_tissue=False)):
            measured[key] = measure(jobs[key], earlier)
    return measured, failures
