"""Checking what a user gives as variables, fields, events and observables. Formulas are parsed later."""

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
    OUTSIDE,
    READINGS,
    SENSED,
    SENSED_IN_SPACE,
)
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.space import SOLID

MOST_VARIABLES, MOST_FIELDS, MOST_EVENTS, MOST_OBSERVABLES = 8, 4, 100, 32
OF_A_VARIABLE = ("start", "rate", "noise", "daughters")
OF_A_FIELD = ("diffusion", "start", "supply", "decay", "secretion", "uptake", "edge")
AT_BIRTH = "_at_birth"  # In a lineage, after a variable's name.
# What else stands beside a variable, in a result and in the tables of cells and of lineages.
_OF_TABLES = re.compile(
    r"alive|cell|mother|fate|replica|point|start|rows?|d[xyz]|birth_type|d?[xyz]_um"
    r"|((birth|division|death|removal)_)?(time_d|area_um2|volume_um3)"
)
_WITH_A_UNIT = re.compile(r"[-+−]?[\d.]++(e[-+]?\d+)?+\s*[^\W\d].*", re.IGNORECASE)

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


def _check_sensed(
    name: str, kind: str, constants: Collection[str], types: Collection[str], clashes: bool
) -> None:
    """For a name that rules are to read."""
    taken = {*SENSED, *READINGS, *FUNCTIONS, *FORMS, *DRAWN, OUTSIDE, "radius", "cell_count"}
    taken |= {one.name for one in COLUMNS} | {IS_TYPE + name for name in types}
    is_taken = name in taken or name.startswith(DENSITY_OF_TYPE) or _OF_TABLES.fullmatch(name)
    _check_free(name, kind, constants, is_taken or clashes)


def checked_variables(
    given: object, constants: Collection[str], types: Collection[str]
) -> dict[str, dict[str, str]]:
    table, variables = as_table(given, "variables"), {}
    _check_count(len(table), MOST_VARIABLES, "variable")
    for name, fields in table.items():
        _check_sensed(name, "variable", constants, types, name in {other + AT_BIRTH for other in table})
        formulas = _with_keys(fields, f"variables.{name}", OF_A_VARIABLE)
        variables[name] = {key: as_formula(text, f"{name}.{key}") for key, text in formulas.items()}
    return variables


def checked_fields(
    given: object, constants: Collection[str], types: Collection[str], variables: Collection[str]
) -> dict[str, dict[str, Amount]]:
    table, fields = as_table(given, "fields"), {}
    _check_count(len(table), MOST_FIELDS, "field")
    for name, entries in table.items():
        _check_sensed(name, "field", constants, types, name in (*variables, *SENSED_IN_SPACE))
        fields[name] = {
            key: _amount(text, "µm²/s", f"{name}.{key}")
            if key == "diffusion"
            else as_formula(text, f"{name}.{key}")
            for key, text in _with_keys(entries, f"fields.{name}", OF_A_FIELD).items()
        }
    return fields


def checked_own_observables(given: object, constants: Collection[str]) -> dict[str, str]:
    table = as_table(given, "observables")
    _check_count(len(table), MOST_OBSERVABLES, "observable")
    taken = {*QUANTITIES, *(one.column for one in QUANTITIES.values())}
    taken |= {*map(SOLID.said, taken), *FUNCTIONS, *FORMS, *SOLID.axis_names}
    taken |= {"time", "ok", "initial_density", "density_profile", "radial_density"}
    for name in table:
        is_of_a_map = name.startswith(
            ("density_map", "variable_map_", "field_map_", "table_", "line_removed")
        )
        is_of_a_map |= bool(re.match(r"(line_last|division_(mother|kept|given))_value_", name))
        _check_free(
            name, "observable", constants, name in taken or is_of_a_map or OF_A_RESULT.fullmatch(name)
        )
    return {name: as_formula(text, name) for name, text in table.items()}


TABLES_OF_AN_EVENT = ("set", "fields", "become")


class Event(NamedTuple):
    at: Amount
    every: Amount | None
    set: Mapping[str, Amount]  # By constant or TYPE.name.
    fields: Mapping[str, str]
    remove: str | None
    become: Mapping[str, str]

    @property
    def changes_tissue(self) -> bool:
        return bool(self.fields or self.remove is not None or self.become)

    def settings(self) -> dict[str, object]:
        """As in a config."""
        parts = {**self._asdict(), **{name: dict(getattr(self, name)) for name in TABLES_OF_AN_EVENT}}
        return {name: part for name, part in parts.items() if part not in (None, {})}

    def __str__(self) -> str:
        def said(amount: Amount, unit: str = "") -> str:
            return amount if isinstance(amount, str) else f"{amount:.6g} {unit}".strip()

        parts = [f"set {name} = {said(amount)}" for name, amount in self.set.items()]
        parts += [f"field {name} = {text}" for name, text in self.fields.items()]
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


def _checked_renewals(given: object, title: str, fields: Collection[str]) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(f'{title} is no table. Write it as in fields = {{ waste = "0.1 * waste" }}.')
    table = as_table(given, title)
    for name in (name for name in table if name not in fields):
        raise InputError(f"{unknown_name(f'field in {title}', name, fields)} See [fields.NAME].")
    return {name: as_formula(text, f"{title}.{name}") for name, text in table.items()}


def _checked_event(
    given: object, title: str, constants: Collection[str], types: Collection[str], of_fields: Collection[str]
) -> Event:
    if not isinstance(given, Mapping):
        raise InputError(f"The {title} is {shown(given)}. Give a table with `at` and what happens then.")
    fields = _with_keys(given, title, Event._fields)
    if "at" not in fields:
        raise InputError(f'The {title} has no time. Give it one, as in at = 1.5 or at = "36 h".')
    event = Event(
        _amount(fields["at"], "d", f"{title}: at"),
        _amount(fields["every"], "d", f"{title}: every") if "every" in fields else None,
        _checked_sets(fields.get("set"), f"{title}: set", constants, types),
        _checked_renewals(fields.get("fields"), f"{title}: fields", of_fields),
        as_formula(fields["remove"], f"{title}: remove") if "remove" in fields else None,
        checked_fates(fields.get("become"), f"{title}: become", types),
    )
    if not (event.set or event.changes_tissue):
        raise InputError(f"Nothing happens in {title}. Give it set, fields, remove or become, or drop it.")
    return event


def as_events(given: object) -> list[object]:
    if given is not None and (isinstance(given, str) or not isinstance(given, Sequence)):
        raise InputError(
            "'events' must be a list. Write [[events]] with double brackets above each, or give a list of "
            "dicts."
        )
    return list(given or ())


def checked_events(
    given: object, constants: Collection[str], types: Collection[str], fields: Collection[str]
) -> tuple[Event, ...]:
    events = as_events(given)
    _check_count(len(events), MOST_EVENTS, "event", "Let one repeat, with every.")
    return tuple(
        _checked_event(one, event_title(index), constants, types, fields) for index, one in enumerate(events)
    )
