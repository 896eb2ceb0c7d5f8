"""What happens between steps: the start of fields and variables, events, and the sums behind observables.

Their formulas are no part of the step, and sense the cells just as they are.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Generic

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.core import checks, exact, lineage, maps, sensing
from cellca_jax.core.context import CellView, Context, Setup, Tick
from cellca_jax.core.fields import readings, solver
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.processes import events, variables
from cellca_jax.core.step import Moment, checked, counts_of
from cellca_jax.model.columns import LINE, STAGE, TYPE

# The purposes of streams, beside those of ticks.
_FOR_STARTS, _FOR_EVENTS = np.int32(-3), np.int32(-4)


@dataclass(frozen=True)
class Occasion(Generic[Held]):
    layout: Layout[Held]
    context: Context
    setup: Setup
    days: Array  # Since time zero.
    active: Array

    def _tick(self, names: Collection[str], now: Moment[Held], purpose: np.int32) -> Tick:
        """For these formulas, with maps of their own."""
        context = maps.just_counted(self.context._replace(outline=self.context.outline.during(names)))
        sensed = maps.smoothed(counts_of(self.layout, now.state, context), self.setup, context)
        stream = self.setup.key.fold(purpose).fold(now.tick)
        given, planes = {"time": self.days}, readings.for_cells(now.fields, self.setup, context)
        return Tick(now.tick, 0, self.active, stream, self.setup, context, None, sensed, given, planes)

    def _counted(self, now: Moment[Held]) -> Moment[Held]:
        """The step's own maps have to know what has changed."""
        state, afresh = now.state, maps.afresh(self.context.outline)
        if afresh:
            state = self.layout.update(
                state, self.context, afresh, lambda cells: cells.changed(afresh, self.active)
            )
        if now.counts is None:
            return now._replace(state=state)
        counts = jnp.asarray(counts_of(self.layout, state, self.context))
        return now._replace(state=state, counts=jnp.where(self.active, counts, now.counts))

    def _checked(self, state: Held, tick: Tick) -> Held:
        return checked(self.layout, state, self.active, tick) if tick.outline.watched else state

    def _with_new_fields(self, start: str, now: Moment[Held]) -> Moment[Held]:
        """By the formulas whose names begin so. Each sees all fields as they were before."""
        if not (names := self.context.outline.named(start)):
            return now
        tick, fields, mesh = self._tick(names, now, _FOR_EVENTS), now.fields, self.setup.mesh
        assert fields is not None and mesh is not None
        around = readings.Surroundings(self.layout, now.state, fields, tick)
        for name in names:
            index, new = tick.outline.fields.index(name.split()[-1]), around.of_squares(name, {})
            fields = fields.at[index].set(jnp.where(self.active & (mesh.is_open > 0), new, fields[index]))
        fault = checks.worse(now.state.fault, solver.fault_among(fields, tick))
        return now._replace(state=now.state._replace(fault=fault), fields=fields)

    def started(self, now: Moment[Held]) -> Moment[Held]:
        """With the first value of each field, and then of each variable."""
        now = self._with_new_fields("initial", now)

        def start(name: str, tick: Tick, cells: CellView) -> CellView:
            first = variables.drawn("start", name, variables.SEEDED, cells, tick)
            return cells.changed({name: first}, self.active)

        for formula in self.context.outline.named("start"):
            name, tick = formula.split()[1], self._tick([formula], now, _FOR_STARTS)
            state = self.layout.update(now.state, self.context, [name], partial(start, name, tick))
            now = now._replace(state=state)
        return self._counted(now)

    def _removed(self, event: int, state: Held, tick: Tick) -> Held:
        leaves = partial(events.is_removed, event, tick=tick)

        def note(cells: CellView, log: Array) -> Array:
            return lineage.write(log, *lineage.removals(cells, cells.column(LINE), leaves(cells), tick))

        if state.log is not None:
            state = state._replace(log=self.layout.fold(state, self.context, note, state.log))
        return self.layout.remove(state, self.context, leaves)

    def after(self, event: int, now: Moment[Held]) -> Moment[Held]:
        """What the event does to fields and cells."""
        outline, now = self.context.outline, self._with_new_fields(f"fields {event}", now)

        def tick_of(names: list[str], now: Moment[Held]) -> Tick:
            tick = self._tick(names, now, _FOR_EVENTS)
            return tick._replace(stream=tick.stream.fold(event))

        if names := outline.named(f"remove {event}"):
            tick = tick_of(names, now)
            now = now._replace(state=self._removed(event, self._checked(now.state, tick), tick))
        if names := outline.named(f"become {event}"):
            tick, changing = (
                tick_of(names, now),
                [one.name for one in (TYPE, STAGE) if one in outline.columns],
            )
            state, change = self._checked(now.state, tick), partial(events.with_new_types, event, tick=tick)
            now = now._replace(
                state=self.layout.update(state, self.context, changing, change) if changing else state
            )
        return self._counted(now)

    def sums(self, now: Moment[Held]) -> Array:
        """The digits of each, for `exact.total_of`. A later one may name an earlier."""
        names, found = self.context.outline.named("sum"), []
        tick = self._tick(names, now, _FOR_EVENTS)
        for name in names:
            term = partial(sensing.value_of, name, tick=tick)
            found.append(exact.digits_of_sum(self.layout, now.state, self.context, term))
            tick = tick._replace(given={**tick.given, name: jnp.asarray(exact.total_of(found[-1], jnp))})
        return jnp.stack(found)
