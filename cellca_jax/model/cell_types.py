"""Checking what a user gives as rules, constants and types."""

import numbers
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.columns import MOST_TYPES
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, FUNCTIONS, READINGS, SENSED
from cellca_jax.model.parameters import LATER_PARAMETERS, SHARED_BY_TYPES, Parameters
from cellca_jax.model.rules import LARGEST_VALUE, RULES

MOST_CONSTANTS, LONGEST_NAME = 100, 40
_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{LONGEST_NAME - 1}}}")
_OF_A_TYPE = ("share", "becomes", "rules")
_SHARES_OFF_BY = 0.002  # Thirds are written 0.333.


class CellType(NamedTuple):
    share: float
    becomes: str | Mapping[str, str] | None  # A type, or by type the share of each fate.
    rules: Mapping[str, str]
    values: Mapping[str, float]  # Its own parameters and constants.

    @property
    def fates(self) -> list[str]:
        """The types that it may turn into."""
        return [self.becomes] if isinstance(self.becomes, str) else list(self.becomes or ())

    def settings(self) -> dict[str, object]:
        """As in a config."""
        becomes = dict(self.becomes) if isinstance(self.becomes, Mapping) else self.becomes
        given = {"becomes": becomes, "rules": dict(self.rules)}
        return {"share": self.share, **self.values, **{name: part for name, part in given.items() if part}}


def as_table(given: object, name: str) -> dict[str, object]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"'{name}' must be a table. Write [{name}] on a line and name = value below it, or give a dict."
        )
    table = {str(key).strip(): value for key, value in (given or {}).items()}
    if len(table) < len(given or {}):
        raise InputError(f"A name stands twice in {name}. Keep one.")
    return table


def spelled_as_in(name: str, known: Collection[str]) -> str:
    """Letter case matters only where it tells two names apart."""
    alike = [option for option in known if option.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def check_name(name: str, kind: str) -> None:
    if not _NAME.fullmatch(name):
        article = "an" if kind == "observable" else "a"
        raise InputError(
            f"{name[:50]!r} cannot name {article} {kind}. Begin with a letter, and use up to {LONGEST_NAME} "
            "of a to z, A to Z, digits and _."
        )


def as_formula(given: object, title: str) -> str:
    if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
        name = title.rpartition(" ")[2].rpartition(".")[2]
        raise InputError(f'{title} is no formula. Give it as text, as in {name} = "1 - fill".')
    return given.strip() if isinstance(given, str) else repr(to_number(given, "", title))


def checked_fates(given: object, title: str, types: Collection[str]) -> dict[str, str]:
    """By type, a formula."""
    if isinstance(given, str):
        raise InputError(f'{title} lacks a chance. Write it as a table, as in {{ {given[:40]} = "0.5" }}.')
    table = as_table(given, title)
    fates = {spelled_as_in(name, types): as_formula(text, f"{title}.{name}") for name, text in table.items()}
    for name in (name for name in fates if name not in types):
        raise unknown_name(f"type in {title}", name, types)
    if len(fates) < len(table):
        raise InputError(f"A name stands twice in {title}, in different letter case. Keep one.")
    return fates


def checked_rules(given: object, title: str = "rules") -> dict[str, str]:
    rules = {}
    for key, formula in as_table(given, title).items():
        if (name := key.lower()) not in RULES:
            raise unknown_name("rule", key, RULES)
        if name in rules:
            raise InputError(f"The rule {name} is set twice in {title}. Keep one.")
        rules[name] = as_formula(formula, f"The rule {name}")
    return rules


def checked_constant(value: object, name: str) -> float:
    number = to_number(value, "", name)
    if abs(number) > LARGEST_VALUE:
        raise InputError(f"{name}={number:g} is out of range. Keep its size below {LARGEST_VALUE:g}.")
    return number


def checked_share(value: object, name: str) -> float:
    if not 0 <= (share := to_number(value, "", name)) <= 1:
        raise InputError(f"{name}={share:g} is out of range. Give a chance from 0 to 1.")
    return share


def checked_constants(given: object) -> dict[str, float]:
    table = as_table(given, "constants")
    if len(table) > MOST_CONSTANTS:
        raise InputError(f"There are {len(table):,} constants, and the limit is {MOST_CONSTANTS}. Drop some.")
    for name in table:
        check_name(name, "constant")
        if name in Parameters.model_fields and name not in LATER_PARAMETERS:
            raise InputError(f"{name} is a parameter, not a constant. Give it in [parameters] or by --set.")
        if name in (*SENSED, *READINGS, *FUNCTIONS, *_OF_A_TYPE) or name.startswith(DENSITY_OF_TYPE):
            raise InputError(f"{name!r} has a meaning of its own in a model. Give the constant another name.")
    return {name: checked_constant(value, name) for name, value in table.items()}


def checked_own_value(owner: str, name: str, value: object, constants: Collection[str]) -> float:
    """A type's value of a parameter or a constant."""
    if name in constants:
        return checked_constant(value, f"{owner}.{name}")
    if name in SHARED_BY_TYPES:
        raise InputError(f"All types share {name}, so {owner} cannot have its own. Set it in [parameters].")
    if name in RULES:
        raise InputError(
            f"{name} is a rule. Write it below [types.{owner}.rules], or as --rule {owner}.{name}=…"
        )
    if name not in Parameters.model_fields:
        own = (field for field in Parameters.model_fields if field not in SHARED_BY_TYPES)
        raise unknown_name(f"key of the type {owner}", name, [*_OF_A_TYPE, *own, *constants])
    try:
        number: float = getattr(Parameters().replace(**{name: value}), name)
    except InputError as error:
        raise InputError(f"{owner}.{error}") from None
    return number


def _checked_becomes(given: object, title: str, types: Collection[str]) -> str | dict[str, str] | None:
    if isinstance(given, Mapping | None):
        return checked_fates(given, title, types) or None
    if (name := spelled_as_in(str(given).strip(), types)) not in types:
        raise unknown_name(f"type in {title}", name, types)
    return name


def _checked_type(name: str, given: object, constants: Collection[str], types: Collection[str]) -> CellType:
    check_name(name, "type")
    table, known = as_table(given, f"types.{name}"), [*_OF_A_TYPE, *Parameters.model_fields, *constants]
    fields = {spelled_as_in(key, known): value for key, value in table.items()}
    if len(fields) < len(table):
        raise InputError(f"A name stands twice in types.{name}, in different letter case. Keep one.")
    return CellType(
        checked_share(fields.get("share", 0), f"{name}.share"),
        _checked_becomes(fields.get("becomes"), f"{name}.becomes", types),
        checked_rules(fields.get("rules"), f"types.{name}.rules"),
        {
            key: checked_own_value(name, key, value, constants)
            for key, value in fields.items()
            if key not in _OF_A_TYPE
        },
    )


def checked_types(given: object, constants: Collection[str]) -> dict[str, CellType]:
    table = as_table(given, "types")
    if len(table) > MOST_TYPES:
        raise InputError(f"There are {len(table):,} types, and the limit is {MOST_TYPES}. Merge some.")
    if len({name.lower() for name in table}) < len(table):
        raise InputError("Two types differ only in letter case. Rename one.")
    types = {name: _checked_type(name, fields, constants, table) for name, fields in table.items()}
    if types and abs((total := sum(one.share for one in types.values())) - 1) > _SHARES_OFF_BY:
        raise InputError(
            f"The types' shares add up to {total:g}. Give each type the share of the seeded cells that have "
            "it, so that they add up to 1."
        )
    return types
