"""Running ensembles from within a compiled JAX program.

A device takes only so many programs into its queue. A loop of jitted calls fills it, so a callback that
starts programs of its own there waits for ever. A second process has queues of its own.
"""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from functools import cache
from typing import TypeVar, cast

from cellca_jax.errors import LimitError

Result = TypeVar("Result")
_IDLE_SECONDS = 600  # After these it gives its memory back.
# Or loky would take compiled programs and large tissues for a leak, and start the process anew.
_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_turn = threading.Lock()


@cache
def _helper() -> Executor:
    """loky's reusable one belongs to a thread, and each callback may come on another."""
    from loky import ProcessPoolExecutor

    helper = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=_ENVIRONMENT)
    atexit.register(helper.shutdown)  # Left to Python's own tidying up, it prints a traceback.
    return cast(Executor, helper)


def in_a_second_process(work: Callable[[], Result]) -> Result:
    with _turn:
        try:
            try:
                done = _helper().submit(work)
            except BrokenExecutor:  # An interruption ends it also while it is idle.
                _helper.cache_clear()
                done = _helper().submit(work)
            return done.result()
        except BrokenExecutor as error:
            raise LimitError(
                "The process that ran the ensembles was ended, perhaps for lack of memory. Lower workers."
            ) from error
