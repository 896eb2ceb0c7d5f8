"""An implicit step of the fields, by conjugate gradients with a multigrid cycle in each turn.

Each turn takes the true remainder of the equation, so formulas that depend on fields need no further loop.
The solvers of JAX and Lineax run for an unknown number of turns, for which a GPU would have to wait.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import checks
from cellca_jax.core.context import Tick
from cellca_jax.core.fields.multigrid import Operator
from cellca_jax.core.fields.readings import Surroundings
from cellca_jax.core.layouts.base import Held
from cellca_jax.core.mesh import inflow, largest, links_of, total
from cellca_jax.core.processes import fields as process
from cellca_jax.core.processes.fields import Planes, Reaction
from cellca_jax.model import fields
from cellca_jax.model.fields import trial_name
from cellca_jax.model.rules import LARGEST_VALUE

TURNS_AT_ONCE = 12  # The examples need up to 10.


class _Guess(NamedTuple):
    value: Array
    direction: Array  # Of the last turn.
    response: Array  # The operator times that direction, over their product.


class _Solving(NamedTuple):
    guesses: dict[str, _Guess]
    excess: Array  # Of the last turn.
    turns: Array
    lacking: Array  # So many more small turns, until all have converged.


def _share(part: Array, whole: Array) -> Array:
    return jnp.where(whole == 0, 0, part / whole)


class _Equation(Generic[Held]):
    """One field's, for an implicit step over a share of so many days."""

    def __init__(self, field: str, around: Surroundings[Held], trials: Planes, days: Array) -> None:
        tick, mark = around.tick, around.tick.context.backend.share
        assert tick.setup.mesh is not None
        self.field, self._around, self._mesh, self._mark = field, around, tick.setup.mesh, mark
        self.before, self._conductance = trials[trial_name(field)], mark(process.conductance(field, around))
        self._levels = self._mesh.levels[: None if tick.outline.named(f"diffusion {field}") else 1]
        edges = around.at_walls(f"edge {field}") if tick.outline.named(f"edge {field}") else []
        self._from_walls = mark(2 * sum(edges, jnp.float32(0))) if edges else None
        self.first = self.reaction(trials)

        rate = self._rate(self.before, self.first)
        rate = mark(rate * _share(jnp.float32(1), largest(rate, mark)))
        decay = self._dot(rate, self._operator(self.first, jnp.float32(0)).times(rate)) / self._dot(
            rate, rate
        )
        self.share = mark(fields.implicit_share(decay * days, jnp))
        self._days = self.share * days

        at_zero = self.first.gain
        if field in tick.outline.depends_on(field, ("supply", "secretion")):
            at_zero = process.gain(field, around, {**trials, trial_name(field): 0 * self.before})
        self._floor = mark(jnp.where(self._is_negative(self.before, at_zero, *edges), -jnp.inf, 0))

    def _dot(self, first: Array, second: Array) -> Array:
        return total(self._mark(first * second), self._mark)

    def _is_negative(self, *planes: Array) -> Array:
        """In any open square."""
        is_below = reduce(jnp.logical_or, (plane < 0 for plane in planes))
        return largest(jnp.where(is_below, self._mesh.is_open, 0), self._mark) > 0

    def _where_open(self, values: Array) -> Array:
        return self._mark(jnp.where(self._mesh.is_open > 0, values, 0))

    def _bounded(self, value: Array) -> Array:
        """A field that nothing can make negative must not become so by rounding, or on the way."""
        return self._mark(jnp.where(value < self._floor, self._floor, value))

    def reaction(self, trials: Planes) -> Reaction:
        found = process.reaction(self.field, self._around, trials)
        return Reaction._make(self._where_open(part) if part.ndim else part for part in found)

    def _operator(self, reaction: Reaction, inertia: Array) -> Operator:
        shape = self._around.tick.context.shape
        own = self._where_open(inertia + jnp.maximum(reaction.steepness, 0))
        is_held = self._from_walls is not None
        return Operator(
            own, self._conductance, is_held, self._levels, shape.frame, shape.topology.edges, self._mark
        )

    def _rate(self, value: Array, reaction: Reaction, less: Array | float = 0) -> Array:
        shape, finest = self._around.tick.context.shape, self._mesh.levels[0]
        flow = inflow(value, finest, [*links_of(shape.frame, shape.topology.edges)], self._mark)
        if self._from_walls is not None:
            flow += self._from_walls - finest.walls * value
        return self._where_open(reaction.gain - reaction.loss * value + self._conductance * flow - less)

    def turn(self, guess: _Guess, reaction: Reaction) -> tuple[_Guess, Array]:
        """With its `excess`."""
        value, mark, operator = guess.value, self._mark, self._operator(reaction, 1 / self._days)
        remainder = self._rate(value, reaction, (value - self.before) * (1 / self._days))
        error = operator.roughly_solved(remainder)
        error = self._where_open(jnp.where((value <= self._floor) & (error < 0), 0, error))
        size = largest(error, mark)
        error = mark(error * _share(jnp.float32(1), size))  # Or products might leave the range of a float.
        direction = mark(error - self._dot(error, guess.response) * guess.direction)
        response = mark(operator.times(direction))
        per_curvature = mark(_share(jnp.float32(1), self._dot(direction, response)))
        value = self._bounded(value + mark(self._dot(remainder, direction) * per_curvature) * direction)
        excess = fields.excess(size, largest(value - self.before, mark), largest(value, mark), jnp)
        return _Guess(value, direction, mark(response * per_curvature)), excess

    def balanced(self, value: Array) -> Array:
        """With a sum that has changed by just the gain. What is lacking goes where the field has changed."""
        if not self._around.tick.outline.is_conserved(self.field):
            return value
        change = self._mark(value - self.before)
        lacking = total(self._where_open(self._days * self.first.gain - change), self._mark)
        return self._mark(
            value + abs(change) * self._mark(_share(lacking, total(self._mark(abs(change)), self._mark)))
        )

    def at_the_end(self, value: Array) -> Array:
        return self._bounded(value + (value - self.before) * (1 / self.share - 1))

    def fault(self, has_converged: Array) -> Array:
        outline = self._around.tick.outline
        is_negative = self._is_negative(self.first.loss, self._conductance)
        return jnp.maximum(
            checks.of_a_field(f"{fields.UNSETTLED} {self.field}", ~has_converged, outline),
            checks.of_a_field(f"{fields.NEGATIVE_LOSS} {self.field}", is_negative, outline),
        )


