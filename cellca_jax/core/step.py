"""The order of the processes: three ticks of migration, and then the slow ones for all three."""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import checks, exact, maps
from cellca_jax.core.bits import Stream
from cellca_jax.core.context import CellView, Context, Setup, Tick
from cellca_jax.core.fields import readings, solver
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.processes import variables
from cellca_jax.core.processes.fields import Planes
from cellca_jax.core.rates import PERIOD
from cellca_jax.model.maps import Map

_SPARE_EXTENT = 64
_Renewed = tuple[Array, Array, Planes]  # The fields, the fault, and what cells look up.


class Moment(NamedTuple, Generic[Held]):
    state: Held
    tick: Array
    counts: Array | None = None  # int32: for each of the outline's maps, when they were last taken.
    fields: Array | None = None  # float32[fields, the frame's squares]


class Lookups(NamedTuple):
    """What is kept from one period to the next, for cells to look up."""

    maps: Array | None
    fields: Planes


def counts_of(layout: Layout[Held], state: Held, context: Context) -> Array | None:
    """A variable's sums are floats, whose bits stand in place of the counts."""

    def plane(which: Map) -> Array:
        if not which.summed:
            return layout.cells_per_square(state, context, which.counted)
        sums = exact.per_square(layout, state, context, lambda cells: cells.column(which.summed))
        return lax.bitcast_convert_type(sums, jnp.int32)

    return jnp.stack([*map(plane, context.outline.maps)]) if context.outline.maps else None


def checked(layout: Layout[Held], state: Held, is_due: Array, tick: Tick) -> Held:
    """With a fault, if any cell has a value that a formula may not give."""
    backend, known = tick.context.backend, state.fault
    assert known is not None

    def worst(cells: CellView, fault: Array) -> Array:
        return jnp.maximum(fault, checks.fault_among(cells, tick))

    def search() -> Array:
        found = backend.repeat(
            is_due, 1, lambda _, fault: layout.fold(state, tick.context, worst, fault), known
        )
        return jnp.where(is_due, found, known)

    return state._replace(fault=backend.together(search, lenient=True))


