"""The time of each row: from numbers, durations, dates, or a day and a clock in two columns."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.calibration.data import Floats
from cellca_jax.errors import InputError
from cellca_jax.model.units import conversion_factor
from cellca_jax.tables.columns import choosing, quantities
from cellca_jax.tables.columns.table import Table
from cellca_jax.tables.files.rows import VALUE
from cellca_jax.tables.spelling import dates, vocabulary
from cellca_jax.tables.spelling.durations import CLOCK_UNITS, duration, is_clock
from cellca_jax.tables.spelling.headers import Header
from cellca_jax.tables.spelling.labels import stem
from cellca_jax.tables.spelling.roles import ROLES

_SECONDS_PER_DAY = 86_400
_LONGEST_EXPERIMENT = 3650  # Days. Later times are on a calendar, as Unix's and Excel's are.
# Times are one if they lie this close, and the next lies this many times farther off.
_JITTER_DAYS, _JITTER_RATIO = 300 / _SECONDS_PER_DAY, 50
_DATE, _CLOCK, _OTHER = "date", "clock", "other"


class Times(NamedTuple):
    column: int
    days: Floats


def _is_excel_date(table: Table, index: int) -> bool:
    """A date that has lost its format is a number of days since 1900."""
    values = table.numbers(index)[:50] if table.headers[index].has({"date", "datetime"}) else np.zeros(0)
    return bool(np.sum((values > 30_000) & (values < 80_000)) > values.size / 2)


def _form(table: Table, index: int) -> str:
    texts = [text for text in table.texts(index).iloc[:50] if text.strip()]
    if sum(map(dates.is_date, texts)) > len(texts) / 2 or _is_excel_date(table, index):
        return _DATE
    clocks = sum(is_clock(text) or dates.is_time_of_day(text) for text in texts)
    return _CLOCK if clocks > len(texts) / 2 else _OTHER


def _codes(table: Table, index: int) -> "pd.Series[int]":
    return pd.Series(pd.factorize(table.texts(index))[0])


def _varies(table: Table, index: int, rows: "pd.Series[bool]") -> bool:
    return bool(table.texts(index)[rows].nunique() > 1)


def _date_readings(table: Table, index: int) -> list[Floats]:
    """In seconds, for each order of day and month that is possible and makes a difference."""
    if _is_excel_date(table, index):
        return [(table.numbers(index) * _SECONDS_PER_DAY).round()]
    codes, distinct = pd.factorize(table.texts(index))
    given = table.options.text("date_order")
    orders = dates.possible_orders(distinct.tolist())
    orders = [given] if given in orders and given else orders
    if not orders:
        raise InputError(
            f"The dates in column {table.column_name(index)!r} mix two orders. Write them as 2024-03-01."
        )
    readings = [dates.seconds_of(distinct.tolist(), order)[codes] for order in orders]
    first, last = (np.diff(seconds[np.isfinite(seconds)]) for seconds in (readings[0], readings[-1]))
    is_same = np.array_equal(first, last)
    return readings[:1] if is_same else readings


def _date(table: Table, index: int) -> Floats:
    readings = _date_readings(table, index)
    if len(readings) > 1:
        raise InputError(
            f"The dates in column {table.column_name(index)!r} of {table.name} may have the day or the month "
            "first. Give --date-order dmy, or --date-order mdy."
        )
    return readings[0]


def _time_of_day(table: Table, index: int) -> Floats | None:
    """In seconds, if the column can be one."""
    header = table.headers[index]
    if header.has({"elapsed"}) or header.clock in ("d", "min"):
        return None
    codes, distinct = pd.factorize(table.texts(index))
    days = [duration(text, "h") if is_clock(text) else None for text in distinct]
    seconds = np.array([np.nan if day is None else day for day in days]) * _SECONDS_PER_DAY
    seconds = np.where(np.isnan(seconds), dates.seconds_of(distinct.tolist(), "dmy"), seconds).round(6)
    return None if np.nanmax(seconds, initial=0) >= _SECONDS_PER_DAY else seconds[codes]


def _from_the_first(table: Table, columns: list[int], seconds: Floats) -> Floats:
    if not np.isfinite(seconds).any():
        raise InputError(
            f"{table.listing(columns)} of {table.name} holds no valid date. Write them as 2024-03-01."
        )
    first = " ".join(table.texts(index).iat[np.nanargmin(seconds)].strip() for index in columns)
    table.notes.append(f"time: {table.listing(columns)}, counted from {first}")
    table.used.update(columns)
    return np.asarray((seconds - np.nanmin(seconds)).round(6) / _SECONDS_PER_DAY)


def _unit_from_dates(table: Table, index: int, date: int) -> str:
    """The unit in which a column keeps pace with the dates, as Incucyte's Elapsed does."""
    values = table.numbers(index)
    for seconds in _date_readings(table, date):
        rows = np.isfinite(values) & np.isfinite(seconds)
        for unit in CLOCK_UNITS if rows.sum() > 1 and np.ptp(seconds[rows]) else ():
            lead = values[rows] * (conversion_factor(unit, "s") or 0) - seconds[rows]
            if np.ptp(lead) <= 0.02 * np.ptp(seconds[rows]):
                return unit
    return ""


