"""The `sequential` engine: that algorithm, as batches of one."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices
from cellca_jax.core.window import Shape, region_of, round_up
from cellca_jax.model import stiffness
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.fields import ABOUT_SQUARES
from cellca_jax.model.maps import OLDEST_DENSITY_MINUTES
from cellca_jax.model.observables import Census, Motion, Survey
from cellca_jax.model.outline import Outline, first_word
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.protocol import Goal, Member
from cellca_jax.sequential import fields, occasions, packing
from cellca_jax.sequential.measuring import census_of, motion_of, survey_of
from cellca_jax.sequential.state import EDGE_REACHED, FAULT, GOES_ON, LIST_FULL, Totals, World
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
        for_maps = (
            math.ceil(top.dt / OLDEST_DENSITY_MINUTES)
            if behaviour.outline.maps or behaviour.outline.fields
            else 1
        )
        return max(
            for_maps,
            math.ceil(max(top.migration_rate, advancing, top.alpha, leaving, *further) * top.step_days),
        )

    def arrange(self, seeded: Tissue, behaviour: Behaviour) -> Tissue:
        return seeded

    def first_shape(self, member: Member, accelerator: bool) -> Shape:
        least = 128 if len(member.lattice.axes) == 2 else 32
        sides = member.first_window(
            lambda reach: round_up(2 * reach + least // 2, least, halves=True), lambda axis: axis.squares
        )
        # The log is as long as the list.
        rows = member.tissue.area.size if member.tissue.divisions is None else member.tissue.line_count
        return Shape(sides, round_up(2 * rows, 2**13), 0, member.lattice.topology).carrying(
            member.outline, member.lattice
        )

    def bytes_needed(self, shape: Shape) -> int:
        return 20 * shape.squares + 100 * shape.capacity + shape.bytes_carried(shape.capacity, 8)

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return (1,)


class SequentialBatch:
    def __init__(self, member: Member, shape: Shape) -> None:
        self._member, self._shape, self._larger = member, shape, shape
        self._tissue = packing.in_grains(member.tissue, member.behaviour.full_size)
        self.ticks = [member.tissue.tick]
        self.occupied: list[int] = []
        self.faults: dict[int, Fault] = {}
        self._values = member.behaviour.values(member.named)
        if member.outline.fields and member.tissue.fields is None:
            self._tissue = self._tissue._replace(
                fields=np.zeros((len(member.outline.fields), *member.lattice.frame.grid))
            )
        if member.awaits_start:
            self._set_fields("initial", 0)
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
        if tissue.fields is not None:
            self._around(world, values.size, outline, tissue.fields)
        world = world._replace(rng=rng.integers(2**64, size=1, dtype=np.uint64), totals=np.array(sums, float))
        names = tuple(one for one, _ in outline.formulas if first_word(one) not in ABOUT_SQUARES)
        occasions.values_of(outline, names, True)(world, float(days), names.index(name), values)
        if fault := packing.fault_of(world, outline):
            self.faults = {0: fault} | self.faults
        return values

    def _around(
        self, world: World, cells: int, outline: Outline, values: NDArray[np.floating]
    ) -> fields.Medium:
        """From now on, the cells of that world read these fields."""
        member = self._member
        return fields.Medium(world, cells, outline, member.lattice, member.parameters, values.astype(float))

    def _set_fields(self, start: str, days: float) -> None:
        tissue, outline = self._tissue, occasions.occasional(self._member.outline)
        if tissue.fields is not None and outline.named(start):
            around = self._around(self._world(tissue, outline)[0], tissue.area.size, outline, tissue.fields)
            values, fault = fields.with_formulas(start, around, days)
            self._tissue = tissue._replace(fields=values.reshape(tissue.fields.shape))
            self.faults = {0: fault} | self.faults if fault else self.faults

    def set_values(self, named: Mapping[int, Mapping[str, float]]) -> None:
        self._values = self._member.behaviour.values(named[0])

    def happen(self, event: int, days: Mapping[int, float]) -> None:
        self._set_fields(f"fields {event}", days[0])
        rng, member = self._generator(_FOR_STARTS + 1 + event), self._member
        self._tissue = occasions.after(
            event, self._tissue, member.outline, partial(self._ask, days[0], rng), rng
        )
        self.occupied = [self._world(self._tissue, member.outline)[1].occupied]

    def sums(self, days: Mapping[int, float]) -> Floats:
        ask = partial(self._ask, days[0], self._generator(_FOR_STARTS))
        return np.array([occasions.sums(self._tissue, self._member.outline, ask)])

    def _run(self, world: World, totals: Totals, goal: Goal) -> tuple[Tissue, Totals, int, Fault | None]:
        """The tissue has only its tick and its fields renewed. For those, the cells halt after each tick."""
        tissue, outline, run = self._tissue, self._member.outline, run_of(self._member.outline)
        key, (last, squares, zero_tick) = self._member.key.view(np.uint64)[0], map(int, goal)
        stride, first = last if tissue.fields is None else 1, tissue.tick
        while True:
            if tissue.fields is not None:
                self._around(world, totals.cells, outline, tissue.fields)
            stop = min(last, tissue.tick + stride), squares, zero_tick
            tick, totals, reason = run(world, key, tissue.tick, stop, totals, tissue.tick > first)
            if tissue.fields is None or tick == tissue.tick or reason != GOES_ON:
                return tissue._replace(tick=tick), totals, reason, packing.fault_of(world, outline)
            middle = 0 if squares else (tick - 0.5 - zero_tick) * world.shared.tick_days
            values, fault = fields.advanced(
                self._around(world, totals.cells, outline, tissue.fields), float(middle)
            )
            tissue = tissue._replace(tick=tick, fields=values.reshape(tissue.fields.shape))
            if fault:
                return tissue, totals, FAULT, fault

    def advance(self, goals: Sequence[Goal], shown: int = 0) -> list[int]:
        member, shape, before = self._member, self._shape, self._tissue
        region = region_of(shape, member.lattice, border=0)
        world, totals = self._world(before, member.outline)
        after, totals, reason, fault = self._run(world, totals, goals[0])
        if reason == LIST_FULL:
            self._larger = shape._replace(capacity=4 * shape.capacity)
        elif reason == EDGE_REACHED:
            self._larger = shape.widened(lambda side: side * 3 // 2)
        if reason in (LIST_FULL, EDGE_REACHED):
            return [0]
        self.faults = {0: fault} | self.faults if fault else self.faults
        self._tissue = packing.tissue_of(world, totals, after, member.outline, region)._replace(
            tick=after.tick
        )
        self.ticks, self.occupied = [after.tick], [totals.occupied]
        return []

    def larger_shape(self, member: int) -> Shape:
        return self._larger

    def enlarge(self, shape: Shape) -> None:
        self._shape = shape

    def census(self) -> Census:
        member = self._member
        return census_of(
            self._tissue,
            self.occupied[0] * member.behaviour.full_size,
            member.size_bins,
            member.outline.types,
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
