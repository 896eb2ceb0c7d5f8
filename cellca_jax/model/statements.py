"""A model's formulas: what each may name, and in which order those go that name each other."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from cellca_jax.data.quantities import of_type
from cellca_jax.errors import InputError
from cellca_jax.model.declarations import Event
from cellca_jax.model.formulas.parser import Scope, parse
from cellca_jax.model.formulas.tree import Name, Tree, names_in, substituted
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, DRAWN, IS_TYPE, READINGS, SENSED
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import RULES

_OF_TYPES = DENSITY_OF_TYPE, IS_TYPE
_NO_FILL = "a potential cannot sense how full a square is. Use density."
_NOT_DRAWN = "only a variable's start and daughters draw random numbers. For a rate, give it noise."
_OF_CONSTANTS = "an event's times and values are the same for all cells. Use numbers and constants."


class Declared(NamedTuple):
    """The names that a model brings."""

    constants: tuple[str, ...]
    types: tuple[str, ...]
    variables: tuple[str, ...]
    observables: tuple[str, ...]

    @property
    def counts(self) -> list[str]:
        return ["cell_count", *(of_type("cell_count", name) for name in self.types)]

    @property
    def reserved(self) -> list[str]:
        """What these mean in a formula, no observable of the same name changes."""
        return [
            "radius",
            *SENSED,
            *self.variables,
            *(start + name for start in _OF_TYPES for name in self.types),
        ]


class Statement(NamedTuple):
    role: str  # A rule, a key of a variable or of an event, or "observable".
    title: str  # As a user names it.
    text: str

    @property
    def subject(self) -> str:
        """For a message."""
        if self.role in Event._fields:
            return f"In {self.title}"
        kind = "rule" if self.role in RULES else "observable" if self.role == "observable" else "formula"
        return f"The {kind} {self.title}"


def _reading_of(name: str) -> Tree:
    """A sensed quantity in terms of what engines tell. Any other name stays."""
    return (
        parse(SENSED[name].formula, (*READINGS, *Parameters.model_fields)) if name in SENSED else Name(name)
    )


@lru_cache(maxsize=1024)
def in_readings(tree: Tree) -> Tree:
    return substituted(tree, _reading_of)


@lru_cache(maxsize=1024)
def parsed(statement: Statement, declared: Declared) -> Tree:
    """A constant hides a name that came after the first releases, so their configs keep their meaning."""
    role, maps = statement.role, ["density", *(DENSITY_OF_TYPE + name for name in declared.types)]
    values = [*declared.constants, *Parameters.model_fields]
    of_cells = [*SENSED, *declared.variables, *maps[1:], *(IS_TYPE + name for name in declared.types)]
    names, barred = [*of_cells, *values], dict.fromkeys(DRAWN, _NOT_DRAWN)
    forms: dict[str, Collection[str] | None] = {"around": declared.variables, "steepness": maps}
    within_sums: list[str] = []
    if role == "potential":
        barred |= {name: _NO_FILL for name in SENSED if "fill" in names_in(_reading_of(name))}
    elif role == "drift":
        forms |= {"along": None, "slope": maps}
    elif role in ("start", "daughters"):
        names, barred = [*names, *DRAWN], {}
    elif role in ("at", "every", "set"):
        names, barred, forms = values, dict.fromkeys([*of_cells, *DRAWN, *forms], _OF_CONSTANTS), {}
    elif role == "observable":
        within_sums = [name for name in (*of_cells, *forms) if name not in ("time", *values)]
        names += ["radius", *declared.counts, *declared.observables]
        forms |= {"sum": None, "mean": None}
    barred = {name: reason for name, reason in barred.items() if name not in declared.constants}
    return parse(statement.text, names, statement.subject, barred, Scope(forms, within_sums))


def in_order(needs: Mapping[str, Collection[str]], what: str) -> list[str]:
    """Each name after those that it needs."""
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " needs ".join(error.args[1][::-1])
        raise InputError(f"The {what} are circular: {circle}. Define one without the other.") from None