def _check_midnight(table: Table, index: int, days: Floats) -> None:
    """Clock times that go back, but not to where they began, have passed midnight."""
    days = days[np.isfinite(days)]
    back = np.flatnonzero(np.diff(days) < 0) + 1
    is_told = table.headers[index].has({"elapsed"}) or "time_unit" in table.options.given
    if back.size and days.max() < 1 and (days[back] != days[0]).any() and days[0] != 0 and not is_told:
        raise InputError(
            f"The clock in column {table.column_name(index)!r} of {table.name} goes back, as if past "
            "midnight. Add a column of dates, or give --time-unit h if these are elapsed times."
        )


def read_column(table: Table, index: int, strict: bool, like: Header | None = None) -> Floats:
    form = _form(table, index)
    if form == _DATE:
        return _from_the_first(table, [index], _date(table, index))
    if form == _CLOCK and any(map(dates.is_time_of_day, table.texts(index).iloc[:50])):
        seconds = _time_of_day(table, index)
        assert seconds is not None
        _check_midnight(table, index, seconds / _SECONDS_PER_DAY)
        return _from_the_first(table, [index], seconds)
    unconverted = len(table.unconverted)
    days = quantities.read(table, index, "time", strict, like).value
    if table.is_in_blocks(index):
        table.notes.append("a time holds for the rows below it that have none")
        days = pd.Series(days).ffill().where(np.isfinite(days) | (table.texts(index) == "")).to_numpy()
    if form == _CLOCK:
        _check_midnight(table, index, days)
    if len(table.unconverted) == unconverted and np.nanmin(days) > _LONGEST_EXPERIMENT:
        table.notes.append("these times are on a calendar, and are counted from the first")
        days = (days - np.nanmin(days)).round(7)
    return days


def _date_and_clock(table: Table, date: int, clock: int) -> Times | None:
    seconds = _time_of_day(table, clock)
    if seconds is None:
        return None
    day = pd.Series(_date(table, date))
    day = day.ffill() if table.is_in_blocks(date) else day
    if np.nanmax(day % _SECONDS_PER_DAY, initial=0) > 0:  # The date has its own time of day.
        return None
    return Times(clock, _from_the_first(table, [date, clock], day.to_numpy() + seconds))


def _day_and_clock(table: Table, day: int, clock: int) -> Times | None:
    """Day 1, 2, 2 with 18:00, 06:00, 18:00."""
    seconds = _time_of_day(table, clock)
    if seconds is None or (table.headers[day].unit != "d" and table.kinds[day] != VALUE):
        return None
    days = read_column(table, day, strict=True)
    return (
        None
        if np.nansum(days % 1)
        else Times(day, _from_the_first(table, [day, clock], days * _SECONDS_PER_DAY + seconds))
    )


