"""The `sequential` engine: the paper's algorithm word for word, compiled by Numba.

It is the readable reference for the tests and the baseline of the benchmark.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines import counted
from cellca_jax.engines.census import Census, Motion, Survey, census_of, displacement, motion_of, survey_of
from cellca_jax.engines.protocol import Fault, Goal, Member, Shape, round_up
from cellca_jax.engines.sequential import packing, state
from cellca_jax.engines.sequential.step import run_of
from cellca_jax.engines.window import first_window, region_of
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.rules import RULES
from cellca_jax.model.smoothing import OLDEST_DENSITY_MINUTES
from cellca_jax.model.tissue import Tissue

# An Euler step of death or switching errs by half its chance for each factor of e.
_MOST_CHANCE_TO_LEAVE = 0.01


def _rows_in_use(tissue: Tissue) -> int:
    """Of the list, or of the log, which is as long."""
    return tissue.area.size if tissue.divisions is None else tissue.line_count


class SequentialEngine:
    name = "sequential"
    chunk_ticks = 240

    def ticks_per_step(self, behaviour: Behaviour) -> int:
        top, advancing = behaviour.fastest, behaviour.most(lambda own: own.stages * own.gamma_max)
        leaving = max(top.death_max, top.switch_max) / _MOST_CHANCE_TO_LEAVE
        for_density = math.ceil(top.dt / OLDEST_DENSITY_MINUTES) if behaviour.outline.densities else 1
        return max(
            for_density, math.ceil(max(top.migration_rate, advancing, top.alpha, leaving) * top.step_days)
        )

    def arrange(self, seeded: Tissue) -> Tissue:
        return seeded

    def first_shape(self, member: Member) -> Shape:
        sides = first_window(
            member, lambda reach: round_up(2 * reach + 64, 128, halves=True), lambda axis: axis.squares
        )
        return Shape(*sides, round_up(2 * _rows_in_use(member.tissue), 2**13), 0, member.geometry.topology)

    def bytes_needed(self, shape: Shape) -> int:
        return 14 * shape.squares + 100 * shape.capacity

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return (1,)

    def load(self, members: Sequence[Member], shape: Shape, width: int, port: object) -> "_Replica":
        (member,) = members
        return _Replica(member, shape, self.ticks_per_step(member.behaviour))


class _Replica:
    """A batch of one."""

    def __init__(self, member: Member, shape: Shape, ticks_per_step: int) -> None:
        grain = packing.grain_of(member.parameters.a_max)
        self._member = member._replace(
            tissue=member.tissue._replace(area=member.tissue.area // grain * grain)
        )
        self._shape, self._larger, self._ticks_per_step = shape, shape, ticks_per_step
        self._of_type, self._run = packing.of_type(member.behaviour, ticks_per_step), run_of(member.outline)
        self.ticks = [member.tissue.tick]
        self.occupied: list[int] = []
        self.faults: dict[int, Fault] = {}

    @property
    def _tissue(self) -> Tissue:
        return self._member.tissue

    def advance(self, goals: Sequence[Goal], shown: int = 0) -> list[int]:
        member, shape, fault = self._member, self._shape, np.full(len(Fault._fields), -1.0)
        region = region_of(shape, member.geometry, border=0)
        cells, sensing = packing.cells_of(member, region, shape.capacity), packing.sensing_of(member, region)
        grid, shared = (
            packing.grid_of(member, region, cells),
            packing.shared(member, region, self._ticks_per_step),
        )
        tally = state.Tally(member.tissue.area.size, member.tissue.dead, int(np.count_nonzero(grid.cells_in)))
        key, goal = member.key.view(np.uint64)[0], tuple(map(int, goals[0]))
        world = state.World(shared, self._of_type, cells, grid, fault)
        tick, tally, reason = self._run(world, sensing, key, member.tissue.tick, goal, tally)
        if reason in (state.LIST_FULL, state.EDGE_REACHED):
            wider, longer = (
                shape.widened(lambda side: side * 3 // 2),
                shape._replace(capacity=4 * shape.capacity),
            )
            self._larger = longer if reason == state.LIST_FULL else wider
            return [0]
        if reason == state.FAULT:
            self.faults = {0: Fault(list(RULES)[int(fault[0])], int(fault[1]), float(fault[2]))}
        tissue = packing.tissue_of(cells, tally, member, region)._replace(tick=tick)
        if member.outline.densities:
            tissue = counted.kept_with(tissue, sensing.counts, region)
        self._member, self.ticks, self.occupied = member._replace(tissue=tissue), [tick], [tally.occupied]
        return []

    def larger_shape(self, member: int) -> Shape:
        return self._larger

    def enlarge(self, shape: Shape) -> None:
        self._shape = shape

    def census(self) -> Census:
        member = self._member
        return census_of(
            self._tissue, self.occupied[0] * member.parameters.a_max, member.size_bins, member.outline.types
        )

    def survey(self) -> list[Survey]:
        assert self._member.wound is not None
        return [survey_of(self._tissue, self._member.geometry, self._member.wound)]

    def anchor(self, saved: Mapping[int, NDArray[np.int32]] | None = None) -> "_Anchor":
        positions = np.zeros((2, self._tissue.line_count), np.int32)
        positions[:, self._tissue.lines()] = self._tissue.x, self._tissue.y
        return _Anchor(self, positions if saved is None else saved[0], self._member.parameters.square_side)

    def tissue(self, member: int) -> Tissue:
        return self._tissue

    held = tissue


class _Anchor(NamedTuple):
    replica: _Replica
    then: NDArray[np.int32]
    square_side: float

    def positions(self, member: int) -> NDArray[np.int32]:
        return self.then

    def motion(self, hours: NDArray[np.float64]) -> Motion:
        shift = displacement(self.replica.tissue(0), self.then).astype(np.float64)
        return motion_of(shift * self.square_side, hours[0])
