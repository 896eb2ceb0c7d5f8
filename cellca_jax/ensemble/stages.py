"""Running a batch of replicas on one device.

Replicas advance together as long as they share a shape. One that outgrows it waits for the stage
of its larger shape, so the others never pay for its buffers, and no cell is ever dropped.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from cellca_jax.engines import get_engine
from cellca_jax.engines.protocol import Batch, Shape, round_up
from cellca_jax.ensemble import limits
from cellca_jax.ensemble.hardware import Worker
from cellca_jax.ensemble.plan import Job, RunKey
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.replica import Replica
from cellca_jax.errors import CellcaError

Records = dict[RunKey, Record]


class Task(NamedTuple):
    """A batch as it is sent to a worker."""

    jobs: Sequence[Job]
    earlier: Mapping[RunKey, Record]
    engine: str
    batch_size: int
    keep_tissue: bool
    widest: bool = False  # Whether to vmap over the whole batch, even where that is slower.


@dataclass
class Watcher:
    """How a batch in this process reports, saves and is stopped."""

    advanced: Callable[[RunKey, float], None] = lambda key, share: None
    checkpoint: Callable[[Records], None] = lambda records: None
    checkpoint_seconds: float = math.inf
    cancelled: threading.Event = field(default_factory=threading.Event)


class _Stages:
    def __init__(self, task: Task, worker: Worker, watcher: Watcher) -> None:
        self._task, self._worker, self._watcher = task, worker, watcher
        self._engine = get_engine(task.engine)
        self._waiting: dict[tuple[Shape, int], list[Replica]] = defaultdict(list)
        self._records: Records = {}
        self._saved_at = time.monotonic()

    @contextmanager
    def _failure_of(self, *jobs: Job) -> Iterator[None]:
        try:
            yield
        except CellcaError as error:
            self._records |= {job.key: Record(failure=str(error)) for job in jobs}
        except (MemoryError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            reason = "The device ran out of memory. Lower days, --batch-size or --workers."
            self._records |= {job.key: Record(failure=reason) for job in jobs}

    def _enqueue(self, replica: Replica, shape: Shape) -> None:
        limits.check_buffers(self._engine.bytes_needed(shape), shape.window, self._worker.memory)
        # A batch takes as long as its member with the most ticks, so unequal ones are kept apart.
        pace = (replica.ticks_per_step * replica.schedule.stops[-1]).bit_length()
        self._waiting[shape, pace].append(replica)

    def _width(self, shape: Shape) -> int:
        best = self._engine.batch_width(shape, self._worker.platform)
        if self._task.widest and self._task.engine != "sequential":
            best = self._task.batch_size
        fitting = int(self._worker.memory // self._engine.bytes_needed(shape))
        return min(best, round_up(self._task.batch_size, 1), 1 << (fitting.bit_length() - 1))

    def run(self) -> Records:
        for job in self._task.jobs:
            with self._failure_of(job):
                replica = Replica(job, self._engine, self._task.earlier.get(job.key))
                self._records[job.key] = replica.record
                self._enqueue(replica, self._engine.first_shape(replica.member))
        while self._waiting and not self._watcher.cancelled.is_set():
            stage = min(self._waiting)
            shape, replicas = stage[0], self._waiting.pop(stage)
            width = self._width(shape)
            if replicas[width:]:
                self._waiting[stage] = replicas[width:]
            with self._failure_of(*(replica.job for replica in replicas[:width])):
                self._run_stage(replicas[:width], shape, width)
        return self._records

    def _run_stage(self, replicas: list[Replica], shape: Shape, width: int) -> None:
        batch = self._engine.load([replica.member for replica in replicas], shape, width, self._worker.device)
        running = dict(enumerate(replicas))
        while running := {
            index: replica for index, replica in running.items() if self._goes_on(batch, index, replica)
        }:
            cancelled = self._watcher.cancelled.is_set()
            if cancelled or time.monotonic() - self._saved_at > self._watcher.checkpoint_seconds:
                self._checkpoint(batch, running)
            if cancelled:
                return
            stops = [
                running[index].next_stop(batch.tick(index)) if index in running else (0, 0)
                for index in range(len(replicas))
            ]
            batch.advance([tick for tick, _ in stops], [squares for _, squares in stops])

    def _goes_on(self, batch: Batch, index: int, replica: Replica) -> bool:
        with self._failure_of(replica.job):
            if larger := batch.larger_shape(index):
                replica.hold(batch.tissue(index))
                self._enqueue(replica, larger)
                return False
            replica.observe(batch, index)
            self._watcher.advanced(replica.job.key, replica.share_done)
            if not replica.is_done:
                return True
            if self._task.keep_tissue or replica.job.outputs.track:
                replica.hold(batch.tissue(index))
            if not self._task.keep_tissue:
                replica.record.tissue = None
        return False

    def _checkpoint(self, batch: Batch, running: Mapping[int, Replica]) -> None:
        for index, replica in running.items():
            replica.hold(batch.tissue(index))
        self._watcher.checkpoint(self._records)
        self._saved_at = time.monotonic()


def run_task(task: Task, worker: Worker, watcher: Watcher) -> Records:
    """The record of each job. One that fails carries its reason, and does not stop the others."""
    return _Stages(task, worker, watcher).run()
