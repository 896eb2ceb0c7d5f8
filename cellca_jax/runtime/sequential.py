"""The `sequential` engine: that algorithm, as batches of one."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats, Indices
from cellca_jax.core.window import Shape, region_of, round_up
from cellca_jax.model import stiffness
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.maps import OLDEST_DENSITY_MINUTES
from cellca_jax.model.observables import Census, Motion, Survey
from cellca_jax.model.outline import Outline
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.protocol import Goal, Member
from cellca_jax.sequential import occasions, packing
from cellca_jax.sequential.measuring import census_of, motion_of, survey_of
from cellca_jax.sequential.state import EDGE_REACHED, LIST_FULL, Totals, World
from cellca_jax.sequential.step import run_of

# An Euler step of death or switching errs by half its chance for each factor of e.
_MOST_CHANCE_TO_LEAVE = 0.01
_FOR_STARTS = 0  # The purposes of events follow.


class SequentialEngine:
    name = "sequential"
    chunk_ticks = 240

    def ticks_per_step(self, behaviour: Behaviour) -> int:
        top, advancing = behaviour.fastest, behaviour.most(lambda own: own.stages * own.gamma_max)
        fates, axes = (len(behaviour.outline.named(name)) for name in ("switch", "drift"))
        leaving = max(top.death_max, fates * top.switch_max) / _MOST_CHANCE_TO_LEAVE
        further = axes * top.drift_rate, behaviour.stiffest / stiffness.ACCURATE
        for_maps = math.ceil(top.dt / OLDEST_DENSITY_MINUTES) if behaviour.outline.maps else 1
        return max(
            for_maps,
            math.ceil(max(top.migration_rate, advancing, top.alpha, leaving, *further) * top.step_days),
        )

    def arrange(self, seeded: Tissue, a_max: float) -> Tissue:
        return seeded

    def first_shape(self, member: Member, accelerator: bool) -> Shape:
        sides = member.first_window(
            lambda reach: round_up(2 * reach + 64, 128, halves=True), lambda axis: axis.squares
        )
        # The log is as long as the list.
        rows = member.tissue.area.size if member.tissue.divisions is None else member.tissue.line_count
        return Shape(sides, round_up(2 * rows, 2**13), 0, member.lattice.topology)

    def bytes_needed(self, shape: Shape) -> int:
        return 14 * shape.squares + 100 * shape.capacity

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return (1,)


class SequentialBatch:
    def __init__(self, member: Member, shape: Shape) -> None:
        self._member, self._shape, self._larger = member, shape, shape
        self._tissue = packing.in_grains(member.tissue, member.parameters.a_max)
        self.ticks = [member.tissue.tick]
        self.occupied: list[int] = []
        self.faults: dict[int, Fault] = {}
        self._values = member.behaviour.values(member.named)
        if member.awaits_start:
            ask = partial(self._ask, 0, self._generator(_FOR_STARTS))
            self._tissue = occasions.started(self._tissue, member.outline, ask)

    def _world(self, tissue: Tissue, outline: Outline) -> tuple[World, Totals]:
        member, region = self._member, region_of(self._shape, self._member.lattice, border=0)
        sizes = region, self._shape.capacity, member.ticks_per_step
        return packing.world_of(tissue, member.behaviour, member.lattice, *sizes, self._values, outline)

    def _generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._member.key.tolist(), self._tissue.tick, purpose])

    def _ask(
        self, days: float, rng: np.random.Generator, tissue: Tissue, name: str, sums: list[float]
    ) -> Floats:
        outline, values = occasions.occasional(self._member.outline), np.zeros(tissue.area.size)
        world, _ = self._world(tissue._replace(divisions=None, fates=None), outline)
        world = world._replace(rng=rng.integers(2**64, size=1, dtype=np.uint64), totals=np.array(sums, float))
        occasions.values_of(outline)(world, float(days), [*dict(outline.formulas)].index(name), values)
        if fault := packing.fault_of(world, outline):
            self.faults = {0: fault} | self.faults
        return values

    def set_values(self, named: Mapping[int, Mapping[str, float]]) -> None:
        self._values = self._member.behaviour.values(named[0])

    def happen(self, event: int, days: Mapping[int, float]) -> None:
        rng, member = self._generator(_FOR_STARTS + 1 + event), self._member
        self._tissue = occasions.after(
            event, self._tissue, member.outline, partial(self._ask, days[0], rng), rng
        )
        self.occupied = [self._world(self._tissue, member.outline)[1].occupied]

    def sums(self, days: Mapping[int, float]) -> Floats:
        ask = partial(self._ask, days[0], self._generator(_FOR_STARTS))
        return np.array([occasions.sums(self._tissue, self._member.outline, ask)])

    def advance(self, goals: Sequence[Goal], shown: int = 0) -> list[int]:
        member, shape, before = self._member, self._shape, self._tissue
        region = region_of(shape, member.lattice, border=0)
        world, totals = self._world(before, member.outline)
        key, goal = member.key.view(np.uint64)[0], tuple(map(int, goals[0]))
        tick, totals, reason = run_of(member.outline)(world, key, before.tick, goal, totals)
        if reason == LIST_FULL:
            self._larger = shape._replace(capacity=4 * shape.capacity)
        elif reason == EDGE_REACHED:
            self._larger = shape.widened(lambda side: side * 3 // 2)
        if reason in (LIST_FULL, EDGE_REACHED):
            return [0]
        self.faults = {0: fault} if (fault := packing.fault_of(world, member.outline)) else {}
        self._tissue = packing.tissue_of(world, totals, before, member.outline, region)._replace(tick=tick)
        self.ticks, self.occupied = [tick], [totals.occupied]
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
        return [survey_of(self._tissue, self._member.lattice, self._member.wound)]

    def anchor(self, saved: Mapping[int, Indices] | None = None) -> "_Origins":
        positions = np.zeros((len(self._tissue.position), self._tissue.line_count), np.int32)
        positions[:, self._tissue.lines()] = self._tissue.position
        return _Origins(self, positions if saved is None else saved[0], self._member.parameters.square_side)

    def tissue(self, member: int) -> Tissue:
        return self._tissue

    held = tissue


class _Origins(NamedTuple):
    batch: SequentialBatch
    then: Indices
    square_side: float

    def positions(self, member: int) -> Indices:
        return self.then

    def motion(self, hours: Floats) -> Motion:
        return motion_of(
            self.batch.tissue(0).displacement(self.then).astype(float) * self.square_side, hours[0]
        )
