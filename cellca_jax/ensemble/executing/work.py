"""What a pool is given to do, and how that is cut into tasks."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from cellca_jax.core.window import Shape
from cellca_jax.ensemble.planning.plan import Job, RunKey
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.runtime.engines import get_engine


class Task(NamedTuple):
    """Replicas as they are sent to a worker."""

    jobs: Sequence[Job]
    earlier: Mapping[RunKey, Record]
    engine: str
    keep_tissue: bool
    batch_size: int | None = None  # If given, it is vmapped over, even where that is slower.
    seconds: float = math.inf  # After these, replicas are handed back as far as they have come.


@dataclass
class Watcher:
    """How a task in this process reports, saves and is stopped."""

    advanced: Callable[[Mapping[RunKey, float]], None] = lambda shares: None
    checkpoint: Callable[[Records], None] = lambda records: None
    checkpoint_seconds: float = math.inf
    cancelled: threading.Event = field(default_factory=threading.Event)


class Open(NamedTuple):
    """A replica that is not done, with what it has so far."""

    job: Job
    earlier: Record | None


class Work(NamedTuple):
    replicas: Iterator[Open]
    runs: int  # Those of the plan, done or not.
    engine: str
    shapes: Sequence[Shape]  # Roughly the final buffers of the points, the smallest first.
    keep_tissue: bool
    batch_size: int | None

    @property
    def bytes_per_replica(self) -> int:
        return max(map(get_engine(self.engine).bytes_needed, self.shapes))

    def task_size(self, accelerator: bool, workers: int) -> int:
        widest = get_engine(self.engine).widths(self.shapes[0], accelerator)[-1]
        return self.batch_size or (min(widest, math.ceil(self.runs / workers)) if accelerator else widest)

    def task(self, replicas: Sequence[Open]) -> Task:
        earlier = {job.key: record for job, record in replicas if record is not None}
        return Task([job for job, _ in replicas], earlier, self.engine, self.keep_tissue, self.batch_size)

    def tasks(self, accelerator: bool, workers: int) -> Iterator[Task]:
        """For workers that are all alike."""
        size = self.task_size(accelerator, workers)
        while replicas := list(islice(self.replicas, size)):
            yield self.task(replicas)
