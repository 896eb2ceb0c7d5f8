"""The SD or SEM, and the n, that belong to a column of means."""

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.quantities import QUANTITIES
from cellca_jax.data.tables.columns import quantities
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import Header
from cellca_jax.data.tables.spelling.roles import ROLES, VALUE
from cellca_jax.errors import InputError

_N = frozenset({"n", "count", "replicates", "replicas", "colonies", "wells", "samples", "samplesize"})
_FILLERS = vocabulary.STATISTIC | {"#", "%", "number", "well"}
_KINDS = ("SD", "SEM", "error")  # In order of preference.
_MOST_LOSS = 3
_TIDY_NAMES = {"time_d", "area_um2", "count", "n", "series", *(one.column for one in QUANTITIES.values())}


def _subject(header: Header) -> set[str]:
    """What a column is the value, the error or the n of. "Count SD" is the error of a count."""
    if header.key in _N:
        return set()
    fillers = _FILLERS if header.has(vocabulary.ERROR) else _FILLERS | _N
    # In "SD.1", the number only tells equal names apart.
    words = {word for word in header.words if not ("#" in header.words and word.isdecimal())}
    # The well D4 is held as a time.
    return (words - fillers) | ({f"{header.time} d"} if header.time is not None else set())


def _is_error(header: Header) -> bool:
    return bool(header.spread) or (header.has(vocabulary.ERROR) and not header.has(vocabulary.UNUSABLE_ERROR))


def _is_n(header: Header) -> bool:
    return header.key in _N or (header.has(_N) and (not header.unit or header.has({"n", "count"})))


def _companions(table: Table, index: int, values: list[int]) -> list[int]:
    """Errors and counts that name the column's subject, or name none and stand by it."""
    headers = table.headers
    subject = _subject(headers[index]) | (_N & {headers[index].key}) | ({"count"} & {*headers[index].words})
    free = [other for other in table.holding_numbers() if other not in values and other not in table.used]
    statistics = [
        other
        for other in free
        if _is_error(headers[other]) or _is_n(headers[other]) or headers[other].has(vocabulary.UNUSABLE_ERROR)
    ]
    end = next(other for other in range(index + 1, len(headers) + 1) if other not in statistics)
    rivals = [
        headers[other]
        for other in free
        if other not in statistics and not headers[other].has(vocabulary.IDENTIFIER)
    ]

    def belongs(other: int) -> bool:
        own = _subject(headers[other])
        if index < other < end:
            return own <= subject
        if len(values) == 1:
            unit = headers[other].unit
            has_its_unit = unit == headers[index].unit != "" and all(one.unit != unit for one in rivals)
            is_alone = has_its_unit or not rivals
            return own <= subject and (bool(own) or is_alone or headers[other].key in _N - {"count"})
        if headers[other].text.startswith(headers[index].text + "_") and own == subject:
            return True
        subjects = [_subject(headers[value]) for value in values]
        owners = [one for one in subjects if own == one] or [one for one in subjects if own <= one]
        return bool(own) and owners == [subject]

    return list(filter(belongs, statistics))


def _kind(header: Header) -> str:
    words = {header.spread, *header.words}
    return "SD" if words & vocabulary.SD else "SEM" if words & vocabulary.SEM else "error"


def _error(table: Table, column: int, value: Floats, role: str, like: Header) -> Floats:
    header = table.headers[column]
    if "%" not in (*header.words, header.unit) or (role == VALUE and like.unit == "%"):
        return quantities.read(table, column, role, like, _kind(header)).value
    table.used.add(column)
    table.notes.append(f"{_kind(header)}: column {header.name!r}, in per cent of the value")
    return table.numbers(column) * value / 100


def _counts_cells(table: Table, column: int, keep: Mask) -> bool:
    """The colonies stay about as many, and their cells multiply."""
    counts = pd.Series(table.numbers(column)[keep])
    return table.headers[column].key == "count" and bool(counts.max() > _MOST_LOSS * counts.min())


def _n(table: Table, columns: list[int], keep: Mask) -> Floats | None:
    if not columns:
        return None
    column = min(columns, key=lambda index: table.headers[index].key != "n")
    n = quantities.read(table, column, "count", noun="n").value
    if (wrong := n[keep & np.isfinite(n) & ((n < 1) | (n != n.round()))]).size:
        raise InputError(
            f"Column {table.column_name(column)!r} of {table.name} does not count colonies: "
            f"it has {wrong[0]:g}. Give whole numbers from 1 on, or rename it."
        )
    return n


def _as_sd(table: Table, error: Floats, kind: str, n: Floats | None) -> Floats:
    if kind == "SD":
        return error
    if n is None:
        table.notes.append(f"the {kind} is taken as the error of each value, as there is no n")
        return error
    table.notes.append("the SEM is taken as SD / √n" if kind == "SEM" else "the error is taken as the SD")
    return error * np.sqrt(np.nan_to_num(n, nan=1)) if kind == "SEM" else error


def spread_of(
    table: Table, index: int, values: list[int], read: quantities.Values, role: str, keep: Mask, like: Header
) -> tuple[Floats | None, Floats | None]:
    """The SD between colonies and their number. Without a number, an SEM is kept as the value's error."""
    headers, header, companions = table.headers, table.headers[index], _companions(table, index, values)
    errors = [other for other in companions if _is_error(headers[other])]
    error, source = read.error, header
    if error is None and errors:
        column = min(errors, key=lambda other: _KINDS.index(_kind(headers[other])))
        source, like = headers[column], header if ROLES[role].converts(header) else like
        error = _error(table, column, read.value, role, like)
    if error is not None and source.spread in vocabulary.UNUSABLE_ERROR:
        raise InputError(
            f"Column {source.name!r} of {table.name} has a {source.spread} after ±. Give the SD or the SEM."
        )
    if error is not None and (error[keep] < 0).any():
        raise InputError(f"An error of {header.name!r} in {table.name} is negative. Check the columns.")
    counts = [other for other in companions if other not in errors and _is_n(headers[other])]
    if error is None and not header.has(vocabulary.AVERAGE):
        # Beside a plain value N may count its cells, except in a table that `inspect` wrote.
        is_tidy = {one.name for one in headers} <= _TIDY_NAMES
        return None, _n(table, [other for other in counts if is_tidy and headers[other].name == "n"], keep)
    n = _n(table, [other for other in counts if not _counts_cells(table, other, keep)], keep)
    if n is None and (stated := next((one.n for one in [header, source, *table.titles] if one.n), None)):
        n = np.full(keep.size, stated)
    return None if error is None else _as_sd(table, error, _kind(source), n), n
