"""The points of a sweep: a column per name."""

import re
from difflib import get_close_matches
from typing import Protocol

import numpy as np

from cellca_jax.arrays import Mask
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import summary_rows
from cellca_jax.data.tables.files.rows import kind_of
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import check_used, open_table
from cellca_jax.data.tables.spelling import numbers, vocabulary
from cellca_jax.data.tables.spelling.headers import scaled_unit
from cellca_jax.data.units import conversion_factor, plainly, to_number
from cellca_jax.errors import InputError

_NO_UNIT = ("", "-", "1", "dimensionless", "none")
_COUNTERS = vocabulary.IDENTIFIER | {"run", "row", "case"}


class KnownNames(Protocol):
    """What a sweep can vary."""

    def all(self) -> list[str]: ...
    def check(self, name: str) -> None: ...
    def unit(self, name: str) -> str: ...
    def takes_numbers(self, name: str) -> bool: ...


def _name_and_rest(text: str, known: list[str]) -> tuple[str, str] | None:
    """The longest known name that the header starts with, however it is spaced."""
    for name in sorted(known, key=lambda name: (len(name), text.strip().startswith(name)), reverse=True):
        if match := re.match(
            "[ ._-]?".join(re.findall(r"[a-z]+|\d+", name.lower())) + r"(?![a-z\d])", plainly(text)
        ):
            return name, plainly(text)[match.end() :]
    return None


def _factor(table: Table, index: int, rest: str, unit: str) -> float:
    """From all that follows the name in the header."""
    parts = [part.strip(" _,").replace("_", " ") for part in re.split(r"[()\[\]]", rest)]
    stated = list(dict.fromkeys(part for part in parts if part not in _NO_UNIT))
    if not stated:
        return 1.0
    # "v_max / mm/d" is in mm/d, and "alpha /d" in 1/d.
    for spelling in (stated[0], stated[0].lstrip("/ ")) if len(stated) == 1 else ():
        symbol, scale = scaled_unit(spelling) or (spelling, 1.0)
        if factor := conversion_factor(symbol, unit):
            return factor * scale
    raise InputError(
        f"Column {table.headers[index].text!r} of {table.name} has {' '.join(stated)!r} after its name, "
        f"which is not {f'a unit like {unit}' if unit else 'understood'}. Mend the header."
    )


def _is_remark(table: Table, index: int, known: list[str]) -> bool:
    header, texts = table.headers[index], [text for text in table.texts(index).unique() if kind_of(text)]
    if index in table.used or not texts or (header.words and set(header.words) <= _COUNTERS):
        return True
    if not header.words:
        return index == 0 and (
            choosing.only_counts_up(table, index) or len(table) <= 3 or not any(map(numbers.is_number, texts))
        )
    has_values = any(numbers.is_number(text) or re.match(r"[\d.,]+ ?[a-zµμ]+ ?[/²^]", text) for text in texts)
    return not has_values and not get_close_matches(header.words[0], known, cutoff=0.8)


def _values(table: Table, index: int, name: str, factor: float, unit: str, rows: Mask) -> list[float]:
    values, texts = table.numbers(index) * factor, table.texts(index)
    for row in np.flatnonzero(rows & np.isnan(values)).tolist():
        place = f"In {table.name}, {table.row_name(row)} (point {rows[: row + 1].sum()})"
        if not kind_of(texts.iat[row]):
            raise InputError(f"{place} lacks {name}. Give every point every value, or delete the row.")
        match = re.fullmatch(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?(\D.*)", numbers.clean(texts.iat[row]))
        text = texts.iat[row]
        if match and numbers.is_number(match[1]):
            text = (
                f"{table.parse(texts.iloc[:1].map(lambda _, number=match[1]: number), index)[0]} {match[2]}"
            )
        try:
            values[row] = to_number(text, unit, name)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    return [float(f"{value:.13g}") if factor != 1 else value for value in values[rows].tolist()]


def read_points(source: Source, names: KnownNames, **options: object) -> dict[str, list[float]]:
    """A header, or a row below it, may give a unit. Columns of text are remarks."""
    table = open_table(source, options)
    check_used([table])
    table.load(range(len(table.headers)))
    known = list(filter(names.takes_numbers, names.all()))
    columns: dict[str, tuple[int, float, str]] = {}
    for index, header in enumerate(table.headers):
        if (found := _name_and_rest(header.text, known)) is None:
            if _is_remark(table, index, known):
                continue
            if not header.words:
                raise InputError(
                    f"Column {index + 1} of {table.name} has no name. Head it with a parameter's."
                )
            names.check(re.split(r"\s*[(\[]", header.name)[0])
            continue
        name, unit = found[0], names.unit(found[0])
        if name in columns:
            raise InputError(f"{table.name} has two columns for {name}. Keep one.")
        columns[name] = index, _factor(table, index, found[1], unit), unit
    if not columns:
        raise InputError(f"{table.name} names nothing to vary. Head each column with a parameter's name.")
    is_comment = table.texts(0).str.match(r"\s*#(?!\S+[!?]$|N/A)").to_numpy()
    rows = np.logical_or.reduce(
        [table.texts(index).str.strip().to_numpy() != "" for index, _, _ in columns.values()]
    )
    rows &= ~is_comment & ~summary_rows(table)
    return {
        name: _values(table, index, name, factor, unit, rows)
        for name, (index, factor, unit) in columns.items()
    }
