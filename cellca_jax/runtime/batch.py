"""The host's side of a JAX engine. It starts programs, and reads only what is asked of it."""

import math
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.core import census, checks, exact, maps
from cellca_jax.core.bits import Stream
from cellca_jax.core.context import Context, Setup, Smoothing
from cellca_jax.core.fields.solver import TURNS_AT_ONCE
from cellca_jax.core.layouts.base import Held, lines_of
from cellca_jax.core.lineage import place_of, position_of
from cellca_jax.core.mesh import Mesh, mesh_of
from cellca_jax.core.occasions import Occasion
from cellca_jax.core.rates import PERIOD, Rates, pace_of, periods_per_renewal, rates_of
from cellca_jax.core.step import Moment
from cellca_jax.core.window import Shape, region_of, round_up
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.fields import MOST_TURNS, UNSETTLED
from cellca_jax.model.lattice import Lattice, Region, Topology, Wound
from cellca_jax.model.observables import Census, Motion, Survey
from cellca_jax.model.outline import first_word
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime import chunk, packing, tally, travel
from cellca_jax.runtime.backends import OnCpu, OnGpu
from cellca_jax.runtime.chunk import Stop
from cellca_jax.runtime.compiler import ProgramKey
from cellca_jax.runtime.jax_engine import JaxEngine, margins
from cellca_jax.runtime.port import Port
from cellca_jax.runtime.protocol import Goal, Member
from cellca_jax.runtime.tally import Tally

Tree = TypeVar("Tree")
_NEVER = 2**30  # As the tick of time zero.
_CELLS_PER_RARE_CANDIDATE = 60  # With the paper's rates, it is 61.
OUTLOOKS = (2, 4, 8, 16, 64)  # In periods.
_MOST_SQUARES_KEPT = 2**16
_LEAST_PASSES_ON_CPU = 4  # There, spare ones only widen a margin.
# On a CPU, to copy a state takes as long as a small tissue's chunk. So this much work may be done again.
_SECONDS_PER_COPY = 0.2


def over_replicas(function: Callable[..., Tree], width: int, vmaps: bool) -> Callable[..., Tree]:
    """Give every argument and result a leading axis of replicas."""

    def batched(*arguments: object) -> Tree:
        if width == 1:
            # vmap would turn each slice at a computed index into a gather, which a CPU does slowly.
            result = function(*jax.tree.map(lambda leaf: leaf[0], arguments))
            return jax.tree.map(lambda leaf: leaf[None], result)
        return jax.vmap(function)(*arguments) if vmaps else jax.lax.map(lambda own: function(*own), arguments)

    return batched


def _stacked(trees: Sequence[Tree], width: int) -> Tree:
    """Idle copies of the first fill the batch up to a width of the ladder."""
    if width == 1:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.array(leaves + leaves[:1] * (width - len(trees))), *trees)


@lru_cache(maxsize=64)
def _rates(
    peers: tuple[Behaviour, ...],
    lattice: Lattice,
    offers_each_direction: bool,
    ticks: int,
    spares_fields: bool,
) -> Rates:
    """Of the first. Candidates are thinned, so it is as exact with those of the fastest.

    An accelerator cannot skip the renewal of the fields, and so would gain nothing by sparing any.
    """
    paces = [pace_of(one, offers_each_direction, ticks) for one in peers]
    pace = max(paces, key=lambda one: one.draws)._replace(parts=min(one.parts for one in paces))
    if spares_fields and peers[0].outline.fields:
        pace = pace._replace(periods_per_renewal=min(periods_per_renewal(one, ticks) for one in peers))
    found = [rates_of(one.values(), one.outline, lattice, pace, one.needs_checks, np) for one in peers]
    return found[0]._replace(candidate_chance=max(one.candidate_chance for one in found))


@lru_cache(maxsize=16)
def _put_once(port: Port, make: Callable[..., Tree], *arguments: Hashable) -> Tree:
    """For replicas that run one by one. To put so many small arrays is much of what a short run costs."""
    return port.put(_stacked([make(*arguments)], 1))


def _context(
    members: Sequence[Member], rates: Sequence[Rates], shape: Shape, border: int, width: int, port: Port
) -> Context:
    """Its bounds come from short ladders, so that most values share a program."""
    outline, backend = members[0].outline, (OnGpu if port.accelerator else OnCpu)(width=width)
    draws = round_up(max(int(one.draws or 1) for one in rates), 1) if port.accelerator else 1
    context = Context(shape, outline, backend, border, draws=draws)
    if outline.ever_senses_maps:
        passes = max(maps.passes_needed(one.lattice, one.parameters) for one in members)
        context = context._replace(passes=round_up(passes, 1 if port.accelerator else _LEAST_PASSES_ON_CPU))
    is_rare = port.accelerator and max(one.candidate_chance for one in rates) * _CELLS_PER_RARE_CANDIDATE <= 1
    return context._replace(cells_per_candidate=_CELLS_PER_RARE_CANDIDATE) if is_rare else context