def _sum_of_parts(table: Table, columns: list[int]) -> Times | None:
    """Day 0, 0, 1, 1 with hour 0, 12, 0, 12, and minutes likewise."""
    sizes = {index: conversion_factor(table.headers[index].unit, "d") or 0 for index in columns}
    parts = sorted((index for index in columns if sizes[index]), key=sizes.__getitem__, reverse=True)
    for larger, smaller in pairwise(parts):
        whole, rest = table.numbers(larger), table.numbers(smaller) * sizes[smaller]
        # Beside a day, hours that only rise may be all the time there is, unless they are just called hours.
        is_part = table.headers[smaller].name.isalpha() or bool(
            pd.Series(rest).groupby(whole).min().diff().min() <= 0
        )
        if np.nansum(whole % 1) or not np.nanmax(rest, initial=0) < sizes[larger] or not is_part:
            return None
    if len(parts) < 2:
        return None
    total = np.sum([read_column(table, index, strict=True) for index in parts], axis=0)
    table.notes.append(f"the time is the sum of {table.listing(parts)}")
    return Times(parts[0], total)


def _is_physical(table: Table, index: int) -> bool:
    return (
        ROLES["time"].converts(table.headers[index])
        or table.kinds[index] == VALUE
        or _is_excel_date(table, index)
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
            _form(table, index) != _DATE,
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
        if _is_physical(table, other) and _form(table, other) != _DATE and not header.has(vocabulary.DATE):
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
        f"times up to {np.nanmax(days - joined) * _SECONDS_PER_DAY:.3g} s apart are taken as one"
    )
    return times._replace(days=joined)


def _times(table: Table, found: list[int], given: int | None, strict: bool) -> Times:
    codes, distinct = pd.factorize(table.texts(found[0] if given is None else given))
    rows = pd.Series(np.array([any(map(str.isdigit, text)) for text in distinct.tolist()], bool)[codes])
    varying = [index for index in found if found[1:] and _varies(table, index, rows)] or found
    forms = {index: _form(table, index) for index in found}
    dated = [index for index in found if forms[index] == _DATE]
    plain = [index for index in varying if forms[index] == _OTHER]
    clocks = [index for index in found if forms[index] == _CLOCK and given in (None, index)]
    is_told = bool({"time_unit", "frame_interval"} & table.options.given.keys())
    unitless = [index for index in plain if not _is_physical(table, index) and given in (None, index)]
    for day, clock in product(plain, set(clocks) & set(varying)) if given is None else ():
        if times := _day_and_clock(table, day, clock):
            return times
    if given is None and (times := _sum_of_parts(table, plain)):
        return times
    if given is not None or not any(_is_physical(table, index) for index in plain):
        for index in unitless if dated and not is_told else ():
            if unit := _unit_from_dates(table, index, dated[0]):
                table.notes.append(f"the dates in {table.column_name(dated[0])!r} show the unit of the time")
                table.used.add(dated[0])
                return Times(
                    index, read_column(table, index, strict, table.headers[index]._replace(unit=unit))
                )
        if is_told and unitless:
            varying = unitless
        elif dated and clocks and (times := _date_and_clock(table, dated[0], clocks[0])):
            return times
    if given is None:
        given = _best(table, varying, rows)
        _check_agreement(table, given, list(set(varying) - set(side_by_side(table, given))), rows)
    return Times(given, read_column(table, given, strict))


def find_times(table: Table, strict: bool) -> Times | None:
    """None if the table has no time."""
    found, name = choosing.fitting(table, "time"), table.options.text("time_column")
    if name is not None and name.lower() == "none":
        return None
    given = None if name is None else table.named(name)
    if given is None and not found:
        if any(
            ROLES["time"].named_by(header) > 2 and table.kinds[index]
            for index, header in enumerate(table.headers)
        ):
            raise choosing.lacking(table, "time")
        return None
    unconverted = len(table.unconverted)
    times = _times(table, found if given is None or given in found else [given, *found], given, strict)
    times = _joined(table, times, found) if len(table.unconverted) == unconverted else times
    choosing.note_passed_over(table, [times.column], "time")
    return times
