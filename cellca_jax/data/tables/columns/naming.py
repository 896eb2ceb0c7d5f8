"""Which columns are named as a model's observables, and which as values that it can be given."""

from collections.abc import Mapping
from typing import NamedTuple

from cellca_jax.data.quantities import Quantity
from cellca_jax.data.tables.columns import times
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling.headers import Header, header_of
from cellca_jax.errors import InputError

ALL, NONE = "*", "none"  # In place of a column's name.
_MEANS = {"mean", "average", "avg"}


class Known(NamedTuple):
    observables: Mapping[str, Quantity]
    settings: Mapping[str, str]  # With their units.


def _words(header: Header) -> set[str]:
    """None if it names a time, as a column for each time does."""
    return set(header.words) - {"%", "percent"} if header.time is None else set()


def _columns_named(table: Table, names: list[str], may_be_mean: bool) -> list[int]:
    """By the whole name, or else by its words, whatever the unit."""
    if exact := [index for name in names for index in table.all_named(name)]:
        return sorted(set(exact))
    wanted = [words for name in names if (words := _words(header_of(name)))]
    plain = dict(enumerate(map(_words, table.headers)))
    return [index for index, words in plain.items() if words in wanted] or [
        index for index, words in plain.items() if may_be_mean and words - _MEANS in wanted
    ]


def _by_name(table: Table, spellings: Mapping[str, list[str]], flag: str, taken: set[int]) -> dict[str, int]:
    exact = {index: name for name in spellings for one in spellings[name] for index in table.all_named(one)}
    found: dict[str, int] = {}
    for name, names in spellings.items():
        columns = _columns_named(table, names, flag == "--target")
        columns = [index for index in columns if index not in taken and table.kinds[index]]
        # Names that differ only in their case or their unit each keep their own column.
        columns = [index for index in columns if table.column_name(index) in names] or [
            index
            for index in columns
            if table.column_name(index) not in spellings and exact.get(index, name) == name
        ]
        if len(columns) > 1 or any(index in found.values() for index in columns):
            raise InputError(
                f"It is not clear which column of {table.name} is {name}: {table.listing(columns)}. "
                f"Give {flag} {name}=COLUMN, or {flag} {name}={NONE}."
            )
        found |= {name: columns[0]} if columns else {}
    return found


def _holds_still(table: Table, index: int) -> bool | None:
    """Whether each of its values stands at several times, as a setting does. None if that cannot be told."""
    trial = table.trial()
    with trial.being_strict(False):
        if (found := times.find_times(trial)) is None:
            return None
    is_filled = table.texts(index) != ""
    codes = table.texts(found.column)[is_filled]
    if codes.nunique() < 2:
        return None
    return bool(codes.groupby(table.texts(index)[is_filled]).nunique().median() > 1)


def claimed_columns(
    table: Table, known: Known, targets: Mapping[str, str], settings: Mapping[str, str]
) -> tuple[dict[str, int], dict[str, int]]:
    """The columns of the observables and of the settings. Flags go first, and then the headers."""
    told = [
        {
            name: table.named(column)
            for name, column in given.items()
            if column != NONE and table.all_named(column)
        }
        for given in (targets, settings)
    ]
    if len(taken := {*told[0].values(), *told[1].values()}) < len(told[0]) + len(told[1]):
        raise InputError(f"One column of {table.name} is named for two things. Check --target and --setting.")
    spellings = {name: [name, one.column] for name, one in known.observables.items() if name not in targets}
    measured = _by_name(table, spellings, "--target", taken)
    fixed = _by_name(
        table, {name: [name] for name in known.settings if name not in settings}, "--setting", taken
    )
    # The observable reach_um is not the parameter reach.
    fixed = {
        name: index
        for name, index in fixed.items()
        if table.column_name(index) not in known.observables.keys() - {name}
    }
    table.ruled_out |= dict.fromkeys([*taken, *measured.values(), *fixed.values()], "the model has its name")
    for name, index in list(fixed.items()):
        holds_still = _holds_still(table, index)
        rival = next((other for other, column in measured.items() if column == index), None)
        if rival and holds_still is False:
            del fixed[name]
        elif rival and holds_still and len(measured) + len(told[0]) > 1:
            del measured[rival]
        elif rival or holds_still is False or name == "n":
            column = table.column_name(index)
            raise InputError(
                f"Column {column!r} of {table.name} may set {name} for its rows, or may have been measured. "
                f"Give --setting '{name}={column}' for the first, and else --target "
                f"'{rival or 'NAME'}={column}' or --setting {name}={NONE}."
            )
    return measured | told[0], fixed | told[1]