class _Kept(NamedTuple, Generic[Held]):
    """A state to go back to after an overflow, and the way on from there."""

    now: Moment[Held]
    ticks: list[int]
    most_cells: int
    until: float
    goals: list[Sequence[Goal]]


class JaxBatch(Generic[Held]):
    def __init__(
        self, engine: JaxEngine[Held], members: Sequence[Member], shape: Shape, width: int, port: Port
    ) -> None:
        self.engine, self.members, self.width, self.port = engine, members, width, port
        self.layout = layout = engine.on_gpu if port.accelerator else engine.on_cpu
        self.ticks = [member.tissue.tick for member in members]
        self.occupied: list[int] = []
        self.faults: dict[int, Fault] = {}
        bases = [
            (
                (one.behaviour, *one.peers),
                one.lattice,
                layout.offers_each_direction,
                one.ticks_per_step,
                not port.accelerator,
            )
            for one in members
        ]
        rates = [_rates(*basis) for basis in bases]
        first = engine.travel_shape(members, shape) if port.accelerator else shape
        self.context = _context(members, rates, first, layout.border, width, port)
        setups = [
            Setup._make([tuple(map(np.int32, one.lattice.frame.sides)), Stream(*one.key), own, None, None])
            for one, own in zip(members, rates if width > 1 else [None], strict=True)
        ]
        edges = [census.edges_in_units(member.size_bins, member.behaviour.full_size) for member in members]
        self.now = port.put(
            _stacked([packing.pack(layout, member, self.context) for member in members], width)
        )
        self.setup = port.put(_stacked(setups, width))._replace(
            smoothing=self._smoothing(self.context), mesh=self._mesh()
        )
        if width == 1:
            self.setup = self.setup._replace(rates=cast(Rates, _put_once(port, _rates, *bases[0])))
        self._edges = port.put(_stacked(edges, width))
        self._full_size = np.array([member.behaviour.full_size for member in members])
        # On a CPU the test for a burn-in's end is free, and discs then share the colony's program.
        self._burns_in = any(member.burns_in for member in members) or (
            not port.accelerator and shape.topology == Topology()
        )
        self._most_cells = max(member.tissue.area.size for member in members)
        self._fastest_division = max(float(own.candidate_chance * (own.draws or 1)) for own in rates)
        self._senses_time = self.context.outline.senses("time")
        self._kept: _Kept[Held] | None = None
        self._tally: Tally | None = None
        self._shown: dict[int, Held] = {}
        self._overflow: list[int] = []
        self._survey_planes: Array | None = None
        if first != shape:
            self.enlarge(shape)
        self._cells, self._removed = [0] * len(members), np.array([one.tissue.removed for one in members])
        self._named = [member.named for member in members]
        if any(self._named):
            self.set_values({})
        if fresh := {index: 0.0 for index, member in enumerate(members) if member.awaits_start}:
            self.now = self._on_occasion(("start",), Occasion.started, fresh, donate=True)

    def _region(self, member: Member) -> Region:
        return region_of(self.context.shape, member.lattice, self.layout.border)

    def _smoothing(self, context: Context) -> Smoothing | None:
        if not context.passes:
            return None
        sizes = context.shape, context.border, context.passes
        bases = [(one.lattice, one.parameters, *sizes) for one in self.members]
        if self.width == 1 and self.members[0].lattice.is_plane:  # Elsewhere it is too large to keep.
            return cast(Smoothing, _put_once(self.port, maps.smoothing_of, *bases[0]))
        return self.port.put(_stacked([maps.smoothing_of(*basis) for basis in bases], self.width))

    def _mesh(self) -> Mesh | None:
        if not self.context.outline.fields:
            return None
        if self.width == 1 and math.prod(self.context.shape.frame) <= _MOST_SQUARES_KEPT:
            return cast(Mesh, _put_once(self.port, mesh_of, self.members[0].lattice))
        return self.port.put(_stacked([mesh_of(one.lattice) for one in self.members], self.width))

    def run(
        self,
        name: tuple[Hashable, ...],
        function: Callable[..., Tree],
        *arguments: object,
        donate: bool = False,
    ) -> Tree:
        """Start a function of one replica on the whole batch."""
        key = ProgramKey(name, self.engine.name, self.context)
        return self.port.run(key, self._batched(function), *arguments, donate=donate)

    def _batched(self, function: Callable[..., Tree]) -> Callable[..., Tree]:
        return over_replicas(function, self.width, self.port.accelerator or self.engine.vmaps_on_cpu)

    def _advance_on_cpu(self, stop: Stop) -> tuple[Moment[Held], Tally, dict[int, Held]]:
        def step(now: Moment[Held], setup: Setup, stop: Stop) -> tuple[Moment[Held], Array]:
            now = chunk.advance(self.engine, self.context, self._burns_in, now, setup, stop)
            return now, self.context.backend.together(partial(tally.progress, self.engine, self.context, now))

        now, progress = self.run(("advance", self._burns_in), step, self.now, self.setup, stop, donate=True)
        return now, Tally(progress, None), {}

    def _course(self, now: Moment[Held], stop: Stop) -> tuple[int, int]:
        """The least extent that lasts for a while, and for how many periods it will."""

        def ahead(now: Moment[Held], setup: Setup, stop: Stop) -> Array:
            work = [self.engine.work(now.state, setup, self.context, periods) for periods in OUTLOOKS]
            return jnp.stack(work) * (now.tick < stop.tick)

        if len(extents := self.engine.extents(self.context, self.width)) == 1:
            return extents[0], OUTLOOKS[-1]
        key, batched = ProgramKey(("outlook",), self.engine.name, self.context), self._batched(ahead)
        work = self.port.get(
            self.port.run(key, lambda *given: batched(*given).max(axis=0), now, self.setup, stop)
        )
        work = np.minimum(work, extents[-1])
        extent = next(extent for extent in extents if extent >= work[0])
        return extent, OUTLOOKS[np.count_nonzero(work <= extent) - 1]

    def _advance_on_accelerator(
        self, stop: Stop, shown: int, turns: int
    ) -> tuple[Moment[Held], Tally, dict[int, Held]]:
        """A call is one period, in place. A member that outgrows the extent halts until the next outlook."""
        engine, context, now, ticks = self.engine, self.context, self.now, np.array(self.ticks)
        # A member may have to sit out two ticks, to get in phase.
        ahead = stop.tick[: len(ticks)] - ticks
        periods = -(-int(np.max((ahead + (ticks - chunk.FIRST_PHASE) % PERIOD) * (ahead > 0))) // PERIOD)
        is_watched, least = bool(stop.squares.any()), engine.extents(context, self.width)[0]
        if periods > 0:
            stop = self.port.put(stop)
        while periods > 0:
            extent, lasting = self._course(now, stop)
            # Counting squares at every tick is costly, but for the least extent less so than compiling.
            watches = is_watched or (self._burns_in and extent == least)
            step = partial(chunk.advance, engine, context._replace(extent=extent, turns=turns), watches)
            for _ in range(min(lasting, periods)):
                now = self.run(
                    ("advance", extent, watches, turns),
                    step,
                    now,
                    self.setup,
                    stop,
                    donate=True,
                )
            periods -= lasting

        def tally_of(now: Moment[Held], edges: Array) -> Tally:
            return Tally(
                tally.progress(engine, context, now), tally.sums(self.layout, context, now.state, edges)
            )

        def observe(now: Moment[Held], edges: Array, shown: Array) -> tuple[Tally, Held]:
            row = jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, shown), now.state)
            return self._batched(tally_of)(now, edges), row

        key = ProgramKey(("tally", self._edges.shape), engine.name, context)
        found, row = self.port.run(key, observe, now, self._edges, np.int32(shown))
        return now, found, {shown: row}

    def _stop(self, goals: Sequence[Goal]) -> Stop:
        columns = np.zeros((len(Goal._fields), self.width), np.int32)
        columns[:, : len(goals)] = np.transpose(goals)
        tick, squares, zero = columns
        zero[squares > 0] = _NEVER
        return Stop._make([tick, squares, zero if self._senses_time else None])

    def _sorted_for(self, goals: Sequence[Goal]) -> Sequence[Goal]:
        """Sort the members for which that is due. Each then goes no further than to its next sort."""
        periods = max(goal.tick - tick for goal, tick in zip(goals, self.ticks, strict=True)) / PERIOD
        # Twice as many as if all candidates divided.
        most_cells = 2 * self._most_cells * math.exp(min(self._fastest_division * periods, 100))
        if not (every := self.engine.sort_ticks(self.context, most_cells)):
            return goals
        is_due, shortened = np.zeros(self.width, bool), list(goals)
        for member, (goal, tick) in enumerate(zip(goals, self.ticks, strict=True)):
            if goal.tick > tick and not goal.squares:
                since = (tick - goal.zero_tick) % every
                is_due[member] = since == 0
                shortened[member] = Goal(min(goal.tick, tick + every - since), 0, goal.zero_tick)
        if is_due.any() and self.engine.sort_ticks(self.context, self._most_cells):
            sort = partial(self.engine.sorted, context=self.context)
            self.now = self.now._replace(state=self.run(("sort",), sort, self.now.state, is_due, donate=True))
        return shortened

    def _keep(self) -> _Kept[Held]:
        """Programs work in place."""
        if self._kept is None or time.monotonic() >= self._kept.until:
            until = time.monotonic() + _SECONDS_PER_COPY * (not self.port.accelerator)
            self._kept = _Kept(self.now, self.ticks, self._most_cells, until, [])
            self.now = self.port.copy(self.now)
        return self._kept

    def _go_back(self, kept: _Kept[Held], shown: int) -> None:
        overflow, self._kept = self._overflow, None
        self.now, self.ticks, self._most_cells = kept.now, kept.ticks, kept.most_cells
        for goals in kept.goals:
            self.advance(goals, shown)
        self._overflow = overflow

    def advance(self, goals: Sequence[Goal], shown: int = 0, turns: int = TURNS_AT_ONCE) -> list[int]:
        """An accelerator takes all `turns` of the fields' solver. If they are too few, it goes back."""
        kept = self._keep()
        stop = self._stop(self._sorted_for(goals))
        now, counted, rows = (
            self._advance_on_accelerator(stop, shown, turns)
            if self.port.accelerator
            else self._advance_on_cpu(stop)
        )
        progress = self.port.get(counted.progress)[: len(self.members)].T.tolist()
        ticks, occupied, self._overflow, cells, *faults = progress
        outgrown = np.flatnonzero(self._overflow).tolist()
        if any(self.engine.loses_moves(self._overflow[member], self.context) for member in outgrown):
            self._go_back(kept, shown)
            return outgrown
        found = (checks.read_fault(packed, self.context.outline) for column in faults for packed in column)
        new = {member: fault for member, fault in enumerate(found) if fault and member not in self.faults}
        is_unsettled = any(first_word(fault.formula) == UNSETTLED for fault in new.values())
        if is_unsettled and self.port.accelerator and turns < MOST_TURNS:
            self._go_back(kept, shown)
            return self.advance(goals, shown, 4 * turns)
        kept.goals.append(goals)
        self.faults |= new
        self.now, self._tally, self._shown, self.ticks, self.occupied = now, counted, rows, ticks, occupied
        self._cells, self._most_cells = cells, max(cells)
        return outgrown

    def _on_occasion(
        self,
        name: tuple[Hashable, ...],
        work: Callable[[Occasion[Held], Moment[Held]], Tree],
        days: Mapping[int, float],
        donate: bool = False,
    ) -> Tree:
        def of_one(now: Moment[Held], setup: Setup, days: Array) -> Tree:
            return work(Occasion(self.layout, self.context, setup, jnp.maximum(days, 0), days >= 0), now)

        each = np.array([days.get(member, -1) for member in range(self.width)], np.float32)
        return self.run(name, of_one, self.now, self.setup, each, donate=donate)

    def set_values(self, named: Mapping[int, Mapping[str, float]]) -> None:
        self._named = [named.get(index, before) for index, before in enumerate(self._named)]
        tables = [
            one.behaviour.values(own).astype(np.float32)
            for one, own in zip(self.members, self._named, strict=True)
        ]
        values = cast(Array, self.port.put(_stacked(tables, self.width)))
        self.setup, self._kept = self.setup._replace(rates=self.setup.rates._replace(values=values)), None

    def happen(self, event: int, days: Mapping[int, float]) -> None:
        self.now = self._on_occasion(
            ("event", event), lambda one, now: one.after(event, now), days, donate=True
        )
        before, self._kept = self._cells, None
        self.advance([Goal(tick) for tick in self.ticks])  # It goes nowhere, and takes the tally anew.
        self._removed += np.subtract(before, self._cells)

    def sums(self, days: Mapping[int, float]) -> Floats:
        digits = self.port.get(self._on_occasion(("own sums",), Occasion.sums, days))
        return exact.total_of(cast(Array, digits[: len(self.members)]), np)

    def larger_shape(self, member: int) -> Shape:
        return self.engine.larger_shape(self._overflow[member], self.context.shape)

    def enlarge(self, shape: Shape) -> None:
        old, new = self.context, self.context._replace(shape=shape)

        def enlarge(state: Held, counts: Array | None, setup: Setup) -> tuple[Held, Array | None]:
            wider = None if counts is None else jnp.pad(counts, [(0, 0), *margins(old.shape, shape)])
            return self.engine.enlarge(state, setup, old, new), wider

        # A lack of memory must show here, while the old state is still at hand.
        enlarged = self.run(("enlarge", shape), enlarge, self.now.state, self.now.counts, self.setup)
        (state, counts), smoothing = self.port.finish(enlarged), self._smoothing(new)
        self.now = self.now._replace(state=state, counts=counts)
        self.setup = self.setup._replace(smoothing=smoothing)
        self.context, self._shown = new, {}
        self._survey_planes = self._kept = None

    def census(self) -> Census:
        assert self._tally is not None
        reduced = self._tally.sums
        if reduced is None:
            reduce = partial(tally.sums, self.layout, self.context)
            reduced = self.run(("sums", self._edges.shape), reduce, self.now.state, self._edges)
        sums = tally.read_sums(self.port.get(reduced)[: len(self.members)], self.context.outline.types)
        sums = sums._replace(dead=sums.dead - self._removed[:, None])
        return census.census_of(
            sums, np.array(self.occupied), self._full_size, len(self.members[0].size_bins), np
        )

    def survey(self) -> list[Survey]:
        regions = list(map(self._region, self.members))
        if self._survey_planes is None:
            wounds = (cast(Wound, member.wound) for member in self.members)
            planes = list(map(census.survey_plane, regions, wounds))
            self._survey_planes = cast(Array, self.port.put(_stacked(planes, self.width)))
        survey = partial(census.survey, self.layout, self.context)
        found = self.port.get(self.run(("survey",), survey, self.now.state, self._survey_planes))
        return [*map(census.read_survey, found, regions, (one.lattice for one in self.members))]

    def anchor(self, saved: Mapping[int, NDArray[np.int32]] | None = None) -> "_Anchor[Held]":
        if saved is None:
            return _Anchor(self, *self.run(("places",), self._places, self.now.state, self.setup))
        places = np.zeros((self.width, self.context.shape.log), np.int32)
        counts = np.zeros(self.width, np.int32)
        for member, position in saved.items():
            counts[member] = position.shape[1]
            places[member, : counts[member]] = place_of([*position])
        return _Anchor(self, *self.port.put(jax.tree.leaves([places, counts])))

    def _places(self, state: Held, setup: Setup) -> tuple[Array, Array]:
        return travel.places_of_lines(self.layout, state, setup, self.context), lines_of(state)

    def tissue(self, member: int) -> Tissue:
        state, row = (self._shown[member], 0) if member in self._shown else (self.now.state, member)
        tissue = packing.unpack(
            self.layout, state, lambda array: self.port.get(array)[row], self.members[member], self.context
        )
        if self.now.fields is not None:
            fields = self.port.get(self.now.fields)[member].view(np.float32)
            tissue = tissue._replace(fields=fields.reshape(-1, *self.context.shape.frame[::-1]).copy())
        return tissue._replace(tick=self.ticks[member], removed=int(self._removed[member]))

    def held(self, member: int) -> Tissue:
        tissue = self.tissue(member)
        return packing.with_private(
            tissue, self.now, lambda array: self.port.get(array)[member], self._region(self.members[member])
        )


class _Anchor(Generic[Held]):
    def __init__(self, batch: JaxBatch[Held], places: Array, counts: Array) -> None:
        self._batch, self._places, self._counts = batch, places, counts

    def positions(self, member: int) -> NDArray[np.int32]:
        get = self._batch.port.get
        places = get(self._places)[member, : get(self._counts)[member]]
        return np.array(position_of(places, len(self._batch.context.shape.sides)))

    def motion(self, hours: NDArray[np.float64]) -> Motion:
        batch = self._batch

        def travelled(state: Held, setup: Setup, then: Array, count_then: Array) -> Array:
            places = travel.places_of_lines(batch.layout, state, setup, batch.context)
            return travel.travel(
                cast(Array, state.log), places, lines_of(state), then, count_then, batch.context
            )

        name = "travel", self._places.shape
        sums = batch.run(name, travelled, batch.now.state, batch.setup, self._places, self._counts)
        rms, sd = travel.read_travel(batch.port.get(sums)[: len(hours)], batch.census().cells)
        speed = np.array([member.parameters.square_side for member in batch.members]) / hours
        return Motion(rms * speed, sd * speed)
