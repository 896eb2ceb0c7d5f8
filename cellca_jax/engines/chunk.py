"""The step of both JAX engines: periods of ticks, for one replica, to be vmapped over a batch."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Generic, NamedTuple, Protocol, Self, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import checks, density
from cellca_jax.engines.bits import Stream
from cellca_jax.engines.context import Context, Tick, Turn
from cellca_jax.engines.discrete import SLOW_PERIOD, Rates
from cellca_jax.engines.traces import may_be_result
from cellca_jax.engines.window import Frame

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

# An accelerator's program runs a fixed number of periods, and the host calls it as often as a chunk
# needs. Short calls follow a tissue's size closely. But each call copies the state, which is all but
# the whole cost for a tiny tissue. Both lengths divide half a day, with the two ticks to get in phase.
_SHORT_CALL, _LONG_CALL = 3, 14
# Growth and the fates follow the middle tick of three, so that they are neither early nor late on
# average. A period therefore starts at the tick after that one.
FIRST_PHASE = SLOW_PERIOD // 2 + 1


class AnyState(Protocol):
    """What the states of all layouts have. They are NamedTuples of arrays."""

    @property
    def cells(self) -> Array: ...
    @property
    def dead(self) -> Array | None: ...
    @property
    def fault(self) -> Array | None: ...
    @property
    def log(self) -> Array | None: ...
    def _replace(self, *, fault: Array | None) -> Self: ...


State = TypeVar("State", bound=AnyState)


def dead_of(state: AnyState) -> Array | int:
    return 0 if state.dead is None else state.dead


def lines_of(state: AnyState) -> Array:
    return state.cells + dead_of(state)


class Setup(NamedTuple):
    """What stays the same for a replica."""

    frame: Frame
    key: Stream
    rates: Rates
    smoothing: density.Smoothing | None


class Stop(NamedTuple):
    """A `Goal` on the device."""

    tick: Array
    squares: Array
    zero: Array | None  # Only if a rule senses time. In a burn-in it lies ahead.


@may_be_result
class Moment(NamedTuple, Generic[State]):
    state: State
    tick: Array
    counts: Array | None = None  # int32[the outline's densities, rows, columns], when they were last taken.


class Course(NamedTuple):
    """One of the variants of the step that an accelerator's program holds."""

    extent: int
    burns_in: bool
    periods: int


