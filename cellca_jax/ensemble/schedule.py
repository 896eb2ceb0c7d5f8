"""The steps at which a replica stops to be measured, or for an event."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from cellca_jax.data.units import MINUTES_PER_DAY
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.timetable import Occurrence, occurrences

_MOST_FURTHER_ANCHORS = 100


class Schedule(NamedTuple):
    series: frozenset[int]
    maps: frozenset[int]
    tables: frozenset[int]
    anchors: frozenset[int]
    lag: int
    stops: tuple[int, ...]
    events: Mapping[int, Sequence[Occurrence]] = {}  # By step.

    def values_after(self, step: int) -> Mapping[str, float]:
        """Empty before the first event."""
        last = max((at for at in self.events if at <= step), default=None)
        return {} if last is None else self.events[last][-1].values

    def is_done(self, record: Record) -> bool:
        return record.step == self.stops[-1] and self._is_whole(record)

    def share_done(self, record: Record) -> float:
        return (record.step + 1) / (self.stops[-1] + 1)

    def can_continue(self, record: Record) -> bool:
        """Whether going on from this record yields every output. If not, the replica starts over."""
        needed = {step - self.lag for step in self.series | self.tables}
        anchors = {step for step in self.anchors & needed if step <= record.step < step + self.lag}
        return (
            record.tissue is not None
            and record.step <= self.stops[-1]
            and self._is_whole(record)
            and anchors <= record.anchors.keys()
        )

    def _is_whole(self, record: Record) -> bool:
        pairs = (self.series, record.series), (self.maps, record.maps), (self.tables, record.tables)
        return all(step in held for wanted, held in pairs for step in wanted if step <= record.step)


@lru_cache(maxsize=64)
def _schedule(
    parameters: Parameters, outputs: Outputs, map_times: tuple[float, ...], cell_times: tuple[float, ...]
) -> Schedule:
    series, maps, tables = (
        frozenset(map(parameters.steps, times)) for times in (outputs.times, map_times, cell_times)
    )
    lag = parameters.steps(outputs.lag / MINUTES_PER_DAY)
    # The outputs that more days would bring need their anchors too, or the run could not be extended.
    further = range(
        len(outputs.times) - 1, math.ceil((outputs.days + outputs.lag / MINUTES_PER_DAY) / outputs.every) + 1
    )
    later = {parameters.steps(round(index * outputs.every, 10)) for index in further[:_MOST_FURTHER_ANCHORS]}
    anchors = frozenset(
        step - lag for step in series | tables | later if outputs.track and 0 <= step - lag <= max(series)
    )
    return Schedule(series, maps, tables, anchors, lag, tuple(sorted(series | maps | tables | anchors)))


@lru_cache(maxsize=64)
def _with_events(behaviour: Behaviour, outputs: Outputs, *times: tuple[float, ...]) -> Schedule:
    schedule = _schedule(behaviour.parameters, outputs, *times)
    try:
        found = occurrences(behaviour, outputs.days)
    except InputError:  # Such a point is refused before it runs, and only has to be known as unfinished.
        return schedule
    events = {step: list(some) for step, some in groupby(found, lambda one: one.step)}
    return schedule._replace(stops=tuple(sorted({*schedule.stops, *events})), events=events)


def schedule_of(job: Job) -> Schedule:
    if job.model.protocol:
        return _with_events(job.point.behaviour, job.outputs, job.map_times, job.cell_times)
    return _schedule(job.parameters, job.outputs, job.map_times, job.cell_times)
