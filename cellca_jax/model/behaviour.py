"""A model with its parameters: all that decides what a cell does, type by type."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.errors import InputError
from cellca_jax.model import bounds, columns
from cellca_jax.model.columns import Column
from cellca_jax.model.definition import PAPER, Model, listed
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.tree import Name, Tree, names_in, substituted
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, READINGS
from cellca_jax.model.maps import ALL_TYPES, Map
from cellca_jax.model.outline import Outline, reading_in
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import RULES, Fault, Numbers, remedy_for
from cellca_jax.model.tissue import Tissue

_TOP_RATES = ("gamma_max", "alpha", "v_max", "death_max", "switch_max")
_FURTHER = ("death_max", "switch_max", "stages", "persistence")


class Kind(NamedTuple):
    """A type with all its values. A model without types has one kind, with no name."""

    name: str | None
    share: float
    becomes: int  # A place among the kinds, or NOTHING.
    parameters: Parameters  # With a `switch_max` of 0 if it becomes nothing.
    values: dict[str, float]  # For formulas.


def _kind(name: str | None, parameters: Parameters, model: Model) -> Kind:
    names, own = [*model.types], model.cell_type(name) if name else None
    values = {**parameters.model_dump(), **model.constants, **(own.values if own else {})}
    rates = {field: values[field] for field in Parameters.model_fields}
    if own is None or own.becomes is None:
        rates["switch_max"] = 0.0
    becomes = names.index(own.becomes) if own and own.becomes else columns.NOTHING
    return Kind(name, own.share if own else 1.0, becomes, parameters.model_copy(update=rates), values)


@lru_cache(maxsize=64)
def _with_maps(tree: Tree, types: tuple[str, ...]) -> Tree:
    counted = {DENSITY_OF_TYPE + name: index if types[1:] else ALL_TYPES for index, name in enumerate(types)}
    counted["density"] = ALL_TYPES
    return substituted(tree, lambda name: Name(Map(counted[name]).name if name in counted else name))


def _columns(outline: Outline) -> tuple[Column, ...]:
    """Those that a process needs, or a formula names."""
    is_needed = {
        columns.TYPE: outline.types > 1,
        columns.STAGE: outline.has_stages,
        columns.HEADING: outline.persists,
        columns.STRAYED: outline.moves_sense_maps,
        columns.COUNTED_AS: outline.switches and any(one.counted != ALL_TYPES for one in outline.maps),
    }
    return tuple(
        one for one in columns.COLUMNS if is_needed.get(one) or (one.bounds and outline.senses(one.name))
    )


class Behaviour:
    def __init__(self, parameters: Parameters, model: Model) -> None:
        self.parameters, self.model = parameters, model
        self.kinds = [_kind(name, parameters, model) for name in model.types or [None]]

    def most(self, value: Callable[[Parameters], float]) -> float:
        """Over the types."""
        return max(value(kind.parameters) for kind in self.kinds)

    @cached_property
    def fastest(self) -> Parameters:
        """With each top rate at its highest among the types."""
        tops = {name: max(getattr(kind.parameters, name) for kind in self.kinds) for name in _TOP_RATES}
        return self.parameters.model_copy(update=tops)

    def _tree(self, rule: str, kind: Kind) -> Tree:
        return _with_maps(self.model.tree(rule, kind.name), tuple(self.model.types))

    @cached_property
    def outline(self) -> Outline:
        formulas = {rule: tuple(self._tree(rule, kind) for kind in self.kinds) for rule in RULES}
        names = sorted({name for trees in formulas.values() for tree in trees for name in names_in(tree)})
        a_max = self.parameters.a_max
        constants = (name for name in names if reading_in(name) not in READINGS)
        outline = Outline(
            formulas=tuple(formulas.values()),
            values=tuple(dict.fromkeys([*Parameters.model_fields, *constants])),
            becomes=tuple(kind.becomes for kind in self.kinds),
            checked=tuple(
                rule for rule in RULES if not all(bounds.holds(rule, tree, a_max) for tree in formulas[rule])
            ),
            has_stages=self.most(lambda own: own.stages) > 1,
            persists=self.most(lambda own: own.persistence) > 0,
            # With a rule of its own, a top rate of 0 shares its program with all others.
            is_mortal=self.fastest.death_max > 0 or self.model.sets("death"),
            maps=tuple(one for one in map(Map, range(ALL_TYPES, len(self.kinds))) if one.name in names),
        )
        return outline._replace(columns=_columns(outline))

    @cached_property
    def needs_checks(self) -> bool:
        """False if, with these values, no rule can leave its bounds."""
        return not all(
            bounds.within(rule, self._range(rule, kind))
            for rule in self.outline.checked
            for kind in self.kinds
        )

    def _range(self, rule: str, kind: Kind) -> bounds.Range:
        return bounds.range_with(self._tree(rule, kind), kind.values)

    def values(self) -> NDArray[np.float64]:
        """A row for each type, with the outline's values."""
        return np.array([[kind.values[name] for name in self.outline.values] for kind in self.kinds], float)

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

    def quoted(self, rule: str, kind: Kind) -> str:
        """For a message."""
        formula = " ".join(self.model.formula(rule, kind.name).split())
        return f"The rule {self.model.title(rule, kind.name)} = {formula[:80] + '…' * (len(formula) > 80)!r}"

    def check(self) -> None:
        """Refuse what is wrong whatever the cells do."""
        for rule in self.outline.checked:
            for kind in self.kinds:
                if (found := self._range(rule, kind)).misses(RULES[rule].allowed):
                    raise InputError(f"{self.quoted(rule, kind)} is always {found}. {remedy_for(rule)}")
        for name in self.model.types:
            own = self.model.cell_type(name)
            if own.becomes is None and (own.values.get("switch_max") or "switch" in own.rules):
                raise InputError(f'The type {name} switches, but into nothing. Give it becomes = "TYPE".')
        if self.parameters.switch_max and not self.outline.switches:
            raise InputError(
                'switch_max is set, but no type has another to turn into. Give one becomes = "TYPE".'
            )

    def idle_rules(self) -> list[str]:
        """Those that were given, but whose top rate is still 0."""
        given = {
            "death": self.model.sets("death"),
            "switch": self.model.sets("switch") or self.outline.switches,
        }
        return [rule for rule in given if given[rule] and not getattr(self.fastest, RULES[rule].top_rate)]

    def division_rate(self, area: NDArray[np.float64] | float, kind: Kind) -> NDArray[np.float64] | None:
        """γ(A) in 1/d, or None if the rule senses more than the area."""
        tree, values = self._tree("division", kind), {**kind.values, "area": area}
        if not set(names_in(tree)) <= values.keys():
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

    def explained(self, fault: Fault, when: str) -> str:
        kind = self.kinds[fault.type]
        digits = 6 if abs(fault.value - 1) < 1e-3 else 4  # Or it would read as an allowed 1.
        value = f"{fault.value:.{digits}g}".replace("nan", "NaN")
        whose = f" of the type {kind.name}" if kind.name else ""
        return (
            f"{self.quoted(fault.rule, kind)} gave {value} for a cell{whose} {when}. {remedy_for(fault.rule)}"
        )


def multiplying(stages: int) -> float:
    """By how much cells with an Erlang cycle multiply, per stage that they pass: 1 for a single stage."""
    return math.expm1(math.log(2) / stages)


@lru_cache(maxsize=4096)
def behaviour_of(parameters: Parameters, model: Model = PAPER) -> Behaviour:
    """One object for equal inputs, so that what is derived from it can be cached."""
    return Behaviour(parameters, model)
