"""The step of both JAX engines: periods of ticks, for one replica, to be vmapped over a batch."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.bits import Stream
from cellca_jax.engines.context import Context, Tick
from cellca_jax.engines.discrete import SLOW_PERIOD, Rates
from cellca_jax.engines.traces import may_be_result
from cellca_jax.engines.window import Frame

if TYPE_CHECKING:
    from cellca_jax.engines.jax_engine import JaxEngine

# An accelerator's program runs a fixed number of periods, and the host calls it as often as a chunk
# needs. Short calls follow a tissue's size closely. But each call copies the state, which is all but
# the whole cost for a tiny tissue. Both lengths divide half a day, with the two ticks to get in phase.
_SHORT_CALL, _LONG_CALL = 3, 14
# Growth and division follow the middle tick of three, so that they are neither early nor late on
# average. A period therefore starts at the tick after that one.
FIRST_PHASE = SLOW_PERIOD // 2 + 1

State = TypeVar("State")


class Setup(NamedTuple):
    """What stays the same for a replica."""

    frame: Frame
    key: Stream
    rates: Rates


class Stop(NamedTuple):
    """Where a replica is to halt: at `tick`, or sooner once it covers `squares`, if that is not 0."""

    tick: Array
    squares: Array


@may_be_result
class Moment(NamedTuple, Generic[State]):
    state: State
    tick: Array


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
            & (self.engine.count(now.state) >= self.stop.squares)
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

    def goes_on(self, now: Moment[State]) -> Array:
        going = (now.tick < self.stop.tick) & self.engine.is_whole(now.state, self.context)
        if self.context.accelerator:
            going &= self.engine.work(now.state, self.setup, self.context, 0) <= self.context.extent
        return going & ~self.is_covered(now) if self.burns_in else going

    def inputs(self, number: Array, active: Array, stream: Stream) -> Tick:
        return Tick(number, active, stream, self.setup.rates, self.setup.frame, self.context)

    def streams(self, number: Array) -> list[Stream]:
        """For migration, growth and division."""
        of_tick = self.context.keep(self.setup.key.fold(number))
        return [of_tick.fold(rule) for rule in range(3)]

    def period(self, now: Moment[State]) -> tuple[Moment[State], Array]:
        """Three ticks of migration, then growth and division. It also tells if the replica got through.

        A replica joins in when its own clock reaches the loop's phase. So a whole batch shares its
        slow ticks, though each member's burn-in ended at a tick of its own.
        """

        def migrate(phase: Array, carry: tuple[Moment[State], Array]) -> tuple[Moment[State], Array]:
            now, _ = carry

            def begin() -> tuple[Array, Stream]:
                in_phase = lax.rem(now.tick, SLOW_PERIOD) == lax.rem(phase, SLOW_PERIOD)
                return self.goes_on(now) & in_phase, self.streams(now.tick)[0]

            active, stream = self.context.in_one_kernel(begin)
            state = self.engine.migrate(now.state, self.inputs(now.tick, active, stream))
            return Moment(state, now.tick + active), active

        (state, tick), active = lax.fori_loop(
            FIRST_PHASE, FIRST_PHASE + SLOW_PERIOD, migrate, (now, jnp.bool_(False))
        )
        _, for_growth, for_division = self.context.in_one_kernel(lambda: self.streams(tick - 1))
        state = self.engine.grow(state, self.inputs(tick - 1, active, for_growth))
        state = self.engine.divide(state, self.inputs(tick - 1, active, for_division))
        return Moment(state, tick), active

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
        return run() if engine.scatters(now.state) else context.in_one_kernel(run)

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
