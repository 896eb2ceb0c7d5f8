"""A model with its parameters: all that decides what a cell does, type by type."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.model import bounds, columns, stiffness
from cellca_jax.model.definition import PAPER, Model, listed
from cellca_jax.model.fields import common_name
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.ranges import Range
from cellca_jax.model.formulas.tree import names_in
from cellca_jax.model.formulas.vocabulary import IS_TYPE, Values
from cellca_jax.model.outline import Outline, first_word
from cellca_jax.model.outlining import outline_of
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE, RULES, Numbers
from cellca_jax.model.space import FLAT, Space
from cellca_jax.model.tissue import Tissue

_TOP_RATES = tuple(rule.top_rate for rule in RULES.values() if rule.top_rate)
_FURTHER = ("death_max", "switch_max", "stages", "persistence", "drift_max")


class Kind(NamedTuple):
    """A type with all its values. A model without types has one kind, with no name."""

    name: str | None
    share: float
    parameters: Parameters  # With a top rate of 0 for a switch or a drift that it does not have.
    values: dict[str, float]  # For formulas.


def _common(parameters: Parameters, model: Model) -> dict[str, float]:
    full = {model.space.full: model.space.full_size(parameters.a_max)}
    return {**parameters.model_dump(), **model.constants, **full}


def _kind(name: str | None, parameters: Parameters, model: Model) -> Kind:
    own, is_type = (
        model.cell_type(name) if name else None,
        {IS_TYPE + one: float(one == name) for one in model.types},
    )
    values = {**is_type, **_common(parameters, model), **(own.values if own else {})}
    rates = {field: values[field] for field in Parameters.model_fields}
    if own is None or own.becomes is None:
        rates["switch_max"] = 0.0
    if not model.sets("drift"):
        rates["drift_max"] = 0.0
    return Kind(name, own.share if own else 1.0, parameters.model_copy(update=rates), values)


class Behaviour:
    def __init__(self, parameters: Parameters, model: Model, space: Space) -> None:
        self.parameters, self.model, self.space = parameters.within(space), model.within(space), space
        self.kinds = [_kind(name, self.parameters, self.model) for name in model.types or [None]]
        self.full_size = space.full_size(parameters.a_max)

    def most(self, value: Callable[[Parameters], float]) -> float:
        """Over the types."""
        return max(value(kind.parameters) for kind in self.kinds)

    @cached_property
    def fastest(self) -> Parameters:
        """With each top rate at its highest among the types."""
        tops = {name: max(getattr(kind.parameters, name) for kind in self.kinds) for name in _TOP_RATES}
        return self.parameters.model_copy(update=tops)

    @property
    def can_die(self) -> bool:
        """With a rule of its own, a top rate of 0 shares its program with all others."""
        return self.fastest.death_max > 0 or self.model.sets("death")

    @cached_property
    def outline(self) -> Outline:
        has_stages, persists = (
            self.most(lambda own: own.stages) > 1,
            self.most(lambda own: own.persistence) > 0,
        )
        return outline_of(self.model, self.parameters.a_max, has_stages, persists, self.can_die)

    @cached_property
    def named(self) -> dict[str, float]:
        """The parameters, the constants, and each type's own as TYPE.name."""
        types = {name: self.model.cell_type(name).values for name in self.model.types}
        own = {f"{owner}.{name}": value for owner, values in types.items() for name, value in values.items()}
        return _common(self.parameters, self.model) | own

    def values(self, named: Mapping[str, Values] = {}, xp: ModuleType = np) -> Floats:
        """A row for each type, with the outline's values. Those in a mapping like `named` come first."""

        def value(kind: Kind, name: str) -> Values:
            if (plain := name.removeprefix(common_name(""))) != name:
                return named.get(plain, self.named[plain])
            return named.get(f"{kind.name}.{name}", named.get(name, kind.values[name]))

        rows = [[value(kind, name) for name in self.outline.values] for kind in self.kinds]
        return cast(Floats, xp.array(rows, float if xp is np else np.float32))

    @cached_property
    def timing(self) -> list[tuple[float, float | None]]:
        """For each event, `at` and `every` in days."""

        def days(key: str) -> float:
            return float(cast(float, self.model.value_of(key, self.named, np)))

        return [
            (days(f"at {index}"), None if event.every is None else days(f"every {index}"))
            for index, event in enumerate(self.model.protocol)
        ]

    @cached_property
    def _spans(self) -> dict[str, Range]:
        """All that events may make of the constants that they change, for any type."""
        sets = [(index, name) for index, event in enumerate(self.model.protocol) for name in event.set]
        found = {name.rpartition(".")[2]: list[float]() for _, name in sets}
        for index, name in sets:
            (owner, _, field), key = name.rpartition("."), f"set {index} {name}"
            found[field] += [kind.values[field] for kind in self.kinds]
            if found.keys().isdisjoint(names_in(self.model.tree(key))):
                found[field].append(float(cast(float, self.model.value_of(key, self.named, np, owner))))
            else:
                found[field] += ALLOWED["value"][:2]
        return {name: Range(min(values), max(values)) for name, values in found.items()}

    def range_of(self, formula: str, type: int) -> Range:
        return bounds.range_with(self.outline.of(formula)[type], self.kinds[type].values, self._spans)

    @cached_property
    def needs_checks(self) -> bool:
        """False if, with these values, no formula of the step can leave its bounds."""
        return bool(self.outline.variables) or not all(
            bounds.within(first_word(name), self.range_of(name, index))
            for name in self.outline.watched
            for index in range(len(self.kinds))
        )

    @cached_property
    def stiffness(self) -> dict[str, float]:
        """By variable, in 1/d, as far as it is known beforehand. What exceeds that is found by the checks."""
        most = stiffness.MOST_PARTS * stiffness.ACCURATE / self.parameters.step_days / 2

        def known(name: str, index: int) -> float:
            tree = self.outline.of(name)[index]
            low, high, _ = self.range_of(name, index)
            # The bound of a density lies far above any real one.
            if high <= most and "density" not in map(first_word, names_in(tree)):
                return high
            at_first = bounds.range_with(tree, self.kinds[index].values).low
            return min(max(value for value in (0, low, at_first) if not math.isnan(value)), LARGEST_VALUE)

        return {
            name.split()[1]: max(known(name, index) for index in range(len(self.kinds)))
            for name in self.outline.named("stiffness")
        }

    @property
    def stiffest(self) -> float:
        return max(self.stiffness.values(), default=0)

    def _further_parameters(self) -> dict[str, float]:
        """Those beyond the paper's that have a part in this model."""
        given, defaults = self.parameters.model_dump(), Parameters().model_dump()
        found = {name: given[name] for name in _FURTHER if given[name] != defaults[name]}
        return found | ({"reach": self.parameters.reach} if self.outline.maps else {})

    @property
    def is_the_papers(self) -> bool:
        return self.model == PAPER and not self._further_parameters()

    def summary(self) -> list[str]:
        """The rules, line by line."""
        further = listed(self._further_parameters())
        return str(self.model).splitlines() + [f"parameters: {', '.join(further)}"] * bool(further)

    def division_rate(self, area: NDArray[np.float64] | float, kind: Kind) -> NDArray[np.float64] | None:
        """γ(A) in 1/d, or None if the rule senses more than the area, or events change it."""
        tree, values = self.model.tree("division", kind.name), {**kind.values, "area": area}
        if not set(names_in(tree)) <= values.keys() - self._spans.keys():
            return None
        with np.errstate(all="ignore"):
            share = np.asarray(evaluate(tree, values.__getitem__, np))
        return kind.parameters.gamma_max * np.broadcast_to(share, np.shape(area))

    def seeded(self, tissue: Tissue, rng: np.random.Generator) -> Tissue:
        """With types by their shares, and stages at random."""
        if self.outline.types == 1 and not self.outline.has_stages:
            return tissue
        for_type, for_stage = rng.random((2, tissue.area.size))
        return tissue._replace(columns=self.first_columns(for_type, for_stage, np))

    def first_columns(self, for_type: Numbers, for_stage: Numbers, xp: ModuleType) -> dict[str, Numbers]:
        """From two uniform numbers for each cell. `xp` is `numpy` or `jax.numpy`."""
        shares = np.cumsum([kind.share for kind in self.kinds])
        types = xp.searchsorted(xp.asarray(shares[:-1] / shares[-1]), for_type, side="right")
        stages = xp.asarray([kind.parameters.stages for kind in self.kinds])[types] * for_stage
        drawn = {columns.TYPE: types, columns.STAGE: stages}
        return {one.name: drawn[one].astype(one.dtype) for one in drawn if one in self.outline.columns}


def multiplying(stages: int) -> float:
    """By how much cells with an Erlang cycle multiply, per stage that they pass: 1 for a single stage."""
    return math.expm1(math.log(2) / stages)


@lru_cache(maxsize=4096)
def behaviour_of(parameters: Parameters, model: Model = PAPER, space: Space = FLAT) -> Behaviour:
    """One object for equal inputs, so that what is derived from it can be cached."""
    return Behaviour(parameters, model, space)
