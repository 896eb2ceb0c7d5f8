"""Which rows are used. Every other one is counted, or stops the reading."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.quantities import OF_A_WOUND, OPEN_SHARE
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.rows import TEXT
from cellca_jax.data.tables.spelling import numbers
from cellca_jax.data.tables.spelling.durations import time_in_name
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.labels import names_a_condition
from cellca_jax.data.tables.spelling.roles import TELLING_ROLES
from cellca_jax.errors import InputError

_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|sd|std|stdev|sem|n|count|min|max|sum|"
    r"(?:grand )?total|summe|gesamt|mittelwert):?"
)
_LIKE_A_NUMBER = re.compile(r"[\s~≈<>≤≥(]*[-+−]?[.,]?\d")
_TOLERATED_SHARE = 0.01
# In any other role, a zero stands for an object that is absent.
_MAY_BE_ZERO = (*OF_A_WOUND, OPEN_SHARE, "deaths")


def summary_rows(table: Table) -> Mask:
    """Rows such as ImageJ's Mean and SD, which hold numbers but no measurement."""
    found = np.zeros(len(table), bool)
    for index in range(min(2, len(table.headers))):
        texts = table.texts(index)
        words = {text for text in texts.tolist() if text[-1:] > "9" and not text[0].isdigit()}
        labels = [text for text in words if _SUMMARY.fullmatch(text.strip().lower())]
        # In a column of texts, "N" may be a name that many rows share.
        labels = [text for text in labels if len(text) > 1 or table.kinds[index] != TEXT]
        found |= texts.isin(labels).to_numpy() if labels else False
    return found


def _row(table: Table, row: int) -> dict[int, str]:
    return {index: text for index in table.loaded if (text := table.texts(index).iat[row].strip())}


def _check_sections(table: Table, rows: Mask, keep: Mask, time: Floats | None) -> None:
    """A title or another header among the data starts a table of its own, which must not join the first."""
    used = np.flatnonzero(keep)
    for row in np.flatnonzero(rows[: used[-1]])[:200].tolist():
        cells = _row(table, row)
        if (
            any(map(numbers.is_number, cells.values()))
            or not cells
            or (time is not None and np.isfinite(time[row]))
        ):
            continue
        text, position = next(iter(cells.values())), np.searchsorted(used, row)
        restarts = time is not None and position > 0 and time[used[position]] < time[used[position - 1]]
        if len(cells) == 1:
            is_named = names_a_condition(text) or time_in_name(text)[0] is not None
            is_new = (is_named or restarts) and not (text.startswith("#") and position == 0)
        else:
            others = [
                index for index, name in cells.items() if name.lstrip("# ") != table.headers[index].name
            ]
            is_new = any(
                role.fit(header_of(cells[index])) for index in others for role in TELLING_ROLES.values()
            )
        if is_new:
            raise InputError(
                f"Another table seems to begin in {table.row_name(row)} of {table.name}, at {text[:60]!r}. "
                "Save each as a file of its own, or give them one header and a column that tells them apart."
            )


def _check_understood(table: Table, index: int, rows: Mask, used: int, is_time: bool) -> None:
    """Half a number is never taken, and a time that is not understood would take all its rows with it."""
    texts = table.texts(index)[rows]
    doubtful = texts if is_time else texts[[bool(_LIKE_A_NUMBER.match(text)) for text in texts]]
    doubtful = doubtful[[not text.lstrip().startswith("#") for text in doubtful]]
    if len(doubtful) > _TOLERATED_SHARE * used or (is_time and doubtful.duplicated().any()):
        raise InputError(
            f"{doubtful.iloc[0][:60]!r} in column {table.column_name(index)!r} of {table.name}, "
            f"{table.row_name(doubtful.index[0])}, is not understood. Write a plain number, or empty the "
            "cell."
        )


def usable_rows(
    table: Table,
    columns: Mapping[int, Floats],
    positive: Collection[int] = (),
    time: int | None = None,
    whole: bool = True,
    role: str = "",
) -> Mask:
    """The rows with a usable value in all columns. Unless `whole`, columns may differ in length."""
    considered = table.loaded if whole else list(columns.keys() - {time})
    keep = filled = np.logical_or.reduce([table.texts(index).to_numpy() != "" for index in considered])
    summary = summary_rows(table)
    reasons, finite = (
        {"summary rows": summary},
        {index: np.isfinite(values) for index, values in columns.items()},
    )
    unread: dict[int, Mask] = {}
    for index, values in columns.items():
        name, empty = table.column_name(index), ~finite[index]
        codes, distinct = pd.factorize(table.texts(index)[~finite[index]])
        empty[~finite[index]] = np.array(
            [numbers.clean(text).lower() in numbers.EMPTY for text in distinct], bool
        )[codes]
        unread[index] = ~finite[index] & ~empty
        reasons |= {f"with {name!r} empty": empty, f"with no number in {name!r}": unread[index]}
        if index in positive and not table.keeps_zeros:
            is_share = role == OPEN_SHARE or bool(
                table.metric and table.metric.unit == "%" and table.unconverted
            )
            is_absent = (values == 0) & (role not in _MAY_BE_ZERO and not is_share)
            reasons |= {
                f"with {name!r} zero": is_absent,
                f"with {name!r} negative": (values < 0) & (not is_share),
            }
    counts = {}
    for reason, rows in reasons.items():
        counts[reason], keep = int((keep & rows).sum()), keep & ~rows
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    if keep.any():
        _check_sections(table, filled & ~keep & ~summary, keep, None if time is None else columns[time])
    for index, rows in unread.items():
        others = np.logical_and.reduce(
            [~summary, *(found for other, found in finite.items() if other != index)]
        )
        _check_understood(table, index, rows & others, int(keep.sum()), index == time and len(columns) > 1)
    if not keep.any() or any(
        count > keep.sum() for reason, count in counts.items() if reason.endswith("negative")
    ):
        raise InputError(
            f"{table.name} has too few usable rows ({left_out}). Check the columns and the export."
        )
    if whole and (short := np.flatnonzero(keep & table.short_rows())).size:
        raise InputError(
            f"In {table.name}, {table.row_name(short[0])} has fewer values than the header has names, so "
            "they may be shifted. Complete the row, or delete it."
        )
    table.notes.append(f"rows: {keep.sum():,} used; left out: {left_out or 'none'}")
    return np.asarray(keep)
