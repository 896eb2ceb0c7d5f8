"""Running tasks on this machine's cores or accelerators."""

import queue
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from cellca_jax import nvidia
from cellca_jax.devices import devices
from cellca_jax.ensemble.executing import hardware
from cellca_jax.ensemble.executing.hardware import Worker
from cellca_jax.ensemble.executing.payoff import gpu_pays
from cellca_jax.ensemble.executing.stages import run_task
from cellca_jax.ensemble.executing.work import Task, Watcher, Work
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.record import Records
from cellca_jax.errors import CellcaWarning


class LocalPool:
    """Threads suffice: compiled code releases the GIL, and threads share each compilation."""

    def __init__(self, workers: int | None = None, device: str = "auto") -> None:
        self._asked, self._device = workers, device

    def settle(self, plan: Plan, repeats: int = 1, began_on: str = "") -> None:
        if self._device != "auto" or plan.engine == "sequential":
            return
        if not hardware.usable_gpus():
            if devices().gpus or nvidia.has_card():
                message = f"This machine's GPU is not used: {hardware.why_no_usable_gpu()}."
                warnings.warn(f"{message} --device cpu ends this warning.", CellcaWarning, stacklevel=2)
            self._device = "cpu"
        elif began_on.startswith("cpu") or not (began_on or gpu_pays(plan, hardware.core_count(), repeats)):
            self._device = "cpu" if devices().cpus else "gpu"
        else:
            self._device = "gpu"

    def platform(self) -> str:
        return hardware.platform_of(self._device)

    def largest_memory(self, engine: str) -> float:
        return hardware.local_workers(engine, 1, self._device)[0].memory

    def _workers(self, work: Work) -> list[Worker]:
        """As many as there is work and memory for."""
        count = len(hardware.local_workers(work.engine, self._asked, self._device))
        fitting = int(hardware.host_memory() // work.bytes_per_replica)
        return hardware.local_workers(work.engine, max(1, min(count, fitting, work.runs)), self._device)

    def run(self, work: Work, watcher: Watcher) -> Iterator[Records]:
        workers = self._workers(work)
        remaining = work.tasks(workers[0].platform != "cpu", len(workers))
        idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        # An accelerator gets two threads, so that one seeds its batch while the other's is running.
        places = workers + [worker for worker in workers if worker.port and not worker.port.on_cpu]
        for worker in places:
            idle.put(worker)

        def on_an_idle_worker(task: Task) -> Records:
            worker = idle.get()
            try:
                return run_task(task, worker, watcher)
            finally:
                idle.put(worker)

        pending: set[Future[Records]] = set()
        with ThreadPoolExecutor(len(places), "cellca") as threads:
            try:
                # One spare task per worker keeps it busy while the last result is saved.
                while pending := pending | {
                    threads.submit(on_an_idle_worker, task)
                    for task in islice(remaining, 2 * len(workers) - len(pending))
                }:
                    done, pending = wait(pending, return_when=FIRST_COMPLETED)
                    while done:
                        yield done.pop().result()
            except BaseException:
                watcher.cancelled.set()
                threads.shutdown(cancel_futures=True)
                raise
