"""Which workers there are just now, what each can do, and waiting for them."""

import math
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, NamedTuple

from tqdm import tqdm

from cellca_jax.devices import first_line
from cellca_jax.ensemble.executing.cluster.remote import Description, other_device
from cellca_jax.errors import CellcaWarning, ClusterError, UnfitWorkers
from cellca_jax.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

POLL_SECONDS = 0.25
_SILENT_SECONDS, _REMINDER_SECONDS = 2, 600
# How long the scheduler may take to answer, at least and at most.
_ANSWER_SECONDS = (10, 60)
# How long workers that start together are given, before the first one decides anything.
_GATHERING_SECONDS = 10


class Node(NamedTuple):
    address: str
    threads: int
    memory: float  # Of each thread.


def lost_scheduler() -> ClusterError:
    return ClusterError("The Dask scheduler was lost. Restart it and repeat the command to carry on.")


def _introduction(device: str) -> Callable[[str], Description | str]:
    """A nested function travels as code, so a worker with any version, or none, can answer it."""

    def introduce(wanted: str) -> Description | str:
        from cellca_jax.version import __version__ as found

        if found != wanted:
            return f"it runs cellca_jax {found}, and this is {wanted}"
        from cellca_jax.ensemble.executing.cluster.remote import describe

        return describe(device)

    return introduce


def reason_of(error: BaseException) -> str:
    return f"it lacks {error.name}" if isinstance(error, ModuleNotFoundError) else first_line(error)


