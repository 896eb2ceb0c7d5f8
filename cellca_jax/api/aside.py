"""Running ensembles from within a compiled JAX program.

A device takes only so many programs into its queue. A loop of jitted calls fills it, so a callback that
starts programs of its own there waits for ever. A second process has queues of its own.
"""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import TypeVar, cast

from cellca_jax.errors import LimitError

Result = TypeVar("Result")
_IDLE_SECONDS = 600  # After these it gives its memory back.


def in_a_second_process(work: Callable[[], Result]) -> Result:
    from loky import get_reusable_executor

    try:
        return cast(Result, get_reusable_executor(1, timeout=_IDLE_SECONDS).submit(work).result())
    except BrokenExecutor as error:
        raise LimitError(
            "The process that ran the ensembles was ended, perhaps for lack of memory. Lower workers."
        ) from error
