"""Dealing replicas out to workers that come and go, each according to its size."""

import queue
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, NamedTuple

from cellca_jax.ensemble.executing.cluster.remote import Parcel, run_parcel
from cellca_jax.ensemble.executing.cluster.roster import POLL_SECONDS, Node, Roster, reason_of
from cellca_jax.ensemble.executing.work import Open, Watcher, Work
from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.record import Record, Records
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.errors import CellcaError
from cellca_jax.version import __version__

if TYPE_CHECKING:
    from distributed import Future

# A replica whose workers keep dying goes alone, to the largest worker, and in the end is given up.
_SUSPECT_LOSSES, _MOST_LOSSES = 2, 10
_MOST_HELD_BACK = 10_000
_LARGER_WORKER_SECONDS = 30
_PAUSE_SECONDS = 30
_FETCH_SECONDS = 5


class _Entry(NamedTuple):
    replica: Open
    memory: float  # That it is known to need.
    losses: int = 0  # Since it last made progress.


class _Sent(NamedTuple):
    entries: list[_Entry]
    member: Node
    overdue_at: float
    fetch_seconds: float = _FETCH_SECONDS


class Dispatcher:
    """Each task is bound to one worker, and hands its state back soon. So a lost worker costs little."""

    def __init__(self, roster: Roster, work: Work, watcher: Watcher, seconds: float) -> None:
        self._roster, self._work, self._watcher = roster, work, watcher
        self._longest = self._seconds = seconds
        self._uses_device = work.engine != "sequential"
        self._platform = roster.platform()
        self._accelerator = self._uses_device and self._platform != "cpu"
        self._bytes_per_replica = work.bytes_per_replica
        self._held: list[_Entry] = []
        self._sent: dict[Future, _Sent] = {}
        # `distributed.wait` would work only for Dask's default client.
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def _draw(self, count: int) -> None:
        """Hold so many replicas ready, if there are any."""
        while len(self._held) < count and (replica := next(self._work.replicas, None)):
            job = replica.job
            self._held.append(_Entry(replica, limits.least_bytes(job.point, job.outputs.days)))

    def _size(self, member: Node, threads: int) -> int:
        widest = self._work.task_size(self._accelerator, threads)
        return max(1, min(widest, int(member.memory // self._bytes_per_replica)))

    def _take(self, member: Node, size: int, largest: float) -> list[_Entry]:
        def suits(entry: _Entry) -> bool:
            is_suspect = entry.losses >= _SUSPECT_LOSSES
            return entry.memory <= member.memory and (not is_suspect or member.memory >= 0.9 * largest)

        taken: list[int] = []
        for index in range(_MOST_HELD_BACK + size):
            self._draw(index + 1)
            if index == len(self._held) or len(taken) == size:
                break
            if not suits(entry := self._held[index]) or (taken and entry.losses >= _SUSPECT_LOSSES):
                continue
            taken.append(index)
            if entry.losses >= _SUSPECT_LOSSES:
                break
        return [self._held.pop(index) for index in reversed(taken)][::-1]

    def _deal(self, members: list[Node]) -> None:
        """Every thread gets a task, and while there is plenty, a spare one to hide the wait for the next."""
        threads, loads = (
            sum(member.threads for member in members),
            Counter(sent.member.address for sent in self._sent.values()),
        )
        largest = max((member.memory for member in members), default=0)
        slots = [
            (number / member.threads, -member.memory, member)
            for member in members
            for number in range(loads[member.address], 2 * member.threads)
        ]
        sated = set()
        for load, _, member in sorted(slots):
            size = self._size(member, threads)
            if load >= 1:
                self._draw(threads * size + 1)
            if member.address in sated or (load >= 1 and len(self._held) <= threads * size):
                continue
            if entries := self._take(member, size, largest):
                self._send(entries, member)
            else:
                sated.add(member.address)

    def _send(self, entries: list[_Entry], member: Node) -> None:
        task = self._work.task([entry.replica for entry in entries])._replace(seconds=self._seconds)
        future = self._roster.submit(
            run_parcel, Parcel(task, member.memory, __version__, self._platform), member.address
        )
        future.add_done_callback(self._finished.put)
        self._sent[future] = _Sent(entries, member, time.monotonic() + 2 * self._seconds + _PAUSE_SECONDS)

    def _take_back(self, future: "Future", is_loss: bool) -> Records:
        """It returns the replicas that are given up."""
        entries = [entry._replace(losses=entry.losses + is_loss) for entry in self._sent.pop(future).entries]
        future.release()
        self._held[:0] = [entry for entry in entries if entry.losses < _MOST_LOSSES]
        reason = (
            f"Its worker was lost {_MOST_LOSSES} times in a row before it could hand back any progress. "
            "Look in the workers' logs for the cause, such as their wall time or memory limit."
        )
        return {
            entry.replica.job.key: Record(failure=reason) for entry in entries if entry.losses >= _MOST_LOSSES
        }

    def _recover_lost(self, members: list[Node]) -> Records:
        """A worker that Dask has paused may still finish, but idle ones don't wait for that."""
        roster, now = self._roster, time.monotonic()
        busy = {sent.member.address for sent in self._sent.values()}
        has_idle = not self._held and any(member.address not in busy for member in members)

        def is_lost(sent: _Sent) -> bool:
            is_stuck = sent.member.address not in roster.running and (has_idle or now > sent.overdue_at)
            return is_stuck or sent.member.address not in roster.present

        lost = [future for future, sent in self._sent.items() if is_lost(sent)]
        if lost:  # Workers may live for less than a task takes.
            self._seconds = max(self._seconds / 2, min(self._longest, 1))
        return {key: record for future in lost for key, record in self._take_back(future, True).items()}

    def _receive(self, future: "Future") -> Records:
        from distributed import KilledWorker

        sent = self._sent[future]
        try:
            records: Records = future.result(timeout=sent.fetch_seconds)
        except TimeoutError:  # The result is large, or its worker has just died.
            self._sent[future] = sent._replace(fetch_seconds=2 * sent.fetch_seconds)
            self._finished.put(future)
            return {}
        except (KilledWorker, CancelledError):
            return self._take_back(future, True)
        except (CellcaError, ImportError) as error:
            self._roster.refuse(sent.member.address, reason_of(error))
            return self._take_back(future, False)
        del self._sent[future]
        future.release()
        self._roster.note_work()
        return self._sort(sent, records)

    def _sort(self, sent: _Sent, records: Records) -> Records:
        """Those that have ended are returned. The others are saved, and wait for their next turn."""
        ended, unfinished, again, shares = {}, {}, [], {}
        for entry in sent.entries:
            job = entry.replica.job
            record, schedule = records[job.key], schedule_of(job)
            if record.needs_memory:
                again.append(entry._replace(memory=max(record.needs_memory, 1.1 * sent.member.memory)))
            elif record.failure or schedule.is_done(record):
                ended[job.key] = record
            else:
                unfinished[job.key], shares[job.key] = record, schedule.share_done(record)
                again.append(_Entry(Open(job, record), entry.memory))
        self._held[:0] = again
        if unfinished:
            self._seconds = min(self._longest, 1.1 * self._seconds)
            self._watcher.checkpoint(unfinished)
            self._watcher.advanced(shares)
        return ended

    def _wait(self, members: list[Node]) -> Records:
        """Nothing is under way. Replicas too large for every worker fail, unless a larger one comes."""
        if not members:
            self._roster.wait()
            return {}
        largest, least = max(member.memory for member in members), min(entry.memory for entry in self._held)
        if (
            self._roster.waited() + 2 * POLL_SECONDS < min(_LARGER_WORKER_SECONDS, self._roster.timeout)
            or self._roster.is_expecting
        ):
            self._roster.wait(f"none has the {limits.gigabytes(least)} per thread that a replica needs")
            return {}
        failed, self._held = self._held, []
        reason = (
            "A replica needs at least {} of memory, and the largest worker has {} per thread. "
            "Give the workers more, or fewer threads."
        )
        return {
            entry.replica.job.key: Record(
                failure=reason.format(*map(limits.gigabytes, (entry.memory, largest)))
            )
            for entry in failed
        }

    def _step(self) -> Records:
        self._roster.refresh()
        members = self._roster.members(self._uses_device)
        given_up = self._recover_lost(members)
        self._deal(members)
        if not self._sent:
            return given_up | (self._wait(members) if self._held else {})
        self._roster.stop_waiting()
        try:
            future = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return given_up
        return given_up | (self._receive(future) if future in self._sent else {})

    def run(self) -> Iterator[Records]:
        try:
            self._draw(1)
            while self._held or self._sent:
                if ended := self._step():
                    yield ended
                self._draw(1)
        finally:
            self._roster.stop_waiting()
            for future in self._sent:
                future.release()
