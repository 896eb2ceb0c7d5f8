"""A model's rules as the division equation takes them: differentiable shares over a grid of sizes."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.arrays import Floats
from cellca_jax.errors import InputError
from cellca_jax.model.definition import Model
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.tree import Tree, names_in
from cellca_jax.model.formulas.vocabulary import READINGS, Values
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import RULES
from cellca_jax.model.space import FLAT

_KNOWN_OF_A_CELL = ("area", "stage", "time")
_NEVER_FREE = ("a_max", "dt", "neighbours", "f_min", "reach")
# Stages are padded to one of these, so that a search over them compiles seldom.
_DEPTHS = (1, 4, 12, 32)


class Laws(NamedTuple):
    """The rules that act, and how many stages the state has room for."""

    rules: tuple[tuple[str, Tree], ...]
    depth: int

    @classmethod
    def of(cls, model: Model, parameters: Parameters, grows: bool) -> "Laws":
        if model.types:
            raise InputError("The division equation knows one type of cell. Give a model without types.")
        model.within(FLAT)
        if model.events:
            raise InputError(
                "The division equation knows no events. Give a model without, or fit the automaton."
            )
        # An even rate of death leaves the distribution's shape alone.
        acting = [
            "division",
            *["growth"] * grows,
            *["death"] * bool(parameters.death_max and model.sets("death")),
        ]
        for rule in acting:
            if set(names_in(model.tree(rule))) & {*READINGS, *model.variables, *model.fields} - set(
                _KNOWN_OF_A_CELL
            ):
                raise InputError(
                    f"The rule {rule} senses a cell's surroundings or its variables, and the division "
                    "equation knows only its area, its stage and the time. Write the rule with those, or fit "
                    "the automaton."
                )
        depth = next((depth for depth in _DEPTHS if depth >= parameters.stages), parameters.stages)
        return cls(tuple((rule, model.tree(rule)) for rule in acting), depth)

    @property
    def names(self) -> list[str]:
        """All that the rules read, their top rates first."""
        found = (name for rule, tree in self.rules for name in (RULES[rule].top_rate, *names_in(tree)))
        return list(dict.fromkeys(found))

    @property
    def fittable(self) -> list[str]:
        return [name for name in self.names if name not in (*READINGS, *_NEVER_FREE, "stages")]

    @property
    def grows(self) -> bool:
        return "growth" in dict(self.rules)

    @property
    def only_divides(self) -> bool:
        """At a rate that depends on size alone."""
        return len(self.rules) == self.depth == 1 and "time" not in self.names

    def share(self, rule: str, areas: Values, time: Values, values: Mapping[str, Values]) -> Array:
        """As [stage, node], and as the formula gives it."""
        known = {**values, "area": areas, "stage": np.arange(self.depth, dtype=float)[:, None], "time": time}
        found = evaluate(dict(self.rules)[rule], known.__getitem__, jnp)
        return jnp.broadcast_to(found, (self.depth, np.shape(areas)[0]))

    def rates(self, areas: Values, time: Values, values: Mapping[str, Values]) -> dict[str, Array]:
        """By rule, in 1/d. A share that is out of bounds is cut off, or the descent could not pass there."""
        return {
            rule: _within_bounds(self.share(rule, areas, time, values)) * values[RULES[rule].top_rate]
            for rule, _ in self.rules
        }


@jax.custom_jvp
def _within_bounds(share: Array) -> Array:
    return jnp.clip(jnp.nan_to_num(share), 0, 1)


@_within_bounds.defjvp
def _slope_within_bounds(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Where an exponential overflows on the way to 0 or 1, its slope comes out as NaN, and is 0."""
    (share,), (slope,) = primals, tangents
    return _within_bounds(share), jnp.where((share >= 0) & (share <= 1) & jnp.isfinite(slope), slope, 0)


def bounded(model: Model, laws: Laws, values: Mapping[str, float], days: float) -> tuple[Model, list[str]]:
    """The model with min and max around each rule that a run would stop at, and a warning for each."""
    areas: Floats = np.geomspace(values["a_max"] / 1000, values["a_max"], 400)
    rules, warnings = {}, []
    for rule, _ in laws.rules:
        stages = int(values["stages"])
        shares = np.array(
            [laws.share(rule, areas, time, values)[:stages] for time in np.linspace(0, days, 9)]
        )
        (least, most), formula = RULES[rule].allowed[:2], model.formula(rule)
        if np.isnan(shares).any():
            warnings.append(
                f"The rule {rule} is NaN for some sizes. The fit took 0 there, but a run would stop."
            )
        elif shares.min() < least or shares.max() > most:
            formula = f"max(0, {formula})" if shares.min() < least else formula
            rules[rule] = f"min(1, {formula})" if shares.max() > most else formula
            warnings.append(
                f"The rule {rule} goes from {shares.min():.3g} to {shares.max():.3g} over a run's sizes, "
                f"and a share lies from 0 to 1. It was fitted, and is saved, as {rules[rule]}."
            )
    return model.replace(rules), warnings