def courses(engine: "JaxEngine[State]", context: Context, burns_in: bool) -> list[Course]:
    """The cheapest first. Counting squares at every tick is costly, so few variants do it."""
    extents = engine.extents(context)
    watching = sorted({extents[0], extents[len(extents) // 3], extents[-1]}) if burns_in else []
    tiny = engine.tiny_extent(context)
    return [
        Course(extent, watches, _LONG_CALL if extent <= tiny else _SHORT_CALL)
        for watches, offered in ((False, extents), (True, watching))
        for extent in offered
    ]


def choose_course(offered: list[Course], load: Callable[[int], Array], burns_in: Array) -> Array:
    """The first course with room for the load of its periods. The widest has room for all there can be."""
    widest = max(course.extent for course in offered)
    loads = {periods: jnp.minimum(load(periods), widest) for periods in sorted({c.periods for c in offered})}
    return jnp.argmax(jnp.stack([(c.extent >= loads[c.periods]) & (c.burns_in | ~burns_in) for c in offered]))


def calls_needed(offered: list[Course], ticks: int, load: float, burns_in: bool) -> int:
    """For a batch whose load stays below `load`. A member may sit out two ticks to get in phase."""
    fitting = (course for course in offered if course.extent >= load and course.burns_in == burns_in)
    return math.ceil((ticks + SLOW_PERIOD - 1) / (SLOW_PERIOD * next(fitting, offered[-1]).periods))


class _Stepper(NamedTuple, Generic[State]):
    engine: "JaxEngine[State]"
    context: Context
    setup: Setup
    stop: Stop
    burns_in: bool
    periods: int = 0  # Of a call on an accelerator.

    def is_covered(self, now: Moment[State]) -> Array:
        """Whether the burn-in ends at this tick."""
        may_end = (
            (self.stop.squares > 0)
            & (now.state.cells >= self.stop.squares)
            & (lax.rem(now.tick, self.setup.rates.ticks_per_step) == 0)
        )
        if self.context.accelerator:
            return may_end & (
                self.engine.occupied_within_extent(now.state, self.context) >= self.stop.squares
            )
        occupied = lax.cond(
            self.context.most(may_end) > 0, lambda: self.engine.occupied(now.state, self.context), lambda: 0
        )
        return may_end & (occupied >= self.stop.squares)

    def has_died_out(self, now: Moment[State]) -> Array:
        """That ends a burn-in too."""
        at_a_step = lax.rem(now.tick, self.setup.rates.ticks_per_step) == 0
        return (self.stop.squares > 0) & (now.state.cells == 0) & at_a_step

    def goes_on(self, now: Moment[State]) -> Array:
        going = (now.tick < self.stop.tick) & self.engine.is_whole(now.state, self.context)
        if now.state.fault is not None:
            going &= now.state.fault == 0
        if self.burns_in and self.context.outline.is_mortal:
            going &= ~self.has_died_out(now)
        if self.context.accelerator:
            going &= self.engine.work(now.state, self.setup, self.context, 0) <= self.context.extent
        return going & ~self.is_covered(now) if self.burns_in else going

    def inputs(self, number: Array, active: Array, stream: Stream, sensed: Array | None) -> Tick:
        rates, frame, border = self.setup.rates, self.setup.frame, self.engine.border
        return Tick(number, active, stream, rates, frame, self.context, border, self.stop.zero, sensed)

    def streams(self, number: Array) -> list[Stream]:
        """For migration, growth and the fates."""
        of_tick = self.context.keep(self.setup.key.fold(number))
        return [of_tick.fold(rule) for rule in range(3)]

    def sense(self, counts: Array | None) -> tuple[Array | None, Array | None]:
        """The density, and whether the window has room for a period."""
        context, (frame, _, _, smoothing) = self.context, self.setup
        if counts is None or smoothing is None:
            return None, None
        # Under vmap, each replica's margins are a gather.
        smooth = partial(density.sensed, counts, smoothing, frame, self.engine.border, context)
        sensed = context.in_lenient_kernel(smooth) if context.width == 1 else smooth()
        if context.shape.topology.is_closed:
            return sensed, None
        return sensed, context.in_one_kernel(lambda: ~density.is_near_edge(counts, context.shape))

    def recount(self, state: State, counts: Array | None, active: Array) -> Array | None:
        if counts is None:
            return None
        densities = self.context.outline.densities
        planes = [self.engine.cells_per_square(state, self.context, counted) for counted in densities]
        return jnp.where(active, jnp.stack(planes), counts)

    def check(self, state: State, tick: Tick) -> State:
        """Note a fault if any cell has a value that its rule does not allow."""
        context, engine, known = self.context, self.engine, state.fault
        if known is None or tick.rates.needs_checks is None:
            return state
        is_due = tick.active & tick.rates.needs_checks

        def search(_: Array, fault: Array) -> Array:
            return engine.fold_cells(
                state,
                context,
                lambda cells, fault: jnp.maximum(fault, checks.fault_among(cells, tick)),
                fault,
            )

        found = context.in_lenient_kernel(
            lambda: jnp.where(is_due, context.repeat(is_due, 1, search, known), known)
        )
        return state._replace(fault=found)

    def meet_fates(self, state: State, tick: Tick) -> State:
        """In several draws if stages, death and switching together are too fast for one."""
        if (draws := tick.rates.draws) is None:
            return self.engine.meet_fates(state, tick)

        def draw(number: Array, state: State) -> State:
            active, stream = self.context.in_one_kernel(
                lambda: (
                    tick.active & (number < draws) & self.engine.is_whole(state, self.context),
                    tick.stream.fold(number),
                )
            )
            return self.engine.meet_fates(state, tick._replace(active=active, stream=stream))

        return self.context.repeat(draws, self.context.draws, draw, state)

    def period(self, now: Moment[State]) -> tuple[Moment[State], Array]:
        """Three ticks of migration, then growth and the fates. It also tells if the replica got through.

        A replica joins in when its own clock reaches the loop's phase. So a whole batch shares its
        slow ticks, though each member's burn-in ended at a tick of its own.
        """
        sensed, has_margin = self.sense(now.counts)

        def migrate(
            turn: Array, carry: tuple[Moment[State], Array]
        ) -> tuple[Turn, tuple[Moment[State], Array]]:
            now, _ = carry

            def begin() -> tuple[Array, Stream, Turn]:
                following = self.context.keep(turn + 1)
                in_phase = lax.rem(now.tick, SLOW_PERIOD) == lax.rem(following + FIRST_PHASE - 1, SLOW_PERIOD)
                active = self.goes_on(now) & in_phase & (True if has_margin is None else has_margin)
                return active, self.streams(now.tick)[0], Turn.of(following, SLOW_PERIOD)

            active, stream, following = self.context.in_one_kernel(begin)
            state = self.engine.migrate(now.state, self.inputs(now.tick, active, stream, sensed))
            return following, (Moment(state, now.tick + active), active)

        start = now._replace(counts=None), jnp.bool_(False)
        (state, tick, _), active = self.context.repeat_counting(
            jnp.int32(SLOW_PERIOD), SLOW_PERIOD, migrate, start
        )
        _, for_growth, for_fates = self.context.in_one_kernel(lambda: self.streams(tick - 1))
        slow = self.inputs(tick - 1, active, for_growth, sensed)
        state = self.check(state, slow)
        if state.fault is not None:  # To wait for the check also spares XLA a copy of the cells.
            slow = slow._replace(active=active & (state.fault == 0))
        state = self.engine.grow(state, slow)
        state = self.meet_fates(state, slow._replace(stream=for_fates))
        return Moment(state, tick, self.recount(state, now.counts, active)), active

    def run(self, now: Moment[State]) -> Moment[State]:
        now = now._replace(state=self.engine.with_scratch(now.state, self.context))
        now, _ = self.context.until(
            lambda carry: carry[1],
            self.periods,
            lambda carry: self.period(carry[0]),
            (now, jnp.bool_(True)),
        )
        return now._replace(state=self.engine.without_scratch(now.state))


def advance(
    engine: "JaxEngine[State]", context: Context, burns_in: bool, now: Moment[State], setup: Setup, stop: Stop
) -> Moment[State]:
    """On a CPU, all the way to the stop. On an accelerator, one course's periods toward it."""
    if not context.accelerator:
        run = partial(_Stepper(engine, context, setup, stop, burns_in).run, now)
        return (
            run() if engine.scatters(now.state) or now.counts is not None else context.in_lenient_kernel(run)
        )

    def follow(course: Course, now: Moment[State]) -> Moment[State]:
        within = context._replace(extent=course.extent)
        return _Stepper(engine, within, setup, stop, course.burns_in, course.periods).run(now)

    offered, going = courses(engine, context, burns_in), now.tick < stop.tick
    chosen = choose_course(
        offered,
        lambda periods: context.most(engine.work(now.state, setup, context, periods) * going),
        context.most(going & (stop.squares > 0)) > 0,
    )
    return lax.switch(chosen, [partial(follow, course) for course in offered], now)
