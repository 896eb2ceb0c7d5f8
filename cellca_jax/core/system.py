"""`System`: the automaton as three pure functions."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from cellca_jax.core import listing, sizing
from cellca_jax.core.bits import Stream
from cellca_jax.core.layouts.base import Layout, Population
from cellca_jax.core.layouts.cells import CellsLayout
from cellca_jax.core.layouts.squares import SquaresLayout
from cellca_jax.core.reasons import reason_of
from cellca_jax.core.state import State
from cellca_jax.core.stepper import Stepper, Values
from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.jax_settings import own_settings
from cellca_jax.model.arguments import checked_model, checked_parameters, checked_scenario
from cellca_jax.model.definition import Model
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Scenario
from cellca_jax.model.tracing import Traced

Given = ParamSpec("Given")
Result = TypeVar("Result")
_LAYOUTS = {one.name: cast(Layout[Population], one) for one in (CellsLayout(), SquaresLayout())}
_NO_GRADIENT = (
    "A step has no gradient: cells are counted, so it would be 0 everywhere. "
    "The mean of an ensemble has one: use core.expected(system, times)."
)


def _compiled(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """In 32 bits, whatever the caller has set."""

    @jax.jit
    def call(*given: Given.args, **named: Given.kwargs) -> Result:
        with own_settings(x64=False):
            return function(*given, **named)

    return cast(Callable[Given, Result], call)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def without_gradient(message: str, value: Array) -> Array:
    return value


@without_gradient.defjvp
def _refuse_gradient(message: str, _values: tuple[Array], _changes: tuple[Array]) -> tuple[Array, Array]:
    raise InputError(message)


def _as_float(name: str, value: ArrayLike) -> Array:
    try:
        numbers = jnp.asarray(value).astype(jnp.float32)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {value!r:.40}. Give plain numbers, in the usual unit.") from None
    return without_gradient(_NO_GRADIENT, numbers)


def _as_floats(given: object, title: str) -> Values:
    if not isinstance(given, Mapping):
        raise InputError(f"{title} is no dict. Begin with system.{title}, and change what you need.")
    return {name: _as_float(name, value) for name, value in given.items()}


class System:
    """A scenario and a model, with buffers of a fixed size. Its methods are pure, and see one replica.

    Args:
        scenario: How the tissue starts, as for `simulate`.
        parameters: The values to begin with.
        model: Rules, constants, types, variables, fields, events and observables.
        days: For how long the buffers have room; by default the scenario's usual days.
        layout: "cells", a padded list of all cells, or "squares", a padded array per square.
        ranges: By name, the (low, high) that a value may take. By default a rate may lie from 0 to a quarter
            above its value, and any other value wherever it is valid.
        capacity: Room for so many cells: per replica for "cells", and per square for "squares".
        margin: How far cells may go beyond the start on an open side, in µm.
    """

    def __init__(
        self,
        scenario: Scenario | str,
        parameters: Parameters | Mapping[str, object] | None = None,
        model: Model | None = None,
        days: float | str | None = None,
        layout: str = "cells",
        *,
        ranges: Mapping[str, object] | None = None,
        capacity: int | None = None,
        margin: float | str | None = None,
    ) -> None:
        point = Point(
            checked_scenario(scenario), checked_parameters(parameters), checked_model(model)
        ).in_its_space()
        if not isinstance(layout, str) or layout not in _LAYOUTS:
            raise unknown_name("layout", layout, _LAYOUTS)
        self.days = to_number(point.scenario.default_days if days is None else days, "d", "days")
        self.layout, traced = layout, Traced(point, ranges)
        self._stepper = stepper = sizing.stepper_of(_LAYOUTS[layout], traced, self.days, capacity, margin)
        self._init, self._step = _compiled(self._first_state), _compiled(stepper.stepped)
        self._observe, self._with_cells = _compiled(stepper.observed), _compiled(self._changed)
        self._fields, self._with_fields = _compiled(stepper.fields), _compiled(stepper.with_fields)
        self._cells = _compiled(
            lambda state: listing.as_cells(stepper.rows(state), point.behaviour, stepper.lattice)
        )

    def __repr__(self) -> str:
        scenario = self._stepper.traced.point.scenario.name
        return f"System({scenario}, days={self.days:g}, layout={self.layout!r}, capacity={self.capacity})"

    @property
    def dt(self) -> float:
        """The days that a step takes: the parameter `dt`."""
        return self._stepper.traced.point.parameters.step_days

    @property
    def values(self) -> dict[str, float]:
        """The parameters and constants that may be traced. A type's own is called TYPE.name."""
        return dict(self._stepper.traced.values)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """What each of the values may be."""
        return dict(self._stepper.traced.ranges)

    @property
    def capacity(self) -> int:
        """As the argument, and rounded up."""
        return self._stepper.layout.room(self._stepper.context.shape)

    def _values(self, given: Mapping[str, ArrayLike] | None) -> Values:
        found = _as_floats({} if given is None else given, "values")
        self._stepper.traced.check(found)
        if several := [name for name, value in found.items() if value.ndim]:
            raise InputError(f"{several[0]} is an array, and a replica takes one number. Use jax.vmap.")
        return {name: jnp.float32(value) for name, value in self.values.items() if name not in found} | found

    def _own(self, state: State) -> State:
        if not isinstance(state, State):
            raise InputError("That is no state. Give what system.init or system.step returned.")
        if state.steps.ndim:
            raise InputError("This state holds several replicas. Call the method through jax.vmap.")
        if not self._stepper.holds(state):
            raise InputError(
                "This state is of another system. Bring it over with system.adopt(state, other)."
            )
        return state

    def _first_state(self, words: Array, values: Values) -> State:
        stepper, key, (scenario, parameters, _) = self._stepper, Stream(*words), self._stepper.traced.point
        rows = listing.seeded(
            scenario.sowing(parameters), stepper.traced.point.behaviour, key.fold(np.int32(-1))
        )
        state = stepper.with_values_checked(stepper.before_seeding(key), values)
        if (squares := scenario.start_squares(parameters)) <= 1:
            return stepper.with_events(stepper.started(stepper.with_rows(state, rows), values), values)
        # A few cells take long to spread, and do so far quicker in a short list.
        small = sizing.for_burn_in(stepper)
        state = small.burnt_in(small.started(small.with_rows(state, rows), values), values, squares)
        return stepper.with_events(self._taken(state, small), values)

    def _taken(self, state: State, source: Stepper[Population]) -> State:
        rows = source.rows(state)
        if (source.layout.name, self.layout) == ("squares", "cells"):
            rows = rows.shuffled(state.key.fold(np.int32(-2)))
        blank = self._stepper.before_seeding(state.key)
        last_values, set_values = (
            {name: theirs.get(name, value) for name, value in own.items()}
            for own, theirs in ((blank.last_values, state.last_values), (blank.set_values, state.set_values))
        )
        return self._stepper.with_rows(state._replace(last_values=last_values, set_values=set_values), rows)

    def _changed(self, state: State, cells: Values) -> State:
        rows, failures = listing.from_cells(
            cells, self._stepper.traced.point.behaviour, self._stepper.lattice, self._stepper.context.outline
        )
        for failure, where in failures.items():
            state = state.failed(failure, where)
        return self._stepper.with_rows(state, rows)

    def init(self, key: Array, values: Mapping[str, ArrayLike] | None = None) -> State:
        """The tissue at time zero, so a colony has had its burn-in. The key fixes all that follows."""
        try:
            words = jax.random.bits(key, (2,), jnp.uint32)
        except (TypeError, ValueError):
            raise InputError(
                "That is not one key. Give jax.random.key(seed), and use jax.vmap for many."
            ) from None
        return self._init(words, self._values(values))

    def step(self, state: State, values: Mapping[str, ArrayLike] | None = None) -> State:
        """The state `dt` days later, after any events then. Values that are left out are the system's."""
        return self._step(self._own(state), self._values(values))

    def observe(self, state: State) -> dict[str, Array]:
        """Arrays named as a result's variables, and `ok`. Once that is false, all others are NaN."""
        return _over_replicas(lambda state: self._observe(self._own(state)), state)

    def cells(self, state: State) -> dict[str, Array]:
        """Padded arrays: `alive`, `x` and `y` in µm, `area` in µm², and what else cells carry.

        In three dimensions they have `z` too, and `volume` in µm³ in place of `area`.
        """
        return _over_replicas(lambda state: self._cells(self._own(state)), state)

    def with_cells(self, state: State, cells: Mapping[str, ArrayLike]) -> State:
        """The state with these cells in place of its own. They are laid out as `cells` gives them."""
        return self._with_cells(self._own(state), _as_floats(cells, "cells"))

    def fields(self, state: State) -> dict[str, Array]:
        """By name, a value for each square between the edges, with x last. Obstacles have NaN."""
        return _over_replicas(lambda state: self._fields(self._own(state)), state)

    def with_fields(self, state: State, fields: Mapping[str, ArrayLike]) -> State:
        """The state with these values of some fields: each a number, or laid out as `fields` gives it."""
        return self._with_fields(self._own(state), _as_floats(fields, "fields"))

    def adopt(self, state: State, source: "System") -> State:
        """The state of another system, which may have other days, ranges, buffers and layout."""
        if not isinstance(source, System) or not self._stepper.is_like(source._stepper):
            raise InputError(
                "adopt takes the system that a state is of. Give both systems the same scenario, types, "
                "variables and fields, and the same a_max, dt, neighbours and stages."
            )
        take = _compiled(partial(self._taken, source=source._stepper))
        return _over_replicas(lambda state: take(source._own(state)), state)

    def reason(self, state: State) -> str:
        """Why `ok` is false, with the remedy; or "". Of several replicas it is the first that has failed."""
        return reason_of(state, self._stepper)


def traced_of(system: System) -> Traced:
    return system._stepper.traced


def _over_replicas(function: Callable[[State], Result], state: State) -> Result:
    for _ in range(state.steps.ndim if isinstance(state, State) else 0):
        function = jax.vmap(function)
    return function(state)
