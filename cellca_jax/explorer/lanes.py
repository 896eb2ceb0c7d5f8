"""Work beside the page, of which only the newest counts."""

import ctypes
import logging
import platform
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec

import cellca_jax as ca

Given = ParamSpec("Given")
# It has an update run on the page's own thread.
Deliver = Callable[[Callable[[], None]], object]


def _release_free_memory() -> None:
    """glibc would keep each thread's peak, and every run has threads of its own."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class Errand:
    def __init__(self, deliver: Deliver) -> None:
        self.stop, self._deliver = threading.Event(), deliver

    def show(self, update: Callable[Given, None], *args: Given.args, **kwargs: Given.kwargs) -> None:
        """Call `update` on the page, unless a newer job has begun by then."""

        # Bokeh keeps its callbacks in cycles, where a result would linger.
        waiting = [partial(update, *args, **kwargs)]

        def if_newest() -> None:
            call = waiting.pop()
            if not self.stop.is_set():
                call()

        if not self.stop.is_set():
            self._deliver(if_newest)


class Lane:
    def __init__(self, deliver: Deliver, failed: Callable[[str], None]) -> None:
        self._deliver, self._failed, self._job = deliver, failed, Errand(deliver)
        # A compilation cannot be stopped, and the next job should not wait for it.
        self._threads = ThreadPoolExecutor(2, "cellca-explorer")

    def start(self, work: Callable[[Errand], None], after: float = 0) -> None:
        """A job that is replaced within `after` seconds never begins."""
        self.stop()
        self._job = Errand(self._deliver)
        self._threads.submit(self._run, work, self._job, after)

    def _run(self, work: Callable[[Errand], None], job: Errand, after: float) -> None:
        try:
            if not job.stop.wait(after):
                work(job)
                _release_free_memory()
        except ca.CellcaError as error:
            job.show(self._failed, str(error))
        except MemoryError:
            job.show(self._failed, "The machine ran out of memory. Make the run smaller.")
        except Exception as error:  # Or the page would wait for ever.
            if job.stop.is_set():  # Python may be ending.
                return
            logging.getLogger(__name__).exception("A job of the explorer failed.")
            job.show(self._failed, f"This is a fault in cellca: {error!r}. Please report it.")

    def stop(self) -> None:
        self._job.stop.set()

    def close(self) -> None:
        self.stop()
        self._threads.shutdown(wait=False, cancel_futures=True)
