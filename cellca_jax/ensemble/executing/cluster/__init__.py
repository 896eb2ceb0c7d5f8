"""Running on Dask workers. They need no shared file system, and this process no device."""

import logging
import math
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

from cellca_jax.ensemble.executing.cluster.dispatch import Dispatcher
from cellca_jax.ensemble.executing.cluster.roster import Roster, lost_scheduler
from cellca_jax.ensemble.executing.work import Watcher, Work
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.record import Records
from cellca_jax.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS, _CLOSE_SECONDS = 10, 2


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask leaves an AllExit behind whenever we stop waiting for the result of a worker that has died."""
    return not record.exc_info or type(record.exc_info[1]).__name__ != "AllExit"


class DaskPool:
    def __init__(self, client: "Client", timeout: float, task_seconds: float, device: str) -> None:
        self._roster, self._task_seconds = Roster(client, timeout, device), task_seconds

    def settle(self, plan: Plan, repeats: int = 1, began_on: str = "") -> None:
        """Workers that have a GPU were started for its sake, so `auto` takes it."""

    def platform(self) -> str:
        return self._roster.platform()

    def largest_memory(self, engine: str) -> float:
        """A larger worker may still come."""
        return math.inf

    def run(self, work: Work, watcher: Watcher) -> Iterator[Records]:
        return Dispatcher(self._roster, work, watcher, self._task_seconds).run()


@contextmanager
def _own_client(address: object) -> Iterator["Client"]:
    from distributed import Client

    # Dask logs tracebacks about a lost scheduler, which we report in a line.
    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")
    ]
    levels = [logger.level for logger in loggers]
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, as in tcp://host:8786."
        ) from error
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        yield client
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_CLOSE_SECONDS)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def dask_pool(scheduler: object, timeout: float, task_seconds: float, device: str) -> Iterator[DaskPool]:
    """A pool on a `Client`, or on the scheduler at an address."""
    try:
        from distributed import Client
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. In the project's folder, run: pip install '.[cluster]'"
        ) from error

    logging.getLogger("asyncio").addFilter(_is_worth_logging)
    with nullcontext(scheduler) if isinstance(scheduler, Client) else _own_client(scheduler) as client:
        try:
            yield DaskPool(client, timeout, task_seconds, device)
        except Exception as error:
            # What a closed client raises depends on Dask's version.
            if client.status != "running" or isinstance(
                error, CancelledError | ConnectionError | CommClosedError
            ):
                raise lost_scheduler() from error
            raise