def _solved(equations: Mapping[str, _Equation[Held]], trials: Planes, tick: Tick) -> tuple[Planes, Array]:
    """The values of fields that may depend on each other, and whether they have converged."""
    backend, needed = tick.context.backend, fields.small_turns_needed(equations)

    def turn(before: _Solving) -> _Solving:
        guesses, excess = dict(before.guesses), jnp.float32(0)
        for name, equation in equations.items():
            reaction = equation.first
            if any(trial_name(other) in equations for other in tick.outline.depends_on(equation.field)):
                reaction = equation.reaction(
                    {**trials, **{other: one.value for other, one in guesses.items()}}
                )
            guesses[name], own = equation.turn(guesses[name], reaction)
            excess = jnp.where(own > excess, own, excess)
        lacking = jnp.where(fields.is_small(excess, before.excess, jnp), before.lacking - 1, needed)
        return backend.unless(~goes_on(before), before, _Solving(guesses, excess, before.turns + 1, lacking))

    def goes_on(now: _Solving) -> Array:
        return (now.lacking > 0) & (now.turns < fields.MOST_TURNS)

    def turns(now: _Solving) -> _Solving:
        """In two loops, so that one of a fixed length can skip many idle turns at once."""
        return backend.until(goes_on, TURNS_AT_ONCE, turn, now)

    first = {name: _Guess(trials[name], *[jnp.zeros_like(trials[name])] * 2) for name in equations}
    start = _Solving(first, jnp.float32(0), jnp.int32(0), needed * tick.active.astype(jnp.int32))
    end = backend.until(goes_on, tick.context.turns // TURNS_AT_ONCE, turns, start)
    return {name: equations[name].balanced(one.value) for name, one in end.guesses.items()}, end.lacking == 0


def fault_among(values: Array, tick: Tick) -> Array:
    """uint32: 0 if every field is a number within bounds."""
    sizes = {name: largest(own, tick.mark) for name, own in zip(tick.outline.fields, values, strict=True)}
    faults = (
        checks.of_a_field(f"{fields.NO_NUMBER} {name}", ~(size <= LARGEST_VALUE), tick.outline, size)
        for name, size in sizes.items()
    )
    return reduce(jnp.maximum, faults)


def advanced(values: Array, around: Surroundings[Held], days: Array) -> tuple[Array, Array]:
    """The fields after so many days, and any fault."""
    tick, faults = around.tick, []
    trials = {
        trial_name(field): tick.mark(own) for field, own in zip(tick.outline.fields, values, strict=True)
    }
    equations: dict[str, _Equation[Held]] = {}
    for group in tick.outline.field_groups:
        of_group = {trial_name(field): _Equation(field, around, trials, days) for field in group}
        solved, has_converged = _solved(of_group, trials, tick)
        trials, equations = {**trials, **solved}, equations | of_group
        faults += [one.fault(has_converged) for one in of_group.values()]
    after = tick.mark(jnp.stack([equations[name].at_the_end(value) for name, value in trials.items()]))
    fault = reduce(jnp.maximum, faults, fault_among(after, tick))
    return jnp.where(tick.active, after, values), jnp.where(tick.active, fault, 0)
