"""Which of a table's columns give the time of each row."""

from itertools import pairwise, product

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.tables.columns import choosing, quantities
from cellca_jax.data.tables.columns.clocks import (
    CLOCK,
    DATE,
    OTHER,
    Times,
    date_and_clock,
    day_and_clock,
    form_of,
    is_excel_date,
    read_column,
    sum_of_parts,
    unit_from_dates,
)
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.rows import VALUE
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.labels import stem
from cellca_jax.data.tables.spelling.roles import BY_NAME, ROLES
from cellca_jax.data.units import SECONDS_PER_DAY, conversion_factor

# Times are one if they lie this close, and the next lies this many times farther off.
_JITTER_DAYS, _JITTER_RATIO = 300 / SECONDS_PER_DAY, 50


def _codes(table: Table, index: int) -> "pd.Series[int]":
    return pd.Series(pd.factorize(table.texts(index))[0])


def _varies(table: Table, index: int, rows: "pd.Series[bool]") -> bool:
    return bool(table.texts(index)[rows].nunique() > 1)


def _is_physical(table: Table, index: int) -> bool:
    return (
        ROLES["time"].converts(table.headers[index])
        or table.kinds[index] == VALUE
        or is_excel_date(table, index)
    )


def side_by_side(table: Table, index: int) -> list[int]:
    """The time columns of tables that stand beside each other, with this one's among them."""
    found = choosing.fitting(table, "time")
    twins = [other for other in found if stem(table.headers[other].words) == stem(table.headers[index].words)]
    data = [other for other in table.holding_numbers() if other not in found]
    heads_data = all(
        any(left < other < right for other in data) for left, right in pairwise([*twins, len(table.headers)])
    )
    return twins if heads_data and index in twins else [index]


def _best(table: Table, found: list[int], rows: "pd.Series[bool]") -> int:
    if "frame_interval" in table.options.given:
        found = [index for index in found if quantities.counts_frames(table.headers[index])] or found

    def merit(index: int) -> tuple[bool, bool, int]:
        return (
            _is_physical(table, index),
            form_of(table, index) != DATE,
            ROLES["time"].fit(table.headers[index]),
        )

    best = [index for index in found if merit(index) == max(map(merit, found))]

    def days(index: int) -> Floats:
        return table.numbers(index)[rows] * (conversion_factor(table.headers[index].unit, "d") or 1)

    for other in set(best) - set(side_by_side(table, best[0])):
        is_same = rows.any() and np.allclose(
            days(best[0]), days(other), rtol=0.01, atol=1e-3 * np.nan_to_num(days(other)).max()
        )
        if not is_same and not choosing.are_equal(table, best[0], other):
            raise choosing.too_many(table, best, "time")
    return best[0]


def _check_agreement(table: Table, chosen: int, others: list[int], rows: "pd.Series[bool]") -> None:
    """Another time must not tell apart what the chosen one joins."""
    for other in others:
        header = table.headers[other]
        if _is_physical(table, other) and form_of(table, other) != DATE and not header.has(vocabulary.DATE):
            is_finer = _codes(table, other)[rows].groupby(_codes(table, chosen)[rows]).nunique().max() > 1
            if is_finer and "frame_interval" not in table.options.given:
                raise choosing.too_many(table, [chosen, other], "time")


def _joined(table: Table, times: Times, found: list[int]) -> Times:
    """Fields and wells are imaged one after the other, and still belong to one time."""
    days = pd.Series(times.days)
    for index in found:
        if index != times.column and table.headers[index].has(vocabulary.FRAME):
            by_frame = days.groupby(table.numbers(index))
            spans = by_frame.agg(["min", "max"]).dropna().sort_values("min")
            spread = (spans["max"] - spans["min"]).max()
            if len(spans) > 1 and 0 < spread < spans["min"].diff().min() / 2:
                table.used.add(index)
                table.notes.append(f"rows with one {table.column_name(index)!r} get the first of their times")
                return times._replace(
                    days=by_frame.transform("min").fillna(days).where(days.notna()).to_numpy()
                )
    distinct = np.unique(days.dropna())
    gaps = np.diff(distinct)
    small = gaps <= _JITTER_DAYS
    if not small.any() or small.all():
        return times
    starts = distinct[np.r_[True, ~small]]
    joined = np.where(days.isna(), np.nan, starts[np.searchsorted(starts, days, "right") - 1])
    if np.nanmax(days - joined) * _JITTER_RATIO > gaps[~small].min():
        return times
    table.notes.append(
        f"times up to {np.nanmax(days - joined) * SECONDS_PER_DAY:.3g} s apart are taken as one"
    )
    return times._replace(days=joined)


def _times(table: Table, found: list[int], given: int | None) -> Times:
    codes, distinct = pd.factorize(table.texts(found[0] if given is None else given))
    rows = pd.Series(np.array([any(map(str.isdigit, text)) for text in distinct.tolist()], bool)[codes])
    varying = [index for index in found if found[1:] and _varies(table, index, rows)] or found
    forms = {index: form_of(table, index) for index in found}
    dated = [index for index in found if forms[index] == DATE]
    plain = [index for index in varying if forms[index] == OTHER]
    clocks = [index for index in found if forms[index] == CLOCK and given in (None, index)]
    is_told = bool({"time_unit", "frame_interval"} & table.options.given.keys())
    unitless = [index for index in plain if not _is_physical(table, index) and given in (None, index)]
    for day, clock in product(plain, set(clocks) & set(varying)) if given is None else ():
        if times := day_and_clock(table, day, clock):
            return times
    if given is None and (times := sum_of_parts(table, plain)):
        return times
    if given is not None or not any(_is_physical(table, index) for index in plain):
        for index in unitless if dated and not is_told else ():
            if unit := unit_from_dates(table, index, dated[0], clocks):
                table.notes.append(
                    f"the unit of the time is that of its pace beside {table.column_name(dated[0])!r}"
                )
                table.used.add(dated[0])
                return Times(index, read_column(table, index, table.headers[index]._replace(unit=unit)))
        elapsed = [index for index in unitless if table.headers[index].has({"elapsed"})]
        if elapsed or (is_told and unitless):
            varying = elapsed or unitless
        elif dated and clocks and (times := date_and_clock(table, dated[0], clocks[0])):
            return times
    if given is None:
        given = _best(table, varying, rows)
        _check_agreement(table, given, list(set(varying) - set(side_by_side(table, given))), rows)
    return Times(given, read_column(table, given))


def find_times(table: Table) -> Times | None:
    """None if the table has no time."""
    found, name = choosing.fitting(table, "time"), table.options.text("time_column")
    if name is not None and name.lower() == "none":
        return None
    given = None if name is None else table.named(name)
    if given is None and not found:
        if any(
            ROLES["time"].named_by(header) == BY_NAME and table.kinds[index]
            for index, header in enumerate(table.headers)
        ):
            raise choosing.lacking(table, "time")
        return None
    unconverted = len(table.unconverted)
    times = _times(table, found if given is None or given in found else [given, *found], given)
    times = _joined(table, times, found) if len(table.unconverted) == unconverted else times
    choosing.note_passed_over(table, [times.column], "time")
    return times
