"""The SD or SEM, and the n, that belong to a column of means."""

import numpy as np

from cellca_jax.calibration.data import Floats
from cellca_jax.errors import InputError
from cellca_jax.tables.columns import quantities
from cellca_jax.tables.columns.table import Mask, Table
from cellca_jax.tables.spelling import vocabulary
from cellca_jax.tables.spelling.headers import Header
from cellca_jax.tables.spelling.roles import ROLES

_N = frozenset({"n", "count", "replicates", "replicas", "colonies", "wells", "samples", "samplesize"})
_FILLERS = vocabulary.STATISTIC | _N | {"#", "%", "number", "well"}
_TIDY_NAMES = {"time_d", "area_um2", "density_per_mm2", "count", "n", "series"}


def _subject(header: Header) -> set[str]:
    return set() if header.key in _N else set(header.words) - _FILLERS


def _is_error(header: Header) -> bool:
    return bool(header.spread) or (header.has(vocabulary.ERROR) and not header.has(vocabulary.UNUSABLE_ERROR))


def _is_n(header: Header) -> bool:
    return header.key in _N or (header.has(_N) and (not header.unit or header.has({"n", "count"})))


def _companions(table: Table, index: int, values: list[int]) -> list[int]:
    """Errors and counts that name the column's subject, or name none and stand by it."""
    headers, subject = table.headers, _subject(table.headers[index])
    free = [other for other in table.holding_numbers() if other not in values and other not in table.used]
    statistics = [
        other
        for other in free
        if _is_error(headers[other]) or _is_n(headers[other]) or headers[other].has(vocabulary.UNUSABLE_ERROR)
    ]
    end = next(other for other in range(index + 1, len(headers) + 1) if other not in statistics)
    is_alone = len(values) == 1 and all(
        other in statistics or headers[other].has(vocabulary.IDENTIFIER) for other in free
    )

    def belongs(other: int) -> bool:
        own = _subject(headers[other]) - {
            word for word in headers[other].words if "#" in headers[other].words and word.isdecimal()
        }
        if index < other < end or (len(values) == 1 and headers[other].key in _N - {"count"}):
            return own <= subject
        is_unique = sum(_subject(headers[value]) == own for value in values) <= 1
        return (own == subject and bool(own) and is_unique) or (
            own <= subject and (is_alone or (bool(own) and len(values) == 1))
        )

    return list(filter(belongs, statistics))


def _kind(header: Header) -> str:
    words = {header.spread, *header.words}
    return "SD" if words & vocabulary.SD else "SEM" if words & vocabulary.SEM else "error"


def _n(table: Table, columns: list[int], keep: Mask) -> Floats | None:
    if not columns:
        return None
    column = min(columns, key=lambda index: table.headers[index].key != "n")
    n = quantities.read(table, column, "count", noun="n").value
    known = n[keep & np.isfinite(n)]
    if (known < 1).any() or (known != known.round()).any():
        raise InputError(
            f"Column {table.column_name(column)!r} of {table.name} does not count colonies: it has "
            f"{known[(known < 1) | (known != known.round())][0]:g}. Give whole numbers from 1 on, or rename "
            "it."
        )
    return n


def spread_of(
    table: Table,
    index: int,
    values: list[int],
    read: quantities.Values,
    role: str,
    keep: Mask,
    like: Header,
    strict: bool,
) -> tuple[Floats | None, Floats | None]:
    """The SD between colonies and their number. Without a number, an SEM is kept as the value's error."""
    header, companions = table.headers[index], _companions(table, index, values)
    errors = sorted(
        (other for other in companions if _is_error(table.headers[other])),
        key=lambda other: ("SD", "SEM", "error").index(_kind(table.headers[other])),
    )
    error, kind = read.error, _kind(header)
    if error is not None and header.spread in vocabulary.UNUSABLE_ERROR:
        raise InputError(
            f"Column {header.name!r} of {table.name} has a {header.spread} after ±. Give the SD or the SEM."
        )
    if error is None and errors:
        source, kind = table.headers[errors[0]], _kind(table.headers[errors[0]])
        if "%" in source.words or source.unit == "%":
            error = table.numbers(errors[0]) * read.value / 100
            table.used.add(errors[0])
            table.notes.append(f"{kind}: column {source.name!r}, in per cent of the value")
        else:
            basis = header if ROLES[role].converts(header) or like is header else like
            error = quantities.read(table, errors[0], role, strict, basis, kind).value
    # Beside a plain value, N may count its cells.
    is_mean = (
        error is not None
        or header.has(vocabulary.AVERAGE)
        or {one.name for one in table.headers} <= _TIDY_NAMES
    )
    counts = [
        other for other in companions if _is_n(table.headers[other]) and not _is_error(table.headers[other])
    ]
    counts = [other for other in counts if table.headers[other].name != "count" or "mean" in header.words]
    n = _n(table, counts if is_mean else [], keep)
    stated = next(
        (one.n for one in [header, *(table.headers[other] for other in errors), *table.titles] if one.n), None
    )
    n = np.full(keep.size, stated) if n is None and stated and is_mean else n
    if error is not None and (error[keep] < 0).any():
        raise InputError(f"An error of {header.name!r} in {table.name} is negative. Check the columns.")
    if error is not None and kind != "SD":
        meaning = (
            "the error of each value, as there is no n"
            if n is None
            else {"SEM": "SD / √n"}.get(kind, "the SD")
        )
        table.notes.append(f"the {kind} is taken as {meaning}")
        error = error * np.sqrt(np.nan_to_num(n, nan=1)) if n is not None and kind == "SEM" else error
    return error, n
