"""The plain way through the processes, for one replica. `System` checks what users give, and calls this."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from cellca_jax.arrays import Floats, Indices
from cellca_jax.core import census, checks, exact, maps, window
from cellca_jax.core.areas import FULL
from cellca_jax.core.backend import Plain, most
from cellca_jax.core.bits import Stream
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.base import Held, Layout, Listed, dead_of
from cellca_jax.core.listing import Listing
from cellca_jax.core.mesh import mesh_of
from cellca_jax.core.occasions import Occasion
from cellca_jax.core.rates import PERIOD, Pace, rates_of
from cellca_jax.core.state import BURNING_IN, Failure, State
from cellca_jax.core.step import Moment, Step, counts_of
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.jax_settings import own_settings
from cellca_jax.model import observables, timetable
from cellca_jax.model.forecast import MOST_BURN_IN_DAYS
from cellca_jax.model.formulas.tree import names_in
from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.model.observables import Closure, Motion, Snapshot, Surveyor
from cellca_jax.model.point import Point
from cellca_jax.model.rules import LARGEST_VALUE
from cellca_jax.model.tracing import Traced

_SLACK = 1e-6  # Of a range, for rounding.
Values = dict[str, Array]


def _holding(state: State, now: Moment[Held]) -> State:
    state = state._replace(population=now.state, fields=now.fields)
    return state if now.state.fault is None else state.failed(Failure.RULE, now.state.fault > 0)


@dataclass(frozen=True, eq=False)
class Stepper(Generic[Held]):
    layout: Layout[Held]
    context: Context
    pace: Pace
    traced: Traced

    @cached_property
    def lattice(self) -> Lattice:
        return self.traced.point.scenario.geometry(self.traced.point.parameters)

    @cached_property
    def _region(self) -> Region:
        return window.region_of(self.context.shape, self.lattice, self.layout.border)

    def before_seeding(self, key: Stream) -> State:
        model = self.traced.point.model
        changed = {name: jnp.float32(np.nan) for event in model.protocol for name in event.set}
        values = {name: jnp.float32(value) for name, value in self.traced.values.items()}
        fields = jnp.zeros((len(model.fields), math.prod(self.context.shape.frame))) if model.fields else None
        return self._given(State.before_seeding(key), values)._replace(set_values=changed, fields=fields)

    def _given(self, state: State, values: Values) -> State:
        """Only values are kept that some observable names, with an entry for each type."""
        model = self.traced.point.model
        read = {name for one in model.observables for name in names_in(model.tree(f"observable {one}"))}
        names = (name for name in self.traced.names if name.rpartition(".")[2] in read)
        return state._replace(last_values={name: jnp.float32(values.get(name, np.nan)) for name in names})

    def holds(self, state: State) -> bool:
        return bool(jax.tree.map(jnp.shape, state) == self._shapes)

    @cached_property
    def _shapes(self) -> State:
        def empty() -> State:
            nothing = jnp.zeros(1, jnp.int32)
            rows = Listing([nothing] * len(self.lattice.axes), nothing, {})
            return self.with_rows(self.before_seeding(Stream(jnp.uint32(0), jnp.uint32(0))), rows)

        with own_settings(x64=False):
            return cast(State, jax.tree.map(jnp.shape, jax.eval_shape(empty)))

    def is_like(self, other: "Stepper[Held]") -> bool:
        """Whether the other's cells mean the same here."""

        def essence(point: Point) -> list[object]:
            fixed = point.parameters.a_max, point.parameters.dt, point.parameters.neighbours
            types = [(kind.name, kind.parameters.stages) for kind in point.behaviour.kinds]
            return [point.scenario, fixed, types, [*point.model.variables], [*point.model.fields]]

        return essence(self.traced.point) == essence(other.traced.point)

    def _tied_to(self, *inputs: object) -> Context:
        tie = sum(leaf.ravel()[0] > 0 for leaf in jax.tree.leaves(inputs) if leaf.size)
        return self.context._replace(backend=Plain(most(jnp.asarray(tie) >= 0)))

    def _step(self, state: State, values: Values, context: Context) -> Step[Held]:
        outline, lattice, smoothing = context.outline, self.lattice, None
        table = self.traced.point.behaviour.values(state.in_force(values), jnp)
        rates = rates_of(table, outline, lattice, self.pace, True, jnp)
        if outline.ever_senses_maps:
            basis = lattice, self.traced.point.parameters, context.shape, context.border, context.passes
            smoothing = jax.tree.map(jnp.asarray, maps.smoothing_of(*basis))
        mesh = context.backend.tied(jax.tree.map(jnp.asarray, mesh_of(lattice))) if outline.fields else None
        setup = Setup(tuple(map(jnp.int32, lattice.frame.sides)), state.key, rates, smoothing, mesh)
        zero = jnp.where(state.zero == BURNING_IN, state.steps + 1, state.zero) * self.pace.ticks_per_step
        return Step(self.layout, context, setup, zero)

    def with_values_checked(self, state: State, values: Values) -> State:
        names = sorted(values)
        given = jnp.stack([values[name] for name in names])
        low, high = np.transpose([*map(self.traced.range_of, names)])
        is_wrong = ~((given >= low - _SLACK * abs(low)) & (given <= high + _SLACK * abs(high)))
        first = jnp.argmax(is_wrong)
        wrong = jnp.array([*map(self.traced.names.index, names)])[first], given[first]
        wrong = jax.tree.map(lambda new, old: jnp.where(state.failure == 0, new, old), wrong, state.wrong)
        return state._replace(wrong=wrong).failed(Failure.VALUE, is_wrong.any())

    def rows(self, state: State) -> Listing:
        held = cast(Held, state.population)
        square, _ = self.layout.located(held, jnp.arange(held.area.size), self.context, jnp)
        position = [*map(jnp.asarray, self._region.position_of(cast(Indices, square)))]
        since = [one.name for one in maps.SINCE_THE_COUNT]
        columns = {name: values.ravel() for name, values in held.columns.items() if name not in since}
        return Listing(position, held.area.ravel().astype(jnp.int32), columns)

    def _placed(self, state: State, rows: Listing) -> tuple[State, Array, Array]:
        """With each row's square in the window, and its area. A cell that cannot be there fails the state."""
        region, shape, is_cell = self._region, self.context.shape, rows.area > 0
        position, sides = jnp.array(rows.position), np.array(region.sides)[:, None]
        within = position - np.array(region.corner)[:, None]
        is_at_rim = ((within <= 0) | (within >= sides - 1))[np.array(shape.open_axes, int)].any(axis=0)
        square = jnp.asarray(region.flat(cast(Indices, position)))
        open_squares = jnp.asarray(self.lattice.is_open(*region.indices()) | np.zeros(region.grid, bool))
        is_open = ((within >= 0) & (within < sides)).all(axis=0) & open_squares.ravel()[square]
        square, area = jnp.where(is_open, square, 0), jnp.where(is_open, rows.area, 0)

        state = state.failed(Failure.EDGE_REACHED, (is_cell & is_at_rim).any())
        state = state.failed(Failure.PLACE, (is_cell & ~is_open).any())
        state = state.failed(Failure.OVERFULL, jnp.zeros(shape.squares).at[square].add(area).max() > FULL)
        return state, square, area

    def with_rows(self, state: State, rows: Listing) -> State:
        context = self._tied_to(state, rows)
        state, square, area = self._placed(state, rows)
        columns = {
            one.name: rows.columns.get(one.name, jnp.full(area.size, one.start, one.dtype))
            for one in context.outline.columns
        }
        listed = Listed(square, area.astype(jnp.uint16), columns)
        held = self.layout.filled(listed, self.lattice, context, jnp)
        if (before := state.population) is not None:  # The count of the dead starts anew.
            state = state._replace(dead_before=state.dead_before - dead_of(before))
            held = held._replace(fault=checks.worse(held.fault, before.fault))
        return self._mapped(
            state._replace(population=held).overflowed(self.layout.overflow(held, context)), context
        )

    def _mapped(self, state: State, context: Context) -> State:
        if context.outline.keeps_maps:
            context = context._replace(extent=0)
            counts = counts_of(self.layout, cast(Held, state.population), context)
            state = state._replace(maps=self._step(state, {}, context).kept_maps(counts))
        return context.backend.tied(state)

    def _all(self, values: Values) -> Values:
        """With those that cannot be traced."""
        return cast(Values, self.traced.point.behaviour.named) | values

    def _days(self, state: State) -> Array:
        return (state.steps - state.zero) / (1 / self.traced.point.parameters.step_days)

    def _occasion(self, state: State, values: Values, active: Array) -> tuple[Occasion[Held], Moment[Held]]:
        context = self._tied_to(state, values)._replace(extent=0)
        occasion = Occasion(
            self.layout, context, self._step(state, values, context).setup, self._days(state), active
        )
        return occasion, Moment(
            cast(Held, state.population), state.steps * self.pace.ticks_per_step, None, state.fields
        )

    def started(self, state: State, values: Values) -> State:
        """With the first values of the fields and the variables."""
        state, outline = self._given(state, values), self.context.outline
        if not (outline.named("start") or outline.named("initial")):
            return state
        occasion, now = self._occasion(state, values, state.failure == 0)
        return self._mapped(_holding(state, occasion.started(now)), occasion.context)

    def _is_due(self, event: int, state: State, values: Values) -> Array:
        (_, parameters, model), step = self.traced.point, state.steps - state.zero
        at = model.value_of(f"at {event}", values, jnp) / parameters.step_days
        if model.protocol[event].every is not None:
            every = jnp.maximum(model.value_of(f"every {event}", values, jnp) / parameters.step_days, 1)
            at = at + every * jnp.maximum(jnp.round((step - at) / every), 0)
        return (jnp.round(at) == step) & (step >= 0)

    def stepped(self, state: State, values: Values) -> State:
        after = self.advanced(state, values)
        return self.with_events(after, values, after.steps > state.steps)

    def _after(self, event: int, values: Values, active: Array, state: State) -> State:
        occasion, before = self._occasion(state, values, active)
        now = occasion.after(event, before)
        dead_before = state.dead_before + dead_of(now.state) - dead_of(before.state)
        after = self._mapped(_holding(state, now)._replace(dead_before=dead_before), occasion.context)
        return after._replace(maps=jax.tree.map(partial(jnp.where, active), after.maps, state.maps))

    def with_events(self, state: State, values: Values, is_new: Array | bool = True) -> State:
        """After those that are due at the step that it has just reached."""
        model = self.traced.point.model
        for event, parts in enumerate(model.protocol):
            state = state.failed(
                Failure.EVENT, ~(jnp.asarray(model.value_of(f"at {event}", self._all(values), jnp)) >= 0)
            )
            active = self._is_due(event, state, self._all(values)) & is_new & (state.failure == 0)
            wanted = timetable.set_by(model, event, self._all(state.in_force(values)), jnp)
            changes = {name: jnp.where(active, new, state.set_values[name]) for name, new in wanted.items()}
            state = state._replace(set_values=state.set_values | changes)
            for new in wanted.values():
                state = state.failed(Failure.EVENT, active & ~(jnp.abs(new) <= LARGEST_VALUE))
            if parts.changes_tissue:
                state = self._tied_to(state, values).backend.tied(state)
                state = lax.cond(
                    most(active), partial(self._after, event, values, active), lambda same: same, state
                )
        return state

    def advanced(self, state: State, values: Values, is_due: Array | bool = True) -> State:
        """By one step. After a failure nothing changes."""
        state = self.with_values_checked(state, values)
        tied, periods = self._tied_to(state, values), self.pace.ticks_per_step // PERIOD
        active = is_due & (state.failure == 0)
        # A value that has failed may be NaN, and must not become an index.
        values = {
            name: jnp.where(active, value, self.traced.range_of(name)[0]) for name, value in values.items()
        }

        def period(number: Array, state: State) -> State:
            held, first = cast(Held, state.population), (state.steps * periods + number) * PERIOD
            goes_on = active & (state.failure == 0)

            def work(context: Context) -> tuple[Held, Array | None]:
                step = self._step(state, values, context)
                return step.period(Moment(held, first, fields=state.fields), goes_on, state.maps)

            held, sensed = self.layout.within_extent(work, held, tied)
            step = self._step(state, values, tied._replace(extent=0))
            now = step.after_period(Moment(held, first + PERIOD, fields=state.fields), goes_on)
            return _holding(state._replace(maps=sensed).overflowed(self.layout.overflow(held, tied)), now)

        state = lax.fori_loop(0, periods, period, tied.backend.tied(state))
        return self._given(state._replace(steps=state.steps + active), values)

    def burnt_in(self, state: State, values: Values, squares: int) -> State:
        """Until it covers so many squares, or has died out."""
        last = self.traced.point.parameters.steps(MOST_BURN_IN_DAYS)

        def is_short(state: State) -> Array:
            held = cast(Held, state.population)
            return (state.failure == 0) & (held.cells > 0) & (self.layout.occupied(held) < squares)

        def step(now: tuple[State, Array]) -> tuple[State, Array]:
            state = self.advanced(now[0], values, now[1])
            state = state.failed(Failure.NO_START, is_short(state) & (state.steps >= last))
            return state, is_short(state)

        state = state._replace(zero=jnp.int32(BURNING_IN))
        start = self._tied_to(state, values).backend.tied((state, is_short(state)))
        state, _ = lax.while_loop(lambda now: most(now[1]), step, start)
        return state._replace(zero=state.steps, dead_before=jnp.int32(dead_of(state.population)))

    def _own_observables(self, state: State) -> dict[str, Floats]:
        point, values, sums = self.traced.point, state.last_values, cast(Floats, [])
        if self.context.outline.named("sum"):
            occasion, now = self._occasion(state, values, jnp.bool_(True))
            sums = exact.total_of(occasion.sums(now), jnp)
        known = self._all(state.in_force(values)) | {"time": self._days(state)}
        return observables.own_values(point.behaviour.model, sums, known, jnp)

    def fields(self, state: State) -> Values:
        if state.fields is None:
            return {}
        grid, is_open = self.lattice.frame.grid, (mesh_of(self.lattice).is_open > 0) & (state.failure == 0)
        values = jnp.where(is_open, state.fields, jnp.nan).reshape(-1, *grid)
        return dict(zip(self.context.outline.fields, values, strict=True))

    def with_fields(self, state: State, given: Values) -> State:
        names, grid, fields = self.context.outline.fields, self.lattice.frame.grid, state.fields
        for name, values in given.items():
            if fields is None or name not in names:
                raise unknown_name("field", name, names)
            if values.shape not in ((), grid):
                raise InputError(
                    f"{name} has the shape {values.shape}, and the frame {grid}. "
                    "Begin with system.fields(state)."
                )
            new = jnp.where(mesh_of(self.lattice).is_open > 0, values.ravel(), 0)
            fields = fields.at[names.index(name)].set(new)
            state = state.failed(Failure.FIELD, ~(abs(new) <= LARGEST_VALUE).all())
        return state._replace(fields=fields)

    def observed(self, state: State) -> dict[str, Array]:
        (scenario, parameters, _), held = self.traced.point, cast(Held, state.population)
        context, behaviour = self._tied_to(state)._replace(extent=0), self.traced.point.behaviour
        full_size, model = behaviour.full_size, behaviour.model
        bins, wound = observables.size_bins(full_size, full_size), scenario.wound(parameters)
        edges = jnp.asarray(census.edges_in_units(bins, full_size)[: len(bins)])
        sums = census.sums_of(self.layout, held, context, edges)
        found = census.census_of(sums, cast(Floats, self.layout.occupied(held)), full_size, len(bins), jnp)
        seen: dict[str, ArrayLike] = {observables.SIZES: found.sizes}
        closure = np.nan, np.nan
        if wound is not None:
            surveyor = Surveyor(self.lattice, wound, parameters.a_max)
            plane = jnp.asarray(census.survey_plane(self._region, wound))
            counted = census.survey(self.layout, context, held, plane)
            survey = census.read_survey(cast(Indices, counted), self._region, self.lattice)
            seen[observables.PROFILE], closure = surveyor.profile(survey), surveyor.closure(survey)
        found = found._replace(dead=found.dead - state.dead_before)
        now = Snapshot(
            found, Motion._make([np.nan] * 2), Closure._make(closure), self._own_observables(state)
        )
        for name, one in observables.untracked(
            model, self.traced.extremes()[0].behaviour.can_die, wound
        ).items():
            seen[name] = one.value(now)
        seen["burn_in"] = state.zero * parameters.step_days
        seen["time"] = (state.steps - state.zero) * parameters.step_days
        ok = state.failure == 0
        return {
            name: jnp.where(ok, jnp.asarray(value, jnp.float32), jnp.nan) for name, value in seen.items()
        } | {"ok": ok}
