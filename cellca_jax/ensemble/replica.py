"""One replica's way through its burn-in and its outputs."""

from bisect import bisect_right

import numpy as np

from cellca_jax.analysis import snapshot
from cellca_jax.engines.protocol import Batch, Engine, Member
from cellca_jax.ensemble.limits import MOST_BURN_IN_DAYS, SMALLEST_MEAN_SHARE, runaway_error
from cellca_jax.ensemble.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.ensemble.schedule import schedule_of
from cellca_jax.errors import LimitError
from cellca_jax.model.tissue import Divisions, Tissue
from cellca_jax.model.units import HOURS_PER_DAY


class Replica:
    def __init__(self, job: Job, engine: Engine, earlier: Record | None) -> None:
        self.job, self.schedule = job, schedule_of(job)
        self.ticks_per_step = engine.ticks_per_step(job.parameters)
        self._chunk_ticks = engine.chunk_ticks
        self._start_squares = job.scenario.start_squares(job.parameters)
        seed, *spawn_key = job.entropy
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=spawn_key))
        self._key = rng.integers(2**32, size=2, dtype=np.uint32)
        if earlier is not None and self.schedule.can_continue(earlier):
            self.record = earlier
        else:
            self.record = Record(self.ticks_per_step)
            tissue = job.scenario.seed(job.parameters, rng)
            self.hold(tissue._replace(divisions=Divisions.none() if job.outputs.track else None))

    @property
    def member(self) -> Member:
        assert self.record.tissue is not None
        return Member(self.record.tissue, self.job.parameters, self.job.scenario.walls, self._key)

    @property
    def is_done(self) -> bool:
        return self.record.step == self.schedule.stops[-1]

    @property
    def share_done(self) -> float:
        return (self.record.step + 1) / (self.schedule.stops[-1] + 1)

    def hold(self, tissue: Tissue) -> None:
        """Take the state off the device. It must be the one that was last observed."""
        self.record.tissue, self.record.divisions = tissue, tissue.divisions

    def next_stop(self, tick: int) -> tuple[int, int]:
        """The tick to advance to, and the occupied squares at which to stop sooner."""
        if self.record.zero_tick is None:
            steps = max(1, self._chunk_ticks // self.ticks_per_step)
            return tick + steps * self.ticks_per_step, self._start_squares
        step = self.schedule.stops[bisect_right(self.schedule.stops, self.record.step)]
        return min(self.record.zero_tick + step * self.ticks_per_step, tick + self._chunk_ticks), 0

    def observe(self, batch: Batch, index: int) -> None:
        """Record whatever is due at the tick that the batch has reached."""
        record, tick = self.record, batch.tick(index)
        if record.zero_tick is None:
            if batch.census(index)[1] < self._start_squares:
                self._check_burn_in(tick)
                return
            record.zero_tick = tick
        step = (tick - record.zero_tick) // self.ticks_per_step
        if step > record.step:
            self._measure(batch, index, step)
            record.step = step

    def _check_burn_in(self, tick: int) -> None:
        if tick > self.job.parameters.steps(MOST_BURN_IN_DAYS) * self.ticks_per_step:
            raise LimitError(
                f"The colony did not cover start_area within {MOST_BURN_IN_DAYS} days. "
                "Lower start_area or a0, or raise alpha, gamma_max or v_max."
            )

    def _measure(self, batch: Batch, index: int, step: int) -> None:
        record, schedule, parameters = self.record, self.schedule, self.job.parameters
        anchor = record.anchors.pop(step - schedule.lag, None)
        shift = speeds = None
        if anchor is not None or step in schedule.maps or step in schedule.tables or step in schedule.anchors:
            tissue = batch.tissue(index)
        if anchor is not None:
            shift = snapshot.displacement(tissue, anchor) * parameters.square_side
            speeds = np.sqrt(shift[0] ** 2 + shift[1] ** 2) / (
                schedule.lag * parameters.step_days * HOURS_PER_DAY
            )
        if step in schedule.series:
            areas, occupied = batch.census(index)
            if areas.size * SMALLEST_MEAN_SHARE > occupied:
                raise runaway_error(parameters, f"on day {step * parameters.step_days:g}")
            record.series[step] = snapshot.measure(areas, occupied * parameters.a_max, speeds)
            record.sizes[step] = snapshot.size_counts(areas, self.job.size_bins)
        if step in schedule.anchors:
            record.anchors[step] = np.stack([tissue.x, tissue.y])
        if step in schedule.maps:
            record.maps[step], record.corners[step] = snapshot.count_map(tissue)
        if step in schedule.tables:
            table = record.tables[step] = np.full((5, tissue.area.size), np.nan, np.float32)
            table[0], table[1] = tissue.x * parameters.square_side, tissue.y * parameters.square_side
            table[2] = tissue.area
            if shift is not None:
                table[3:] = shift
