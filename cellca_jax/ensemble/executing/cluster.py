"""Running tasks on Dask workers. They need no shared file system, and this process no device."""

import queue
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from cellca_jax.ensemble.executing import hardware
from cellca_jax.ensemble.executing.hardware import Worker
from cellca_jax.ensemble.executing.stages import Task, Watcher, run_task
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.errors import CellcaError, InputError
from cellca_jax.version import __version__

_CONNECT_SECONDS = 10


def _own_worker(engine: str) -> Worker:
    """On a Dask worker: its first device, and one thread's share of its memory."""
    from distributed import get_worker

    dask_worker, worker = get_worker(), hardware.local_workers(engine, 1)[0]
    memory = min(worker.memory, dask_worker.memory_manager.memory_limit or worker.memory)
    return worker._replace(memory=memory / dask_worker.state.nthreads)


def _run_remotely(parcel: "_Parcel") -> Records:
    return run_task(parcel.task, _own_worker(parcel.task.engine), Watcher())


def _describe(engine: str) -> tuple[str, str, float]:
    worker = _own_worker(engine)
    return __version__, worker.platform, worker.memory


class _Parcel:
    """Keeps Dask from searching a task's tuples for graph keys."""

    def __init__(self, task: Task) -> None:
        self.task = task


class DaskPool:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._description: tuple[str, str, float] | None = None

    def _ask_a_worker(self) -> tuple[str, str, float]:
        """Waits for the first worker, which under a batch scheduler may still be queued."""
        if self._description is None:
            self._description = self._client.submit(_describe, "squares", pure=False).result()
        assert self._description is not None
        if self._description[0] != __version__:
            raise InputError(
                f"The workers run cellca_jax {self._description[0]}, and this is {__version__}. "
                "Install the same on all."
            )
        return self._description

    def platform(self) -> str:
        return self._ask_a_worker()[1]

    def largest_memory(self, engine: str) -> float:
        return self._ask_a_worker()[2]

    def _threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def prepare(self, engine: str, bytes_per_replica: float, runs: int) -> int:
        return self._threads()

    def run(self, tasks: Iterable[Task], watcher: Watcher) -> Iterator[Records]:
        from distributed import KilledWorker

        remaining = iter(tasks)
        pending: dict[Any, Task] = {}
        # `distributed.wait` would work only for Dask's default client.
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                for task in islice(remaining, max(0, 2 * self._threads() - len(pending))):
                    future = self._client.submit(_run_remotely, _Parcel(task), pure=False)
                    future.add_done_callback(finished.put)
                    pending[future] = task
                if not pending:
                    return
                # Results wait on the workers, and are fetched one batch at a time.
                future = finished.get()
                task = pending.pop(future)
                try:
                    yield future.result()
                except KilledWorker:
                    reason = "Its batch killed several workers in a row. Give the workers more memory."
                    yield {job.key: Record(failure=reason) for job in task.jobs}
                future.release()
        finally:
            for future in pending:
                future.release()


@contextmanager
def dask_pool(scheduler: Any) -> Iterator[DaskPool]:
    """A pool on a `Client`, or on the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from error
    from concurrent.futures import CancelledError

    try:
        borrowed = isinstance(scheduler, Client)
        client = scheduler if borrowed else Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address, as in tcp://host:8786."
        ) from error
    try:
        yield DaskPool(client)
    except (CancelledError, ConnectionError) as error:
        raise CellcaError(
            "The Dask scheduler was lost. Restart it and repeat the command to carry on."
        ) from error
    except ModuleNotFoundError as error:
        raise InputError(f"The workers lack {error.name}. Install cellca_jax where they run.") from error
    finally:
        if not borrowed:
            client.close()
