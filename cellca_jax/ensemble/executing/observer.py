"""Recording what is due after a chunk, with one reduction and one read for the whole batch."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Named
from cellca_jax.ensemble.assembling.kinds import series
from cellca_jax.ensemble.executing.replica import Replica
from cellca_jax.errors import LimitError
from cellca_jax.model.observables import PROFILE, Closure, Motion, Snapshot, own_values
from cellca_jax.runtime.protocol import Anchor, Batch


class Observer:
    def __init__(self, batch: Batch, replicas: Sequence[Replica]) -> None:
        self._batch, self._replicas = batch, replicas
        # Those of the others differ only in their values.
        self._model = replicas[0].job.point.behaviour.model
        self._lag_hours = np.array([replica.lag_hours or 1.0 for replica in replicas])
        # For each member, by step, where its cells were. Members share what was taken at one moment.
        self._anchors: list[dict[int, Anchor]] = [{} for _ in replicas]
        saved: dict[int, dict[int, NDArray[np.int32]]] = defaultdict(dict)
        for index, replica in enumerate(replicas):
            for step, positions in replica.record.anchors.items():
                saved[step][index] = positions
        for step, members in saved.items():
            anchor = batch.anchor(members)
            for index in members:
                self._anchors[index][step] = anchor

    def hold(self, index: int) -> None:
        """Bring all to the host that the replica needs in order to go on."""
        replica = self._replicas[index]
        replica.record.anchors = {
            step: anchor.positions(index) for step, anchor in self._anchors[index].items()
        }
        replica.hold(self._batch.held(index))

    def observe(self, running: Mapping[int, Replica]) -> dict[int, str]:
        """It returns the members that failed, with their reasons."""
        batch, steps, failures = self._batch, {}, {}
        for index, replica in running.items():
            if fault := batch.faults.get(index):
                failures[index] = replica.explained(fault, batch.ticks[index])
                continue
            try:
                if (step := replica.new_step(batch.ticks[index], batch.occupied[index])) is not None:
                    steps[index] = step
            except LimitError as error:
                failures[index] = str(error)
        for index in self._let_events_happen(steps) if self._model.protocol else ():
            failures[index] = running[index].explained(batch.faults[index], batch.ticks[index])
            del steps[index]
        if due := {index: step for index, step in steps.items() if step in running[index].schedule.series}:
            failures |= self._note_series(due)
        marking = [index for index, step in steps.items() if step in running[index].schedule.anchors]
        anchor = batch.anchor() if marking else None
        for index, step in steps.items():
            replica, anchors = running[index], self._anchors[index]
            self._note_cells(index, step, anchors.pop(step - replica.schedule.lag, None))
            if anchor is not None and step in replica.schedule.anchors:
                anchors[step] = anchor
            replica.record.step = step
        return failures

    def _days(self, steps: Mapping[int, int]) -> dict[int, float]:
        return {
            index: round(step * self._replicas[index].job.parameters.step_days, 10)
            for index, step in steps.items()
        }

    def _let_events_happen(self, steps: Mapping[int, int]) -> list[int]:
        """Each member's in their order, and the same one for many at once. It returns those with a fault."""
        waiting = {
            index: list(self._replicas[index].schedule.events.get(step, ())) for index, step in steps.items()
        }
        while waiting := {
            index: some for index, some in waiting.items() if some and index not in self._batch.faults
        }:
            number = min(some[0].event for some in waiting.values())
            due = {index: some.pop(0) for index, some in waiting.items() if some[0].event == number}
            event = self._model.protocol[number]
            if event.set:
                for index, occurrence in due.items():
                    self._replicas[index].named = occurrence.values
                self._batch.set_values({index: occurrence.values for index, occurrence in due.items()})
            if event.changes_tissue:
                self._batch.happen(number, self._days({index: steps[index] for index in due}))
        return [index for index in steps if index in self._batch.faults]

    def _own_observables(self, due: Mapping[int, int]) -> dict[int, Named]:
        if not self._model.observables:
            return {}
        days = self._days(due)
        sums, found = (
            self._batch.sums(days) if self._model.sums[1] else np.zeros((len(self._replicas), 0)),
            {},
        )
        for index in due:
            replica = self._replicas[index]
            known = {**(replica.named or replica.job.point.behaviour.named), "time": days[index]}
            found[index] = own_values(self._model, sums[index], known, np)
        return found

    def _motion(self, due: Mapping[int, int]) -> Motion:
        members_of: dict[int, list[int]] = defaultdict(list)
        anchors: dict[int, Anchor] = {}
        for index, step in due.items():
            if anchor := self._anchors[index].get(step - self._replicas[index].schedule.lag):
                anchors[id(anchor)] = anchor
                members_of[id(anchor)].append(index)
        speeds = np.full((len(Motion._fields), len(self._replicas)), np.nan)
        for name, members in members_of.items():
            speeds[:, members] = np.array(anchors[name].motion(self._lag_hours))[:, members]
        return Motion(*speeds)

    def _survey(self, due: Mapping[int, int]) -> tuple[Closure, dict[int, Floats]]:
        """With the profiles, by member."""
        closure, profiles = np.full((len(Closure._fields), len(self._replicas)), np.nan), {}
        surveys = self._batch.survey() if self._replicas[0].surveyor else ()
        for index in due:
            if surveyor := self._replicas[index].surveyor:
                closure[:, index] = surveyor.closure(surveys[index])
                profiles[index] = surveyor.profile(surveys[index])
        return Closure(*closure), profiles

    def _note_series(self, due: Mapping[int, int]) -> dict[int, str]:
        census, (closure, profiles), failures = self._batch.census(), self._survey(due), {}
        rows = series.measured(Snapshot(census, self._motion(due), closure), self._model)
        cells, own = census.cells.tolist(), self._own_observables(due)
        for index, step in due.items():
            replica = self._replicas[index]
            replica.record.series[step] = rows[index]
            rows[index] |= own.get(index, {})
            if index in profiles:
                rows[index][PROFILE] = profiles[index].astype(np.float32)
            try:
                replica.check_crowding(step, cells[index], self._batch.occupied[index])
            except LimitError as error:
                failures[index] = str(error)
        return failures

    def _note_cells(self, index: int, step: int, anchor: Anchor | None) -> None:
        replica = self._replicas[index]
        if step in replica.schedule.maps or step in replica.schedule.tables:
            tissue = self._batch.tissue(index)
            if step in replica.schedule.maps:
                replica.note_map(step, tissue)
            if step in replica.schedule.tables:
                replica.note_table(step, tissue, None if anchor is None else anchor.positions(index))
