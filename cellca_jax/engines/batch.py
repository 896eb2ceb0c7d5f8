"""The host's side of a JAX engine. It starts programs, and reads only what is asked of it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import checks, chunk, counted, density, discrete, lineage, reduction, window
from cellca_jax.engines.bits import Stream
from cellca_jax.engines.census import Census, Motion, Survey
from cellca_jax.engines.chunk import Moment, Setup, State, Stop
from cellca_jax.engines.compiler import ProgramKey
from cellca_jax.engines.context import REPLICA_AXIS, Context
from cellca_jax.engines.discrete import SLOW_PERIOD, Rates
from cellca_jax.engines.port import Port
from cellca_jax.engines.protocol import Fault, Goal, Member, Shape, round_up
from cellca_jax.engines.reduction import Tally
from cellca_jax.engines.window import Frame, region_of
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.geometry import Region, Topology, Wound
from cellca_jax.model.tissue import Tissue

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

Tree = TypeVar("Tree")
_NEVER = 2**30  # As the tick of time zero.
_LEAST_PASSES_ON_CPU = 4  # There, spare ones only widen a margin.


def over_replicas(function: Callable[..., Tree], width: int) -> Callable[..., Tree]:
    """Give every argument and result a leading axis of replicas."""

    def batched(*arguments: object) -> Tree:
        if width > 1:
            return jax.vmap(function, axis_name=REPLICA_AXIS)(*arguments)
        # vmap would turn each slice at a computed index into a gather, which a CPU does slowly.
        return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], arguments)))

    return batched


def _stacked(trees: Sequence[Tree], width: int) -> Tree:
    """Idle copies of the first fill the batch up to a width of the ladder."""
    if width == 1:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.array(leaves + leaves[:1] * (width - len(trees))), *trees)


@lru_cache(maxsize=8)
def _put_once(port: Port, behaviour: Behaviour, offer_rate: float, first: tuple[float, float]) -> Rates:
    """For replicas that run one by one. To put so many small arrays is much of what a short run costs."""
    return port.put(_stacked([discrete.rates_of(behaviour, offer_rate, first)], 1))


def _context(
    members: Sequence[Member], rates: Sequence[Rates], shape: Shape, width: int, port: Port
) -> Context:
    """Its bounds come from short ladders, so that most values share a program."""
    outline = members[0].outline
    draws = round_up(max(int(one.draws or 1) for one in rates), 1) if port.accelerator else 1
    least = 1 if port.accelerator else _LEAST_PASSES_ON_CPU
    passes = round_up(max(map(density.passes_needed, members)), least) if outline.densities else 0
    return Context(shape, width, port.accelerator, port.on_cpu, outline, draws, passes)


class JaxBatch(Generic[State]):
    def __init__(
        self, engine: "JaxEngine[State]", members: Sequence[Member], shape: Shape, width: int, port: Port
    ) -> None:
        self.engine, self.members, self.port = engine, members, port
        self.ticks = [member.tissue.tick for member in members]
        self.occupied: list[int] = []
        self.faults: dict[int, Fault] = {}
        rates = [discrete.rates_of(*self._basis(member)) for member in members]
        first = engine.travel_shape(members, shape) if port.accelerator else shape
        self.context = _context(members, rates, first, width, port)
        moments = [self._moment(member) for member in members]
        frames = [Frame._make(np.int32(axis.squares) for axis in member.geometry.axes) for member in members]
        setups = [
            Setup._make([frame, Stream(*member.key), own if width > 1 else None, None])
            for frame, member, own in zip(frames, members, rates, strict=True)
        ]
        edges = [reduction.edges_in_units(member.size_bins, member.parameters.a_max) for member in members]
        self.now: Moment[State] = port.put(_stacked(moments, width))
        self.setup = port.put(_stacked(setups, width))._replace(smoothing=self._smoothing(self.context))
        if width == 1:
            self.setup = self.setup._replace(rates=_put_once(port, *self._basis(members[0])))
        self._edges = port.put(_stacked(edges, width))
        self._a_max = np.array([member.parameters.a_max for member in members])
        # On a CPU the test for a burn-in's end is free, and discs then share the colony's program.
        self._burns_in = any(member.burns_in for member in members) or (
            not port.accelerator and shape.topology == Topology()
        )
        self._most_cells = max(member.tissue.area.size for member in members)
        self._fastest_division = max(float(own.candidate_chance * (own.draws or 1)) for own in rates)
        self._senses_time = self.context.outline.senses("time")
        self._tally: Tally | None = None
        self._shown: dict[int, State] = {}
        self._overflow: list[int] = []
        self._survey_planes: Array | None = None
        if first != shape:
            self.enlarge(shape)

    def _basis(self, member: Member) -> tuple[Behaviour, float, tuple[float, float]]:
        """All that a member's rates follow from."""
        behaviour, (x, y) = member.behaviour, member.geometry.axes
        return behaviour, self.engine.offer_rate(behaviour), (x.first, y.first)

    def _region(self, member: Member) -> Region:
        return region_of(self.context.shape, member.geometry, self.engine.border)

    def _moment(self, member: Member) -> Moment[State]:
        counts = counted.planes(member, self._region(member)) if self.context.outline.densities else None
        return Moment._make([self.engine.pack(member, self.context), np.int32(member.tissue.tick), counts])

    def _smoothing(self, context: Context) -> density.Smoothing | None:
        if not context.outline.densities:
            return None
        border = self.engine.border
        found = [density.smoothing_of(one.geometry, one.parameters, context, border) for one in self.members]
        return self.port.put(_stacked(found, context.width))

    def run(
        self,
        name: tuple[Hashable, ...],
        function: Callable[..., Tree],
        *arguments: object,
        donate: bool = False,
    ) -> Tree:
        """Start a function of one replica on the whole batch."""
        key = ProgramKey(name, self.engine.name, self.context)
        return self.port.run(key, over_replicas(function, self.context.width), *arguments, donate=donate)

    def _advance_on_cpu(self, stop: Stop) -> tuple[Moment[State], Tally, dict[int, State]]:
        def step(now: Moment[State], setup: Setup, stop: Stop) -> tuple[Moment[State], Array]:
            now = chunk.advance(self.engine, self.context, self._burns_in, now, setup, stop)
            return now, self.context.in_one_kernel(
                partial(reduction.progress, self.engine, self.context, now)
            )

        now, progress = self.run(("advance", self._burns_in), step, self.now, self.setup, stop)
        return now, Tally(progress, None), {}

    def _advance_on_accelerator(
        self, stop: Stop, shown: int
    ) -> tuple[Moment[State], Tally, dict[int, State]]:
        """All calls are started at once, and the host then waits for the tally alone."""
        engine, context, now = self.engine, self.context, self.now
        ticks = int(np.max(stop.tick[: len(self.ticks)] - np.array(self.ticks)))
        if ticks > 0:
            calls = self._calls_needed(ticks, bool(stop.squares.any()))
            step = partial(chunk.advance, engine, context, self._burns_in)
            now, stop = self.port.copy(now), self.port.put(stop)
            for _ in range(calls):
                now = self.run(("advance", self._burns_in), step, now, self.setup, stop, donate=True)

        def tally(now: Moment[State], edges: Array) -> Tally:
            return Tally(
                reduction.progress(engine, context, now), reduction.areas(engine, context, now.state, edges)
            )

        def observe(now: Moment[State], edges: Array, shown: Array) -> tuple[Tally, State]:
            row = jax.tree.map(lambda leaf: jax.lax.dynamic_index_in_dim(leaf, shown), now.state)
            return over_replicas(tally, context.width)(now, edges), row

        key = ProgramKey(("tally", self._edges.shape), engine.name, context)
        found, row = self.port.run(key, observe, now, self._edges, np.int32(shown))
        return now, found, {shown: row}

    def _calls_needed(self, ticks: int, burns_in: bool) -> int:
        """As if cells divided as fast as they can. Should that fall short, the next chunk makes up for it."""
        most_cells = self._most_cells * math.exp(min(self._fastest_division * ticks / SLOW_PERIOD, 100))
        offered = chunk.courses(self.engine, self.context, self._burns_in)
        return chunk.calls_needed(offered, ticks, most_cells, burns_in)

    def _stop(self, goals: Sequence[Goal]) -> Stop:
        columns = np.zeros((len(Goal._fields), self.context.width), np.int32)
        columns[:, : len(goals)] = np.transpose(goals)
        tick, squares, zero = columns
        zero[squares > 0] = _NEVER
        return Stop._make([tick, squares, zero if self._senses_time else None])

    def advance(self, goals: Sequence[Goal], shown: int = 0) -> list[int]:
        # The present state stays, to go back to after an overflow.
        stop = self._stop(goals)
        now, tally, rows = (
            self._advance_on_accelerator(stop, shown) if self.port.accelerator else self._advance_on_cpu(stop)
        )
        progress = self.port.get(tally.progress)[: len(self.members)].T.tolist()
        ticks, occupied, self._overflow, cells, *faults = progress
        outgrown = np.flatnonzero(self._overflow).tolist()
        if any(self.engine.loses_moves(self._overflow[member], self.context) for member in outgrown):
            return outgrown
        found = (checks.read_fault(packed) for column in faults for packed in column)
        self.faults = {member: fault for member, fault in enumerate(found) if fault}
        self.now, self._tally, self._shown, self.ticks, self.occupied = now, tally, rows, ticks, occupied
        self._most_cells = max(cells)
        return outgrown

    def larger_shape(self, member: int) -> Shape:
        return self.engine.larger_shape(self._overflow[member], self.context.shape)

    def enlarge(self, shape: Shape) -> None:
        old, new = self.context, self.context._replace(shape=shape)

        def enlarge(state: State, counts: Array | None, setup: Setup) -> tuple[State, Array | None]:
            wider = None if counts is None else jnp.pad(counts, [(0, 0), *window.margins(old.shape, shape)])
            return self.engine.enlarge(state, setup, old, new), wider

        # A lack of memory must show here, while the old state is still at hand.
        enlarged = self.run(("enlarge", shape), enlarge, self.now.state, self.now.counts, self.setup)
        (state, counts), smoothing = self.port.finish(enlarged), self._smoothing(new)
        self.now, self.setup = Moment(state, self.now.tick, counts), self.setup._replace(smoothing=smoothing)
        self.context, self._shown = new, {}
        self._survey_planes = None

    def census(self) -> Census:
        assert self._tally is not None
        reduced = self._tally.areas
        if reduced is None:
            reduce = partial(reduction.areas, self.engine, self.context)
            reduced = self.run(("areas", self._edges.shape), reduce, self.now.state, self._edges)
        areas = self.port.get(reduced)[: len(self.members)]
        bins = len(self.members[0].size_bins)
        return reduction.read_areas(areas, self.occupied, self._a_max, bins, self.context.outline)

    def survey(self) -> list[Survey]:
        regions = list(map(self._region, self.members))
        if self._survey_planes is None:
            wounds = (cast(Wound, member.wound) for member in self.members)
            planes = list(map(reduction.survey_plane, regions, wounds))
            self._survey_planes = cast(Array, self.port.put(_stacked(planes, self.context.width)))
        survey = partial(reduction.survey, self.engine, self.context)
        found = self.port.get(self.run(("survey",), survey, self.now.state, self._survey_planes))
        return [
            Survey(int(row[0]), row[1 - region.left :][: member.geometry.x.squares].copy())
            for row, region, member in zip(found, regions, self.members, strict=False)
        ]

    def anchor(self, saved: Mapping[int, NDArray[np.int32]] | None = None) -> "_Anchor[State]":
        if saved is None:
            return _Anchor(self, *self.run(("places",), self._places, self.now.state, self.setup))
        places = np.zeros((self.context.width, self.context.shape.log), np.int32)
        counts = np.zeros(self.context.width, np.int32)
        for member, (x, y) in saved.items():
            places[member, : x.size], counts[member] = lineage.place_of(x, y), x.size
        return _Anchor(self, *self.port.put(jax.tree.leaves([places, counts])))

    def _places(self, state: State, setup: Setup) -> tuple[Array, Array]:
        return self.engine.places(state, setup, self.context), chunk.lines_of(state)

    def tissue(self, member: int) -> Tissue:
        state, row = (self._shown[member], 0) if member in self._shown else (self.now.state, member)
        tissue = self.engine.unpack(
            state, lambda array: self.port.get(array)[row], self.members[member], self.context
        )
        return tissue._replace(tick=self.ticks[member])

    def held(self, member: int) -> Tissue:
        tissue = self.tissue(member)
        if self.now.counts is None:
            return tissue
        counts = self.port.get(self.now.counts)[member]
        return counted.kept_with(tissue, counts, self._region(self.members[member]))


class _Anchor(Generic[State]):
    def __init__(self, batch: JaxBatch[State], places: Array, counts: Array) -> None:
        self._batch, self._places, self._counts = batch, places, counts

    def positions(self, member: int) -> NDArray[np.int32]:
        get = self._batch.port.get
        return lineage.square_of(get(self._places)[member, : get(self._counts)[member]])

    def motion(self, hours: NDArray[np.float64]) -> Motion:
        batch, engine = self._batch, self._batch.engine

        def travel(state: State, setup: Setup, then: Array, count_then: Array) -> Array:
            places = engine.places(state, setup, batch.context)
            return lineage.travel(
                cast(Array, state.log), places, chunk.lines_of(state), then, count_then, batch.context
            )

        name = "travel", self._places.shape
        sums = batch.run(name, travel, batch.now.state, batch.setup, self._places, self._counts)
        rms, sd = lineage.read_travel(batch.port.get(sums)[: len(hours)], batch.census().cells)
        speed = np.array([member.parameters.square_side for member in batch.members]) / hours
        return Motion(rms * speed, sd * speed)
