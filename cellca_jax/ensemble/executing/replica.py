"""One replica's way through its burn-in and its outputs."""

from bisect import bisect_right

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Indices
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.ensemble.assembling.kinds import maps, tables
from cellca_jax.ensemble.planning.limits import runaway_error
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.errors import LimitError
from cellca_jax.model import mistakes
from cellca_jax.model.forecast import MOST_BURN_IN_DAYS, SMALLEST_MEAN_SHARE
from cellca_jax.model.observables import Surveyor
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.protocol import Engine, Goal, Member


def random_sources(entropy: tuple[int, ...]) -> tuple[NDArray[np.uint32], np.random.Generator]:
    """A replica's key for the engine, and the generator that seeds its cells."""
    seed, *spawn_key = entropy
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))
    return rng.integers(2**32, size=2, dtype=np.uint32), rng


class Replica:
    def __init__(self, job: Job, engine: Engine, earlier: Record | None) -> None:
        self.job, self.schedule = job, schedule_of(job)
        self._behaviour = job.point.behaviour
        self._peers = tuple(peer.behaviour for peer in job.peers)
        self.outline = self._behaviour.outline
        self.lag_hours = self.schedule.lag * job.parameters.step_days * HOURS_PER_DAY
        self._chunk_ticks = engine.chunk_ticks
        self._start_squares = job.scenario.start_squares(job.parameters)
        self._lattice, self._wound = (
            job.scenario.geometry(job.parameters),
            job.scenario.wound(job.parameters),
        )
        self.surveyor = self._wound and Surveyor(self._lattice, self._wound, job.parameters.a_max)
        self._key, rng = random_sources(job.entropy)
        if earlier is not None and self.schedule.can_continue(earlier):
            self.record = earlier.copy()
            self.record.take_over()
        else:
            self.record = Record(max(map(engine.ticks_per_step, (self._behaviour, *self._peers))))
            tissue = engine.arrange(
                self._behaviour.seeded(job.scenario.seed(job.parameters, rng), rng), self._behaviour
            )
            self.hold(
                tissue.tracked(self.outline.has_fates, len(self.outline.variables))
                if job.outputs.track
                else tissue
            )
        self._held = self.record.copy()
        self.named = self.schedule.values_after(self.record.step)  # The values in force.
        # A checkpoint goes on with its own, which an earlier release may have chosen otherwise.
        self.ticks_per_step = self.record.ticks_per_step

    @property
    def member(self) -> Member:
        job, tissue = self.job, self.record.tissue
        assert tissue is not None
        return Member(
            tissue,
            job.parameters,
            self._lattice,
            self._key,
            job.size_bins,
            self.ticks_per_step,
            self._start_squares > 0,
            self._wound,
            job.model,
            self._peers,
            self.named,
        )

    @property
    def burns_in(self) -> bool:
        return self.record.zero_tick is None

    @property
    def is_done(self) -> bool:
        return self.record.step == self.schedule.stops[-1]

    @property
    def share_done(self) -> float:
        return self.schedule.share_done(self.record)

    def hold(self, tissue: Tissue) -> None:
        """Take the state off the device. It must be the one that was last observed."""
        self.record.tissue, self.record.divisions = tissue, tissue.divisions
        self._held = self.record.copy()

    def rewind(self) -> None:
        """Go back to the state that was last held. The same numbers will follow again."""
        self.record = self._held.copy()
        self.named = self.schedule.values_after(self.record.step)

    def next_goal(self, tick: int) -> Goal:
        if (zero_tick := self.record.zero_tick) is None:
            steps = max(1, self._chunk_ticks // self.ticks_per_step)
            return Goal((tick // self.ticks_per_step + steps) * self.ticks_per_step, self._start_squares)
        step = self.schedule.stops[bisect_right(self.schedule.stops, self.record.step)]
        return Goal(min(zero_tick + step * self.ticks_per_step, tick + self._chunk_ticks), 0, zero_tick)

    def new_step(self, tick: int, occupied: int) -> int | None:
        """The step since time zero that `tick` is in, unless it was passed already or is yet to come."""
        record = self.record
        if record.zero_tick is None:
            # The clock of a colony that dies out starts then.
            if 0 < occupied < self._start_squares or tick % self.ticks_per_step:
                self._check_burn_in(tick)
                return None
            record.zero_tick = tick
        step = (tick - record.zero_tick) // self.ticks_per_step
        return step if step > record.step else None

    def _check_burn_in(self, tick: int) -> None:
        if tick > self.job.parameters.steps(MOST_BURN_IN_DAYS) * self.ticks_per_step:
            raise LimitError(
                f"The colony did not cover start_area within {MOST_BURN_IN_DAYS} days. "
                "Lower start_area or a0, or raise alpha, gamma_max or v_max."
            )

    def explained(self, fault: Fault, tick: int) -> str:
        zero_tick = self.record.zero_tick
        days = (tick - (zero_tick or 0)) * self.job.parameters.step_days / self.ticks_per_step
        return mistakes.explained(
            self._behaviour, fault, "in the burn-in" if zero_tick is None else f"on day {days:.3g}"
        )

    def check_crowding(self, step: int, cells: float, occupied: int) -> None:
        if cells * SMALLEST_MEAN_SHARE > occupied:
            raise runaway_error(self.job.point, f"on day {step * self.job.parameters.step_days:g}")

    def note_map(self, step: int, tissue: Tissue) -> None:
        self.record.maps[step] = maps.measured(self.job, tissue, self._lattice)

    def note_table(self, step: int, tissue: Tissue, earlier: Indices | None) -> None:
        self.record.tables[step] = tables.measured(self.job, tissue, self._lattice, earlier)
