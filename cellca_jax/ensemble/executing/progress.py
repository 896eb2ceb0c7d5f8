"""Telling how far a run has come: on a terminal, or to the caller."""

import sys
import threading
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import xarray as xr
from tqdm import tqdm

from cellca_jax.ensemble.planning.plan import Plan, RunKey


class Progress(NamedTuple):
    """What `watch` is told whenever runs have finished. A fit counts each of its waves on its own.

    `result` makes a Dataset with NaN for the runs still to come. Call it within `watch`. A fit has none.
    """

    title: str
    done: int
    runs: int
    result: Callable[[], xr.Dataset] | None


class _Meter(tqdm):
    """tqdm's own lock is a semaphore for processes, which Python 3.14 reports as leaked after Ctrl-C."""


_Meter.set_lock(threading.RLock())


class Bar:
    """A bar over runs, which also moves while a run is under way."""

    def __init__(self, plan: Plan, shown: bool, title: str) -> None:
        # A log file gets few updates, since it keeps them all.
        interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
        layout = "{desc} {percentage:3.0f}%|{bar}| {n:.1f}/{total_fmt} runs [{elapsed}<{remaining}]"
        self.bar = _Meter(
            desc=title,
            total=plan.runs,
            disable=not shown,
            bar_format=layout,
            mininterval=interval,
            miniters=0,
            smoothing=0.05,
        )
        self._shares: dict[RunKey, float] = {}
        self.done = 0
        self._lock = threading.Lock()

    def advanced(self, shares: Mapping[RunKey, float]) -> None:
        if not self.bar.disable:
            with self._lock:
                self._shares |= shares
                self._show()

    def finished(self, keys: Collection[RunKey]) -> None:
        with self._lock:
            for key in keys:
                self._shares.pop(key, None)
            self.done += len(keys)
            self._show()

    def _show(self) -> None:
        self.bar.n = min(self.bar.total, self.done + sum(self._shares.values()))
        self.bar.update(0)
