"""A chunk of periods, for one replica, to be vmapped over a batch."""

import math
from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import window
from cellca_jax.core.backend import Turn
from cellca_jax.core.bits import Stream
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.base import Held
from cellca_jax.core.rates import PERIOD
from cellca_jax.core.step import Moment, Step
from cellca_jax.runtime.backends import OnCpu, Tuned
from cellca_jax.runtime.jax_engine import JaxEngine

# An accelerator's program runs a fixed number of periods, and the host calls it as often as a chunk
# needs. Short calls follow a tissue's size closely. But each call copies the state, which is all but
# the whole cost for a tiny tissue. Both lengths divide half a day, with the two ticks to get in phase.
_SHORT_CALL, _LONG_CALL = 3, 14
# Growth and the fates follow the middle tick of three, so that they are neither early nor late on
# average. A period therefore starts at the tick after that one.
FIRST_PHASE = PERIOD // 2 + 1
_FREE_RIM = PERIOD + 1  # With so many squares free, no cell gets to the window's rim in a period.


class Stop(NamedTuple):
    """A `Goal` on the device."""

    tick: Array
    squares: Array
    zero: Array | None  # Only if a rule senses time. In a burn-in it lies ahead.


class Course(NamedTuple):
    """One of the variants of the step that an accelerator's program holds."""

    extent: int
    burns_in: bool
    periods: int


def courses(engine: JaxEngine[Held], context: Context, burns_in: bool) -> list[Course]:
    """The cheapest first. Counting squares at every tick is costly, so few variants do it."""
    extents = engine.extents(context, cast(Tuned, context.backend).width)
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
    return math.ceil((ticks + PERIOD - 1) / (PERIOD * next(fitting, offered[-1]).periods))


def is_near_edge(counts: Array | None, shape: window.Shape) -> Array:
    """Smoothing costs by the window, so that is kept small, and has to grow before a move is lost."""
    strips = [] if counts is None else window.rim_strips(counts, shape, _FREE_RIM)
    return jnp.stack([strip.max() for strip in strips]).max() > 0 if strips else jnp.bool_(False)


class _Running(NamedTuple, Generic[Held]):
    now: Moment[Held]
    sensed: Array | None  # The maps, if moves sense them.
    got_through: Array  # The last period.


class _Chunk(NamedTuple, Generic[Held]):
    engine: JaxEngine[Held]
    step: Step[Held]
    stop: Stop
    burns_in: bool
    periods: int = 0  # Of a call on an accelerator.

    def ends_burn_in(self, now: Moment[Held]) -> Array:
        """At a whole step, once it has covered its squares or has died out."""
        (state, tick, _), context, squares = now, self.step.context, self.stop.squares
        is_due = (squares > 0) & (lax.rem(tick, self.step.setup.rates.ticks_per_step) == 0)
        may_cover = is_due & (state.cells >= squares)
        if isinstance(context.backend, OnCpu):
            is_asked = context.backend.most(may_cover) > 0
            occupied = lax.cond(is_asked, lambda: self.step.layout.occupied(state), lambda: 0)
        else:
            occupied = self.engine.occupied_within_extent(state, context)
        covers = may_cover & (occupied >= squares)
        return covers | (is_due & (state.cells == 0)) if context.outline.is_mortal else covers

    def goes_on(self, now: Moment[Held]) -> Array:
        context = self.step.context
        going = (now.tick < self.stop.tick) & self.step.layout.is_whole(now.state, context)
        if now.state.fault is not None:
            going &= now.state.fault == 0
        if not isinstance(context.backend, OnCpu):
            going &= self.engine.work(now.state, self.step.setup, context, 0) <= context.extent
        return going & ~self.ends_burn_in(now) if self.burns_in else going

    def period(self, running: _Running[Held]) -> _Running[Held]:
        """A replica joins in when its own clock reaches the loop's phase.

        So a whole batch shares its slow ticks, though each member's burn-in ended at a tick of its own.
        """
        (before, sensed, _), step, backend = running, self.step, self.step.context.backend
        has_margin: Array | bool = True
        if before.counts is not None and step.context.shape.open_axes:
            has_margin = backend.together(lambda: ~is_near_edge(before.counts, step.context.shape))

        def migrate(
            turn: Array, carry: tuple[Moment[Held], Array]
        ) -> tuple[Turn, tuple[Moment[Held], Array]]:
            now, _ = carry

            def begin() -> tuple[Array, Stream, Turn]:
                following = backend.mark(turn + 1)
                in_phase = lax.rem(now.tick, PERIOD) == lax.rem(following + FIRST_PHASE - 1, PERIOD)
                active = self.goes_on(now) & in_phase & has_margin
                return active, step.streams(now.tick)[0], Turn.of(following, PERIOD)

            active, stream, following = backend.together(begin)
            state = step.migrate(now.state, now.tick, active, stream, sensed)
            return following, (Moment(state, now.tick + active), active)

        start = before._replace(counts=None), jnp.bool_(False)
        now, active = backend.repeat_counting(jnp.int32(PERIOD), PERIOD, migrate, start)
        return _Running(*step.live(now._replace(counts=before.counts), 1, active), active)

    def run(self, now: Moment[Held]) -> Moment[Held]:
        layout, context = self.step.layout, self.step.context
        now = now._replace(state=layout.with_scratch(now.state, context))
        start = _Running(now, self.step.maps_for_moves(now.counts), jnp.bool_(True))
        now = context.backend.until(lambda running: running.got_through, self.periods, self.period, start).now
        return now._replace(state=layout.without_scratch(now.state))


def advance(
    engine: JaxEngine[Held], context: Context, burns_in: bool, now: Moment[Held], setup: Setup, stop: Stop
) -> Moment[Held]:
    """On a CPU, all the way to the stop. On an accelerator, one course's periods toward it."""
    backend = cast(Tuned, context.backend)

    def follow(course: Course, now: Moment[Held]) -> Moment[Held]:
        step = Step(engine.layout(context), context._replace(extent=course.extent), setup, stop.zero)
        return _Chunk(engine, step, stop, course.burns_in, course.periods).run(now)

    if isinstance(backend, OnCpu):
        run = partial(follow, Course(0, burns_in, 0), now)
        return (
            run()
            if engine.scatters(now.state) or now.counts is not None
            else backend.together(run, lenient=True)
        )

    offered, going = courses(engine, context, burns_in), now.tick < stop.tick
    chosen = choose_course(
        offered,
        lambda periods: backend.most(engine.work(now.state, setup, context, periods) * going),
        backend.most(going & (stop.squares > 0)) > 0,
    )
    return lax.switch(chosen, [partial(follow, course) for course in offered], now)
