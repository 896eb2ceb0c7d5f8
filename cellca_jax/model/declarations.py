"""Checking what a user gives as variables, events and observables. Their formulas are parsed later."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from cellca_jax.data.quantities import OF_A_RESULT, QUANTITIES
from cellca_jax.data.units import shown, to_number
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.cell_types import as_formula, as_table, check_name, checked_fates, spelled_as_in
from cellca_jax.model.columns import COLUMNS
from cellca_jax.model.formulas.vocabulary import (
    DENSITY_OF_TYPE,
    DRAWN,
    FORMS,
    FUNCTIONS,
    IS_TYPE,
    READINGS,
    SENSED,
)
from cellca_jax.model.parameters import Parameters

MOST_VARIABLES, MOST_EVENTS, MOST_OBSERVABLES = 8, 100, 32
OF_A_VARIABLE = ("start", "rate", "noise", "daughters")
AT_BIRTH = "_at_birth"  # In a lineage, after a variable's name.
# What else stands beside a variable, in a result and in the tables of cells and of lineages.
_OF_TABLES = re.compile(
    r"alive|cell|mother|fate|replica|point|start|rows?|d[xy]|birth_type|(d?[xy]_um|area_um2|time_d)"
    r"|(birth|division|death|removal)_(time_d|area_um2)"
)
_WITH_A_UNIT = re.compile(r"[-+−]?[\d.]+(e[-+]?\d+)?\s*[^\W\d]+", re.IGNORECASE)

Amount = float | str  # A number, or a formula of constants.


def _with_keys(given: object, title: str, known: Collection[str]) -> dict[str, object]:
    table = as_table(given, title)
    fields = {key.lower(): value for key, value in table.items() if value is not None}
    if len({key.lower() for key in table}) < len(table):
        raise InputError(f"A name stands twice in {title}, in different letter case. Keep one.")
    for key in (key for key in fields if key not in known):
        raise unknown_name(f"key of {title}", key, known)
    return fields


def _check_count(count: int, most: int, kind: str, remedy: str = "Drop some.") -> None:
    if count > most:
        raise InputError(f"There are {count:,} {kind}s, and the limit is {most}. {remedy}")


def _check_free(name: str, kind: str, constants: Collection[str], is_taken: object) -> None:
    check_name(name, kind)
    if name in constants or name in Parameters.model_fields:
        other = "a constant" if name in constants else "a parameter"
        raise InputError(f"The name {name!r} is taken by {other}. Give the {kind} another name.")
    if is_taken:
        raise InputError(
            f"The name {name!r} is taken: it has a meaning in a model or a result. Give the {kind} another."
        )


def checked_variables(
    given: object, constants: Collection[str], types: Collection[str]
) -> dict[str, dict[str, str]]:
    table, variables = as_table(given, "variables"), {}
    _check_count(len(table), MOST_VARIABLES, "variable")
    taken = {*SENSED, *READINGS, *FUNCTIONS, *FORMS, *DRAWN, "radius", "cell_count"}
    taken |= {one.name for one in COLUMNS} | {IS_TYPE + name for name in types}
    taken |= {name + AT_BIRTH for name in table}
    for name, fields in table.items():
        is_taken = name in taken or name.startswith(DENSITY_OF_TYPE) or _OF_TABLES.fullmatch(name)
        _check_free(name, "variable", constants, is_taken)
        formulas = _with_keys(fields, f"variables.{name}", OF_A_VARIABLE)
        variables[name] = {key: as_formula(text, f"{name}.{key}") for key, text in formulas.items()}
    return variables


def checked_own_observables(given: object, constants: Collection[str]) -> dict[str, str]:
    table = as_table(given, "observables")
    _check_count(len(table), MOST_OBSERVABLES, "observable")
    taken = {*QUANTITIES, *(one.column for one in QUANTITIES.values()), *FUNCTIONS, *FORMS}
    taken |= {"time", "x", "y", "ok", "initial_density", "density_profile", "radial_density"}
    for name in table:
        is_of_a_map = name.startswith(("density_map", "variable_map_", "table_", "line_removed"))
        is_of_a_map |= bool(re.match(r"(line_last|division_(mother|kept|given))_value_", name))
        _check_free(
            name, "observable", constants, name in taken or is_of_a_map or OF_A_RESULT.fullmatch(name)
        )
    return {name: as_formula(text, name) for name, text in table.items()}


class Event(NamedTuple):
    at: Amount
    every: Amount | None
    set: Mapping[str, Amount]  # By constant or TYPE.name.
    remove: str | None
    become: Mapping[str, str]

    def settings(self) -> dict[str, object]:
        """As in a config."""
        parts = {**self._asdict(), "set": dict(self.set), "become": dict(self.become)}
        return {name: part for name, part in parts.items() if part not in (None, {})}

    def __str__(self) -> str:
        def said(amount: Amount, unit: str = "") -> str:
            return amount if isinstance(amount, str) else f"{amount:.6g} {unit}".strip()

        parts = [f"set {name} = {said(amount)}" for name, amount in self.set.items()]
        parts += [f"remove {self.remove}"] * (self.remove is not None)
        parts += [f"become {name} by {text}" for name, text in self.become.items()]
        again = "" if self.every is None else f" and every {said(self.every, 'd')}"
        return f"at {said(self.at, 'd')}{again}: {', '.join(parts)}"


def _amount(given: object, unit: str, title: str) -> Amount:
    is_formula = isinstance(given, str) and not (unit and _WITH_A_UNIT.fullmatch(given.strip()))
    try:
        return to_number(given, unit, title)
    except InputError:
        if not is_formula:
            raise
    return str(given).strip()


def _checked_sets(
    given: object, title: str, constants: Collection[str], types: Collection[str]
) -> dict[str, Amount]:
    """TOML reads loser.dose = 1 as a table within the table."""
    found: dict[str, Amount] = {}
    for key, part in as_table(given, title).items():
        for inner, value in (part if isinstance(part, Mapping) else {"": part}).items():
            owner, _, name = (f"{key}.{inner}" if inner else key).rpartition(".")
            if owner and (owner := spelled_as_in(owner, types)) not in types:
                raise unknown_name(f"type in {title}", owner, types)
            if name not in constants and name in Parameters.model_fields:
                raise InputError(
                    f"{title} names the parameter {name}, and an event changes only constants. "
                    "Multiply the rule by a constant, and set that."
                )
            if name not in constants:
                raise InputError(f"{unknown_name(f'constant in {title}', name, constants)} See [constants].")
            if (whole := f"{owner}.{name}" if owner else name) in found:
                raise InputError(f"A name stands twice in {title}. Keep one.")
            found[whole] = _amount(value, "", f"{title}.{whole}")
    return found


def event_title(index: int) -> str:
    return f"event {index + 1}"


def _checked_event(given: object, title: str, constants: Collection[str], types: Collection[str]) -> Event:
    if not isinstance(given, Mapping):
        raise InputError(f"The {title} is {shown(given)}. Give a table with `at` and what happens then.")
    fields = _with_keys(given, title, Event._fields)
    if "at" not in fields:
        raise InputError(f'The {title} has no time. Give it one, as in at = 1.5 or at = "36 h".')
    event = Event(
        _amount(fields["at"], "d", f"{title}: at"),
        _amount(fields["every"], "d", f"{title}: every") if "every" in fields else None,
        _checked_sets(fields.get("set"), f"{title}: set", constants, types),
        as_formula(fields["remove"], f"{title}: remove") if "remove" in fields else None,
        checked_fates(fields.get("become"), f"{title}: become", types),
    )
    if not (event.set or event.remove is not None or event.become):
        raise InputError(f"Nothing happens in {title}. Give it set, remove or become, or drop it.")
    return event


def as_events(given: object) -> list[object]:
    if given is not None and (isinstance(given, str) or not isinstance(given, Sequence)):
        raise InputError(
            "'events' must be a list. Write [[events]] with double brackets above each, or give a list of "
            "dicts."
        )
    return list(given or ())


def checked_events(given: object, constants: Collection[str], types: Collection[str]) -> tuple[Event, ...]:
    events = as_events(given)
    _check_count(len(events), MOST_EVENTS, "event", "Let one repeat, with every.")
    return tuple(
        _checked_event(one, event_title(index), constants, types) for index, one in enumerate(events)
    )