@dataclass(frozen=True)
class Step(Generic[Held]):
    """The parts of a period. `period` joins them plainly, and `runtime.chunk` for speed."""

    layout: Layout[Held]
    context: Context
    setup: Setup
    zero: Array | None

    def streams(self, number: Array) -> list[Stream]:
        """For migration, growth and the fates."""
        of_tick = self.context.mark(self.setup.key.fold(number))
        return [of_tick.fold(process) for process in range(3)]

    def kept_maps(self, counts: Array | None) -> Array | None:
        return maps.smoothed(counts, self.setup, self.context) if self.context.outline.keeps_maps else None

    def sensed(self, kept_maps: Array | None, fields: Array | None) -> Lookups:
        return Lookups(kept_maps, readings.for_cells(fields, self.setup, self.context))

    def _tick(self, number: Array, span: int, active: Array, stream: Stream, sensed: Lookups) -> Tick:
        return Tick(
            number, span, active, stream, self.setup, self.context, self.zero, sensed.maps, {}, sensed.fields
        )

    def migrate(self, state: Held, number: Array, active: Array, stream: Stream, sensed: Lookups) -> Held:
        return self.layout.migrate(state, self._tick(number, 1, active, stream, sensed))

    def live(
        self, now: Moment[Held], ticks_ago: int, active: Array, kept: Lookups
    ) -> tuple[Moment[Held], Lookups]:
        """All but migration, for the period around an earlier tick."""
        state, fields, outline = now.state, now.fields, self.context.outline
        _, for_growth, for_fates = self.context.backend.together(lambda: self.streams(now.tick - ticks_ago))
        tick = self._tick(now.tick - ticks_ago, PERIOD, active, for_growth, kept)

        # Growth and the fates see the variables as they are in the middle of the period. So must `around`,
        # or a change that all cells share would be held back. That middle is guessed with the last maps.
        if outline.rates_sense_around:
            state = self._half_a_period_on(state, tick, is_first=True)
        counts = counts_of(self.layout, state, self.context)
        if counts is not None and now.counts is not None:
            counts = jnp.where(active, counts, now.counts)
        tick = tick._replace(maps=maps.smoothed(counts, self.setup, self.context))
        if not outline.rates_sense_around:
            state = self._half_a_period_on(state, tick, is_first=True)

        if fields is not None:
            state, fields, tick = self._with_fields_renewed(state, fields, tick)
        if tick.rates.needs_checks is not None:
            state = checked(self.layout, state, active & tick.rates.needs_checks, tick)
        if state.fault is not None:  # To wait for the check also spares XLA a copy of the cells.
            tick = tick._replace(active=active & (state.fault == 0))
        state = self.layout.grow(state, tick)
        state = self._meet_fates(state, tick._replace(stream=for_fates))
        state = self._half_a_period_on(state, tick, False, kept.maps if outline.rates_sense_around else None)
        return Moment(state, now.tick, counts, fields), Lookups(
            tick.maps if outline.keeps_maps else None, tick.fields
        )

    def period(self, now: Moment[Held], active: Array, kept_maps: Array | None) -> tuple[Held, Array | None]:
        """All but the renewal of the fields. It returns the kept maps, too."""
        first, sensed = now.tick, self.sensed(kept_maps, now.fields)

        def migrate(turn: Array, state: Held) -> Held:
            return self.migrate(state, first + turn, active, self.streams(first + turn)[0], sensed)

        state = self.layout.with_scratch(now.state, self.context)
        state = self.layout.without_scratch(
            lax.fori_loop(0, PERIOD, migrate, self.context.backend.tied(state))
        )
        now, sensed = self.live(Moment(state, first + PERIOD), PERIOD - 1, active, sensed)
        return now.state, sensed.maps

    def after_period(self, now: Moment[Held], active: Array) -> Moment[Held]:
        """With the fields renewed. That stands apart, or it would be compiled anew for each extent."""
        if now.fields is None:
            return now
        step, number = replace(self, context=maps.just_counted(self.context)), now.tick - (PERIOD - 1)
        densities = maps.smoothed(counts_of(self.layout, now.state, step.context), self.setup, step.context)
        tick = step._tick(number, PERIOD, active, self.streams(number)[1], step.sensed(densities, now.fields))
        state, fields, _ = step._with_fields_renewed(now.state, now.fields, tick)
        return now._replace(state=state, fields=fields)

    def _with_fields_renewed(self, state: Held, fields: Array, tick: Tick) -> tuple[Held, Array, Tick]:
        """Once in some periods they advance by all of those, in the middle one."""
        backend, periods = self.context.backend, tick.rates.periods_per_renewal
        assert periods is not None and state.fault is not None
        phase = lax.rem(lax.div(tick.number, PERIOD), periods)
        is_due = tick.active & (phase == (periods - 1) >> 1) & (state.fault == 0)
        due = tick._replace(active=is_due)
        if tick.zero is not None:
            middle = (tick.number - tick.zero) + 0.5 + PERIOD * ((periods - 1) / 2 - phase)
            due = due._replace(given={"time": jnp.maximum(middle, 0) * tick.rates.tick_days})

        def renew(_: Array, before: _Renewed) -> _Renewed:
            around = readings.Surroundings(self.layout, state, before[0], due._replace(fields=before[2]))
            after, fault = solver.advanced(before[0], around, periods * tick.days)
            return after, jnp.maximum(before[1], fault), readings.for_cells(after, self.setup, self.context)

        start = fields, state.fault, tick.fields
        fields, fault, planes = backend.together(
            lambda: backend.repeat(is_due, 1, renew, start), lenient=True
        )
        return state._replace(fault=fault), fields, tick._replace(fields=planes)

    def _half_a_period_on(
        self, state: Held, tick: Tick, is_first: bool, guessed_with: Array | None = None
    ) -> Held:
        """The first half goes with the count of the cells."""
        context, afresh = self.context, maps.afresh(tick.outline) if is_first else {}
        if not (names := [*afresh, *variables.changing(tick)]):
            return state
        if context.extent and not is_first:  # With room for the period's daughters.
            context = context._replace(extent=context.extent + context.extent // 4 + _SPARE_EXTENT)
        tick = tick._replace(stream=tick.stream.fold(is_first))
        if tick.zero is not None:
            middle = (
                (tick.number - tick.zero).astype(jnp.float32) + 0.5 + PERIOD * (-0.25 if is_first else 0.25)
            )
            tick = tick._replace(given={"time": jnp.maximum(middle, 0) * tick.rates.tick_days})

        def change(cells: CellView) -> CellView:
            changes = variables.advanced(
                cells.changed(afresh, tick.active), tick.days / 2, tick, guessed_with
            )
            return cells.changed({**afresh, **changes}, tick.active)

        return self.layout.update(state, context, names, change)

    def _meet_fates(self, state: Held, tick: Tick) -> Held:
        """In several draws if stages, death and switching together are too fast for one."""
        if (draws := tick.rates.draws) is None:
            return self.layout.meet_fates(state, tick)

        def draw(number: Array, state: Held) -> Held:
            active, stream = self.context.backend.together(
                lambda: (
                    tick.active & (number < draws) & self.layout.is_whole(state, self.context),
                    tick.stream.fold(number),
                )
            )
            return self.layout.meet_fates(state, tick._replace(active=active, stream=stream))

        return self.context.backend.repeat(draws, self.context.draws, draw, state)
