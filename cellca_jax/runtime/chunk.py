"""A chunk of periods, for one replica, to be vmapped over a batch."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import window
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.base import Held
from cellca_jax.core.rates import PERIOD
from cellca_jax.core.step import Lookups, Moment, Step
from cellca_jax.runtime.backends import OnCpu
from cellca_jax.runtime.jax_engine import JaxEngine

# Growth and the fates follow the middle tick of three, so that they are neither early nor late on
# average. A period therefore starts at the tick after that one.
FIRST_PHASE = PERIOD // 2 + 1
_FREE_RIM = PERIOD + 1  # With so many squares free, no cell gets to the window's rim in a period.


class Stop(NamedTuple):
    """A `Goal` on the device."""

    tick: Array
    squares: Array
    zero: Array | None  # Only if a rule senses time. In a burn-in it lies ahead.


def is_near_edge(presence: Array | None, shape: window.Shape) -> Array:
    """A window that is kept small has to grow before a move is lost."""
    strips = [] if presence is None else window.rim_strips(presence, shape, _FREE_RIM)
    return jnp.stack([strip.max() for strip in strips]).max() > 0 if strips else jnp.bool_(False)


class _Running(NamedTuple, Generic[Held]):
    now: Moment[Held]
    sensed: Lookups
    got_through: Array  # The last period.


class _Chunk(NamedTuple, Generic[Held]):
    engine: JaxEngine[Held]
    step: Step[Held]
    stop: Stop
    burns_in: bool

    def ends_burn_in(self, now: Moment[Held]) -> Array:
        """At a whole step, once it has covered its squares or has died out."""
        (state, tick, *_), context, squares = now, self.step.context, self.stop.squares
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
        if (
            step.context.shape.open_axes
            and (presence := self.engine.presence(before, step.context)) is not None
        ):
            has_margin = backend.together(lambda: ~is_near_edge(presence, step.context.shape))

        def migrate(turn: Array, carry: tuple[Moment[Held], Array]) -> tuple[Moment[Held], Array]:
            now, _ = carry
            in_phase = lax.rem(now.tick, PERIOD) == lax.rem(turn + FIRST_PHASE, PERIOD)
            active = backend.mark(self.goes_on(now) & in_phase & has_margin)
            state = step.migrate(now.state, now.tick, active, step.streams(now.tick)[0], sensed)
            return Moment(state, now.tick + active), active

        start = Moment(before.state, before.tick), jnp.bool_(False)
        now, active = backend.together(lambda: lax.fori_loop(0, PERIOD, migrate, start), lenient=True)
        return _Running(
            *step.live(before._replace(state=now.state, tick=now.tick), 1, active, sensed), active
        )

    def run(self, now: Moment[Held]) -> Moment[Held]:
        layout, context = self.step.layout, self.step.context
        now = now._replace(state=layout.with_scratch(now.state, context))
        start = _Running(now, self.step.sensed(self.step.kept_maps(now.counts), now.fields), jnp.bool_(True))
        now = context.backend.until(lambda running: running.got_through, 1, self.period, start).now
        return now._replace(state=layout.without_scratch(now.state))


def advance(
    engine: JaxEngine[Held], context: Context, burns_in: bool, now: Moment[Held], setup: Setup, stop: Stop
) -> Moment[Held]:
    """On a CPU, all the way to the stop. On an accelerator, one period toward it."""
    chunk = _Chunk(engine, Step(engine.layout(context), context, setup, stop.zero), stop, burns_in)
    if now.state.log is None and now.counts is None:  # Then no tick scatters.
        return context.backend.together(lambda: chunk.run(now), lenient=True)
    return chunk.run(now)
