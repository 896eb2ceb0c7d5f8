"""Running a task on one device: forming batches, enlarging them, and halving them if memory runs out."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import reduce
from itertools import chain

from jax.errors import JaxRuntimeError

from cellca_jax.core.window import Shape, round_up
from cellca_jax.devices import first_line
from cellca_jax.ensemble.executing.hardware import Worker
from cellca_jax.ensemble.executing.observer import Observer
from cellca_jax.ensemble.executing.replica import Replica
from cellca_jax.ensemble.executing.work import Task, Watcher
from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.errors import CellcaError, DeviceError
from cellca_jax.model import forecast
from cellca_jax.model.outline import Outline
from cellca_jax.runtime.engines import get_engine, load
from cellca_jax.runtime.protocol import Batch, Goal

_NO_MEMORY = (
    "The device ran out of memory for a single replica. Lower days or --workers, or shrink the scenario."
)
_AFTER_FAILURE = "See whether nvidia-smi shows free memory, run cellca doctor, or use --device cpu."


def _is_lack_of_memory(error: Exception) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text


class _Stages:
    def __init__(self, task: Task, worker: Worker, watcher: Watcher, saver: ThreadPoolExecutor) -> None:
        self._task, self._worker, self._watcher, self._saver = task, worker, watcher, saver
        self._engine = get_engine(task.engine)
        self._waiting: dict[tuple[Shape, int, Outline], list[Replica]] = defaultdict(list)
        self._ended: Records = {}
        self._unsaved: Records = {}
        self._saving: Future[None] | None = None
        self._saved_at = self._started_at = time.monotonic()
        self._has_advanced = False
        self._stopped: list[Replica] = []

    def _must_stop(self) -> bool:
        is_late = self._has_advanced and time.monotonic() - self._started_at > self._task.seconds
        return is_late or self._watcher.cancelled.is_set()

    def _end_without_memory(self, job: Job) -> None:
        self._end(job, Record(failure=_NO_MEMORY, needs_memory=self._worker.memory))

    def _end(self, job: Job, record: Record) -> None:
        self._ended[job.key] = self._unsaved[job.key] = record

    def _enqueue(self, replica: Replica, shape: Shape) -> None:
        needed = self._engine.bytes_needed(shape)
        try:
            limits.check_buffers(needed, max(shape.sides), self._worker.memory)
        except CellcaError as error:
            lacking = needed if max(shape.sides) <= forecast.MOST_SQUARES_A_SIDE else 0
            return self._end(replica.job, Record(failure=str(error), needs_memory=lacking))
        # A batch takes as long as its member with the most ticks, so unequal ones are kept apart.
        pace = (replica.ticks_per_step * replica.schedule.stops[-1]).bit_length()
        return self._waiting[shape, pace, replica.outline].append(replica)

    def _room_for(self, shape: Shape) -> float:
        """How many replicas of this shape fit in memory, by estimate and by experience."""
        needed, port = self._engine.bytes_needed(shape), self._worker.port
        return min(self._worker.memory, port.most_bytes if port else math.inf) // needed

    def _width(self, shape: Shape, waiting: int) -> int:
        """The narrowest of the ladder that takes all who wait, as far as memory allows."""
        widths = self._engine.widths(shape, self._worker.platform != "cpu")
        if self._task.batch_size and self._worker.port:
            widths = [round_up(min(self._task.batch_size, waiting), 1)]
        width = next((width for width in widths if width >= waiting), widths[-1])
        while width > max(self._room_for(shape), 1):
            width //= 2
        return width

    def run(self) -> Records:
        for job in self._task.jobs:
            try:
                replica = Replica(job, self._engine, self._task.earlier.get(job.key))
                self._enqueue(
                    replica, self._engine.first_shape(replica.member, self._worker.platform != "cpu")
                )
            except CellcaError as error:
                self._end(job, Record(failure=str(error)))
            except MemoryError:
                self._end_without_memory(job)
        with self._worker.port.turn if self._worker.port else nullcontext():
            while self._waiting and not self._must_stop():
                stage = min(self._waiting, key=lambda key: key[:2])
                shape, replicas = stage[0], self._waiting.pop(stage)
                width = self._width(shape, len(replicas))
                if replicas[width:]:
                    self._waiting[stage] = replicas[width:]
                self._run_within_memory(replicas[:width], shape, width)
        self._await_saving()
        unfinished = chain(self._stopped, *self._waiting.values())
        return self._ended | {replica.job.key: replica.record for replica in unfinished}

    def _run_within_memory(self, replicas: list[Replica], shape: Shape, width: int) -> None:
        running, stage = dict(enumerate(replicas)), None
        try:
            batch = load(
                self._engine, [replica.member for replica in replicas], shape, width, self._worker.port
            )
            stage = _Stage(batch, Observer(batch, replicas), running, shape, width)
            self._run_stage(stage)
        except (MemoryError, RuntimeError, ValueError) as error:
            if not _is_lack_of_memory(error):
                if isinstance(error, JaxRuntimeError) and self._worker.port and not self._worker.port.on_cpu:
                    raise DeviceError(f"The GPU failed: {first_line(error)}. {_AFTER_FAILURE}") from error
                raise
            shape = stage.shape if stage else shape
            if width == 1 or self._worker.port is None:
                for replica in running.values():
                    self._end_without_memory(replica.job)
                return
            self._worker.port.most_bytes = self._engine.bytes_needed(shape) * (width // 2)
            if stage and stage.is_observed:
                stage.hold_all()
            for replica in running.values():
                replica.rewind()
                self._enqueue(replica, shape)

    def _run_stage(self, stage: "_Stage") -> None:
        first_ticks = list(stage.batch.ticks)
        goals = [Goal(tick) for tick in first_ticks]
        while stage.running:
            if outgrown := stage.advance(goals):
                self._enlarge(stage, outgrown)
                goals = [goal if index in stage.running else Goal() for index, goal in enumerate(goals)]
                continue
            self._observe(stage)
            self._has_advanced |= list(stage.batch.ticks) != first_ticks
            must_stop = self._must_stop()
            if stage.running and (
                must_stop or time.monotonic() - self._saved_at > self._watcher.checkpoint_seconds
            ):
                self._checkpoint(stage)
            if must_stop:
                self._stopped += stage.running.values()
                return
            goals = stage.next_goals(goals)

    def _observe(self, stage: "_Stage") -> None:
        stage.is_observed = False
        for index, reason in stage.observer.observe(stage.running).items():
            self._end(stage.running.pop(index).job, Record(failure=reason))
        stage.is_observed = True
        self._watcher.advanced({replica.job.key: replica.share_done for replica in stage.running.values()})
        for index, replica in [item for item in stage.running.items() if item[1].is_done]:
            if self._task.keep_tissue or replica.job.outputs.track:
                stage.observer.hold(index)
                replica.record.note_fates()
            if not self._task.keep_tissue:
                replica.record.tissue = None
            self._end(stage.running.pop(index).job, replica.record)

    def _enlarge(self, stage: "_Stage", outgrown: Sequence[int]) -> None:
        """The batch grows where it is. If it would not fit then, its members go on in narrower ones."""
        needed = {}
        for index in outgrown:
            try:
                needed[index] = stage.batch.larger_shape(index)
            except CellcaError as error:
                self._end(stage.running.pop(index).job, Record(failure=str(error)))
        shape = reduce(Shape.joined, needed.values(), stage.shape)
        if shape == stage.shape:
            return
        if self._room_for(shape) >= stage.width and max(shape.sides) <= forecast.MOST_SQUARES_A_SIDE:
            stage.shape = shape
            stage.batch.enlarge(shape)
            return
        stage.hold_all()
        for index in list(stage.running):
            self._enqueue(stage.running.pop(index), needed.get(index, stage.shape))

    def _checkpoint(self, stage: "_Stage") -> None:
        """Only what has changed is saved, and the device goes on meanwhile."""
        stage.hold_all()
        records = self._unsaved | {
            replica.job.key: replica.record.copy() for replica in stage.running.values()
        }
        self._await_saving()
        self._saving, self._unsaved = self._saver.submit(self._watcher.checkpoint, records), {}
        self._saved_at = time.monotonic()

    def _await_saving(self) -> None:
        if self._saving is not None:
            self._saving.result()


@dataclass
class _Stage:
    """A batch on the device, and those of its replicas that are still under way."""

    batch: Batch
    observer: Observer
    running: dict[int, Replica]
    shape: Shape
    width: int
    is_observed: bool = False  # Whether the records match the batch's state.

    def advance(self, goals: Sequence[Goal]) -> list[int]:
        shown = next((index for index, replica in self.running.items() if replica.schedule.maps), 0)
        return self.batch.advance(goals, shown)

    def next_goals(self, last: Sequence[Goal]) -> list[Goal]:
        """All wait for the last burn-in, while tissues are tiny. From then on they keep in step."""
        ticks, running = self.batch.ticks, self.running.items()
        behind = {index for index, goal in enumerate(last) if ticks[index] < goal.tick and not goal.squares}
        going = (
            {index: replica for index, replica in running if replica.burns_in}
            or {index: replica for index, replica in running if index in behind}
            or self.running
        )
        return [
            going[index].next_goal(tick) if index in going else Goal() for index, tick in enumerate(ticks)
        ]

    def hold_all(self) -> None:
        for index in self.running:
            self.observer.hold(index)


def run_task(task: Task, worker: Worker, watcher: Watcher) -> Records:
    """The record of each job, ended or stopped. One that fails has its reason, and the others go on."""
    with ThreadPoolExecutor(1, "cellca-saver") as saver:
        return _Stages(task, worker, watcher, saver).run()