class Roster:
    def __init__(self, client: "Client", timeout: float, device: str = "auto") -> None:
        self.client, self.timeout, self._device = client, timeout, device
        self.present: dict[str, int] = {}  # Threads by address.
        self.running: set[str] = set()  # The others are paused or closing.
        self._asked: dict[str, Future] = {}
        self._described: dict[str, Description] = {}
        self._refused: dict[str, str] = {}
        self._said: set[str] = set()
        self._kind: str | None = None
        self._refreshed_at = -math.inf
        self._waiting_since: float | None = None
        self._next_word = 0.0
        self._has_worked = False
        self._beacon: Future | None = None

    def submit(
        self, function: Callable[..., object], argument: object, address: str, priority: int = 0
    ) -> "Future":
        return self.client.submit(function, argument, workers=[address], pure=False, priority=priority)

    def _threads(self, request: str) -> dict[str, int]:
        """A scheduler that is frozen or cut off closes no connection, so each question has a time limit."""
        patience = min(max(self.timeout, _ANSWER_SECONDS[0]), _ANSWER_SECONDS[1])
        scheduler = self.client.scheduler
        if self.client.status != "running" or scheduler is None:
            raise lost_scheduler()
        try:
            return dict(self.client.sync(getattr(scheduler, request), callback_timeout=patience))
        except (OSError, RuntimeError) as error:
            raise lost_scheduler() from error

    def refresh(self) -> None:
        if time.monotonic() - self._refreshed_at < POLL_SECONDS:
            return
        self.present, self.running = self._threads("ncores"), set(self._threads("ncores_running"))
        self._refreshed_at = time.monotonic()
        for known in (self._asked, self._described, self._refused):
            for address in known.keys() - self.present.keys():
                del known[address]
        for address in self.present.keys() - {*self._asked, *self._described, *self._refused}:
            self._asked[address] = self.submit(_introduction(self._device), __version__, address, priority=1)
        for address in [address for address, future in self._asked.items() if future.done()]:
            self._hear(address)

    def _hear(self, address: str) -> None:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            answer = self._asked.pop(address).result(timeout=_ANSWER_SECONDS[0])
        except (TimeoutError, KilledWorker, CancelledError, CommClosedError):
            return  # If it is still there, it is asked again.
        except Exception as error:  # Whatever is wrong with its installation.
            answer = reason_of(error)
        if isinstance(answer, str):
            self.refuse(address, answer)
        else:
            self._described[address] = answer

    def refuse(self, address: str, reason: str) -> None:
        self._described.pop(address, None)
        self._refused[address] = reason

    def platform(self) -> str:
        """The kind of device is settled once, for an accelerator if the first workers have one."""
        first = None
        while self._kind is None:
            self.refresh()
            if not self._described:
                self.wait()
                continue
            first = first or time.monotonic()
            if not self._asked or time.monotonic() - first > _GATHERING_SECONDS:
                kinds = Counter(one.platform for one in self._described.values())
                self._kind = max(
                    kinds, key=lambda kind: (not kind.startswith("cpu"), kinds[kind], kind == "cpu")
                )
                self.stop_waiting()
            time.sleep(POLL_SECONDS / 5)
        return self._kind

    def members(self, uses_device: bool) -> list[Node]:
        """Those that can take work now."""
        for address, one in list(self._described.items()):
            if uses_device and one.platform != self.platform():
                self.refuse(address, other_device(one.platform, self.platform()))
        for address, reason in self._refused.items() if self._described else ():
            if reason not in self._said:
                self._said.add(reason)
                warnings.warn(f"The worker at {address} is not used: {reason}.", CellcaWarning, stacklevel=2)
        on_machine, on_device = Counter[str](), Counter[str]()
        for address, one in self._described.items():
            on_machine[one.machine] += self.present[address]
            on_device[one.device] += self.present[address]

        def member(address: str, one: Description) -> Node:
            shares = [one.own_memory / self.present[address], one.machine_memory / on_machine[one.machine]]
            shares += [one.device_memory / on_device[one.device]] * (uses_device and one.platform != "cpu")
            return Node(address, self.present[address], min(shares))

        return [member(address, one) for address, one in self._described.items() if address in self.running]

    @property
    def is_expecting(self) -> bool:
        """Whether a worker has come that has not yet said what it is."""
        return bool(self._asked.keys() & self.running)

    def note_work(self) -> None:
        self._has_worked = True

    def waited(self) -> float:
        return 0.0 if self._waiting_since is None else time.monotonic() - self._waiting_since

    def stop_waiting(self) -> None:
        self._waiting_since = self._beacon = None

    def _lack(self) -> str:
        if self._refused:
            return f"it has none that can be used, as {next(iter(self._refused.values()))}"
        if self._asked.keys() & self.running:
            return "its workers are starting, or are busy with other work"
        return (
            "its workers are paused, as Dask pauses those that lack memory" if self.present else "it has none"
        )

    def wait(self, lack: str = "") -> None:
        """Pause for a moment. It says what for, and gives up after the timeout."""
        if self._waiting_since is None:
            self._waiting_since, self._next_word = time.monotonic(), min(_SILENT_SECONDS, self.timeout / 2)
        if not self.present and self._beacon is None:
            # An adaptive cluster starts workers only for tasks that any worker may run.
            self._beacon = self.client.submit(int, pure=False)
        address, waited = self.client.scheduler and self.client.scheduler.address, self.waited()
        are_unfit = self._refused and not (self._described or self._asked or self._has_worked)
        if are_unfit and waited > min(self.timeout, _GATHERING_SECONDS):
            reason = next(iter(self._refused.values()))
            raise UnfitWorkers(f"No worker at {address} can be used: {reason}. Install the same on all.")
        # A worker that has just come is given time to import JAX.
        if waited > self.timeout + _ANSWER_SECONDS[1] * self.is_expecting:
            raise ClusterError(
                f"Waited {self.timeout:g} s for a worker at {address}, but {lack or self._lack()}. "
                "Start one or raise --worker-timeout, then repeat the command to carry on."
            )
        if waited >= self._next_word and not (self.is_expecting and waited < _GATHERING_SECONDS):
            self._next_word += _REMINDER_SECONDS
            message = f"Waiting for a worker at {address}: {lack or self._lack()}."
            tqdm.write(f"{message} --worker-timeout ends this after {self.timeout:g} s.", file=sys.stderr)
        time.sleep(POLL_SECONDS)
