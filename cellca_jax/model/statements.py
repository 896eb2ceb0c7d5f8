"""A model's formulas: what each may name, and in which order those go that name each other."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from cellca_jax.data.quantities import of_type
from cellca_jax.errors import InputError
from cellca_jax.model.declarations import OF_A_FIELD, OF_A_VARIABLE, Amount, Event, event_title
from cellca_jax.model.formulas.parser import Scope, parse
from cellca_jax.model.formulas.tree import Name, Tree, is_within_limits, names_in, substituted
from cellca_jax.model.formulas.vocabulary import (
    DENSITY_OF_TYPE,
    DRAWN,
    IS_TYPE,
    OUTSIDE,
    READINGS,
    SENSED,
    SENSED_IN_SPACE,
)
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import RULES
from cellca_jax.model.space import FLAT, SOLID, Space

_OF_TYPES = DENSITY_OF_TYPE, IS_TYPE
_NO_FILL = "a potential cannot sense how full a square is. Use density."
_NOT_DRAWN = "only a variable's start and daughters draw random numbers. For a rate, give it noise."
_OF_CONSTANTS = "an event's times and values are the same for all cells. Use numbers and constants."
_OF_DIFFUSION = "a field's diffusion is the same everywhere and always. Use numbers and constants."
_OF_EDGES = "a wall has only a place. Use that, time and constants."
_OF_STARTS = "at the start no field has a value yet. Write its formula out."
_OF_SQUARES = "only a cell has it, and this formula is about a square. Use it in secretion or uptake."
_NOT_OUTSIDE = "a cell is never outside. Use it in a field's supply or decay."
_OF_SPACES = {
    FLAT: dict.fromkeys(
        (*SENSED_IN_SPACE, "volume0"),
        "only a spheroid and a block have it. In a plane, write area, a_max and a0, and no z.",
    ),
    SOLID: {"area": "in three dimensions a cell has a volume. Write volume, volume_max and volume0."},
}


class Declared(NamedTuple):
    """The names that a model brings."""

    constants: tuple[str, ...]
    types: tuple[str, ...]
    variables: tuple[str, ...]
    observables: tuple[str, ...]
    fields: tuple[str, ...] = ()
    space: Space = FLAT

    @property
    def sensed(self) -> list[str]:
        return (
            [*SENSED]
            if self.space == FLAT
            else [*(name for name in SENSED if name != "area"), *SENSED_IN_SPACE]
        )

    @property
    def counts(self) -> list[str]:
        return ["cell_count", *(of_type("cell_count", name) for name in self.types)]

    @property
    def reserved(self) -> list[str]:
        """What these mean in a formula, no observable of the same name changes."""
        return [
            "radius",
            *self.sensed,
            *self.variables,
            *self.fields,
            *(start + name for start in _OF_TYPES for name in self.types),
        ]


class Statement(NamedTuple):
    role: str  # A rule; a key of a variable, a field or an event; "initial" for a field; or "observable".
    title: str  # As a user names it.
    text: str

    @property
    def subject(self) -> str:
        """For a message."""
        if self.role in Event._fields:
            return f"In {self.title}"
        kind = "rule" if self.role in RULES else "observable" if self.role == "observable" else "formula"
        return f"The {kind} {self.title}"


Stated = Iterator[tuple[str, Statement]]  # Each with its name in an outline.


def of_fates(title: str, fates: Mapping[str, str]) -> Stated:
    """The first stands in the place of the rule."""
    for index, (name, text) in enumerate(fates.items()):
        yield f"switch {index}" if index else "switch", Statement("switch", f"{title}.{name}", text)


def of_variable(name: str, formulas: Mapping[str, str]) -> Stated:
    for role in (role for role in OF_A_VARIABLE if role in formulas):
        yield f"{role} {name}", Statement(role, f"{name}.{role}", formulas[role])


def of_field(name: str, formulas: Mapping[str, Amount]) -> Stated:
    for key in (key for key in OF_A_FIELD if key in formulas):
        role, amount = "initial" if key == "start" else key, formulas[key]
        text = amount if isinstance(amount, str) else repr(amount).removesuffix(".0")
        yield f"{role} {name}", Statement(role, f"{name}.{key}", text)


def of_event(index: int, event: Event, types: Sequence[str]) -> Stated:
    title = event_title(index)
    for role, text in {"at": event.at, "every": event.every, "remove": event.remove}.items():
        if text is not None:
            yield f"{role} {index}", Statement(role, f"{title}, {role}", str(text))
    for name, amount in event.set.items():
        yield f"set {index} {name}", Statement("set", f"{title}, set.{name}", str(amount))
    for name, text in event.fields.items():
        yield f"fields {index} {name}", Statement("fields", f"{title}, fields.{name}", text)
    for name, text in event.become.items():
        yield f"become {index} {types.index(name)}", Statement("become", f"{title}, become.{name}", text)


def _reading_of(name: str) -> Tree:
    """A sensed quantity in terms of what engines tell. Any other name stays."""
    return (
        parse(SENSED[name].formula, (*READINGS, *Parameters.model_fields)) if name in SENSED else Name(name)
    )


@lru_cache(maxsize=1024)
def in_readings(tree: Tree, space: Space = FLAT) -> Tree:
    def of_volumes(name: str) -> Tree:
        return Name(SENSED_IN_SPACE[name].formula) if name in SENSED_IN_SPACE else _reading_of(name)

    return substituted(tree, _reading_of if space == FLAT else of_volumes)


@lru_cache(maxsize=1024)
def parsed(statement: Statement, declared: Declared) -> Tree:
    """A constant hides a name that came after the first releases, so their configs keep their meaning."""
    role, densities = statement.role, ["density", *(DENSITY_OF_TYPE + name for name in declared.types)]
    space, own = declared.space, (*declared.constants, *declared.variables)
    values = [*declared.constants, *Parameters.model_fields, *["volume_max"] * (space == SOLID)]
    maps, place = [*densities, *declared.fields], ["time", *space.axis_names]
    of_cells = [name for name in declared.sensed if name not in values]
    of_cells += [*declared.variables, *maps[1:], *(IS_TYPE + name for name in declared.types)]
    names, barred = [*of_cells, *values], dict.fromkeys(DRAWN, _NOT_DRAWN)
    forms: dict[str, Collection[str] | None] = {"around": declared.variables, "steepness": maps}
    within_sums: list[str] = []
    if role == "potential":
        barred |= {name: _NO_FILL for name in SENSED if "fill" in names_in(_reading_of(name))}
    elif role == "drift":
        forms |= {"along": None, "slope": maps}
    elif role in ("start", "daughters"):
        names, barred = [*names, *DRAWN], {}
    elif role in ("at", "every", "set", "diffusion"):
        reason = _OF_DIFFUSION if role == "diffusion" else _OF_CONSTANTS
        names, barred, forms = values, dict.fromkeys([*of_cells, *DRAWN, *forms, OUTSIDE], reason), {}
    elif role == "edge":
        others = [name for name in (*of_cells, *forms, OUTSIDE) if name not in place]
        names, barred, forms = [*place, *values], barred | dict.fromkeys(others, _OF_EDGES), {}
    elif role in ("initial", "supply", "decay", "fields"):
        names, forms = [*place, "fill", OUTSIDE, *maps, *values], {"steepness": maps}
        barred |= {name: _OF_SQUARES for name in (*of_cells, "around") if name not in names}
        if role == "initial":
            barred, forms = barred | dict.fromkeys(declared.fields, _OF_STARTS), {"steepness": densities}
    elif role == "observable":
        within_sums = [name for name in (*of_cells, *forms) if name not in ("time", *values)]
        names += ["radius", *declared.counts, *declared.observables]
        forms |= {"sum": None, "mean": None}
    hints = _OF_SPACES[space] | ({} if OUTSIDE in names else {OUTSIDE: _NOT_OUTSIDE})
    own += declared.observables if role == "observable" else ()
    barred = {name: reason for name, reason in hints.items() if name not in own} | barred
    barred = {name: reason for name, reason in barred.items() if name not in declared.constants}
    return parse(statement.text, names, statement.subject, barred, Scope(forms, within_sums, space.axes))


def in_order(trees: Mapping[str, Tree], what: str, hidden: Collection[str] = ()) -> list[str]:
    """Each after those that it names. A name that is `hidden` means something else in a formula."""
    needs = {
        name: [one for one in names_in(tree) if one in trees and one not in hidden]
        for name, tree in trees.items()
    }
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " needs ".join(error.args[1][::-1])
        raise InputError(f"The {what} are circular: {circle}. Define one without the other.") from None


def written_out(observables: Mapping[str, Tree], declared: Declared) -> dict[str, Tree]:
    """With each observable that another names put in its place."""
    trees, others = dict(observables), observables.keys() - declared.reserved
    for name in in_order(trees, "observables", declared.reserved):
        trees[name] = substituted(trees[name], lambda one: trees[one] if one in others else Name(one))
        if not is_within_limits(trees[name]):
            raise InputError(f"The observable {name} is too long, with those that it names. Simplify it.")
    return trees
