"""What a run records, and when."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cellca_jax.data.units import to_number, to_positive
from cellca_jax.errors import InputError

DEFAULT_EVERY = 0.5
DEFAULT_LAG = 580.0
MOST_TIMES = 100_000
_MOST_PREVIEW_FRAMES = 40
_MOST_EXACT_TIMES = 128

Times = Iterable[float | str] | float | str | None


@dataclass(frozen=True)
class Outputs:
    """Times are in days and the lag in minutes. `maps` and `cells` are None unless asked for."""

    days: float
    every: float = DEFAULT_EVERY
    maps: tuple[float, ...] | None = None
    cells: tuple[float, ...] | None = None
    track: bool = False
    lag: float = DEFAULT_LAG

    @classmethod
    def checked(
        cls,
        days: Any,
        every: Any = DEFAULT_EVERY,
        maps: Times = None,
        cells: Times = None,
        track: Any = False,
        lag: Any = DEFAULT_LAG,
    ) -> "Outputs":
        days, every = to_number(days, "d", "days"), to_positive(every, "d", "every")
        if days < 0:
            raise InputError(f"days={days:g} is out of range. Give 0 or more.")
        if days / every > MOST_TIMES:
            raise InputError(
                f"days={days:g} at every={every:g} makes over {MOST_TIMES:,} outputs. "
                "Raise every, or lower days."
            )
        if not isinstance(track, bool):
            raise InputError(f"track={track!r} is neither true nor false. Give one of them, without quotes.")
        series = cls(days, every)
        return cls(
            days,
            every,
            series._pick(maps, "maps"),
            series._pick(cells, "cells"),
            track,
            to_positive(lag, "min", "lag"),
        )

    def _pick(self, asked: Times, name: str) -> tuple[float, ...] | None:
        if asked is None:
            return None
        if isinstance(asked, str):
            named = {"all": self.times, "last": (self.days,), "none": ()}
            if asked.strip().lower() in named:
                return named[asked.strip().lower()]
            if name == "cells" and re.search(r"\.[a-zA-Z]{3,4}$", asked):
                raise InputError(
                    f"The option cells takes the times at which to list cells. To start from {asked}, give "
                    "--set cells=FILE to the scenario pattern, or write it below [scenario] in a config."
                )
            asked = asked.split(",")
        times = sorted(
            {to_number(time, "d", name) for time in (asked if isinstance(asked, Iterable) else [asked])}
        )
        for time in times:
            if not 0 <= time <= self.days:
                raise InputError(
                    f"{name} at {time:g} d lies outside the run. Give times from 0 to {self.days:g}."
                )
        return tuple(times)

    @cached_property
    def times(self) -> tuple[float, ...]:
        """Multiples of `every`, and the end."""
        count = max(math.ceil(self.days / self.every - 1e-6), self.days > 0)
        return (*(round(index * self.every, 10) for index in range(count)), self.days)

    @property
    def preview_times(self) -> tuple[float, ...]:
        """When the first replica is mapped if no maps were asked for: enough for a movie."""
        stride = math.ceil(len(self.times) / (_MOST_PREVIEW_FRAMES + 1))
        return (*self.times[:-1:stride], self.days)


@dataclass(frozen=True)
class OutputsAt(Outputs):
    """At any times, and at time zero."""

    at: tuple[float, ...] = ()

    @classmethod
    def near(cls, times: Iterable[float], track: bool = False) -> "OutputsAt":
        """At those times, or at enough of them to interpolate the rest. There are no maps and no tables."""
        later = sorted({float(time) for time in times if time > 0})
        at = later[:: -math.ceil(len(later) / _MOST_EXACT_TIMES)][::-1]
        return cls(at[-1], at[-1], (), (), track, at=tuple(at))

    @cached_property
    def times(self) -> tuple[float, ...]:
        return (0, *self.at)
