"""Columns as days: numbers, durations, dates, or the parts of a time in several columns."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.tables.columns import quantities
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.rows import NUMBER, VALUE
from cellca_jax.data.tables.spelling import dates
from cellca_jax.data.tables.spelling.durations import CLOCK_UNITS, duration, is_clock
from cellca_jax.data.tables.spelling.headers import Header
from cellca_jax.data.units import SECONDS_PER_DAY, conversion_factor
from cellca_jax.errors import InputError

_LONGEST_EXPERIMENT = 3650  # Days. Later times are on a calendar, as Unix's and Excel's are.
DATE, CLOCK, OTHER = "date", "clock", "other"


class Times(NamedTuple):
    column: int
    days: Floats


def is_excel_date(table: Table, index: int) -> bool:
    """A date that has lost its format is a number of days since 1900."""
    values = table.numbers(index)[:50] if table.headers[index].has({"date", "datetime"}) else np.zeros(0)
    return bool(np.sum((values > 30_000) & (values < 80_000)) > values.size / 2)


def form_of(table: Table, index: int) -> str:
    texts = [text for text in table.texts(index).iloc[:50] if text.strip()]
    if sum(map(dates.is_date, texts)) > len(texts) / 2 or is_excel_date(table, index):
        return DATE
    if sum(is_clock(text) or dates.is_time_of_day(text) for text in texts) > len(texts) / 2:
        return CLOCK
    is_foreign = table.kinds[index] != NUMBER and all(duration(text) is None for text in texts)
    return DATE if is_foreign and table.headers[index].has({"date", "datetime"}) else OTHER


def _date_readings(table: Table, index: int) -> list[Floats]:
    """In seconds, for each order of day and month that is possible and makes a difference."""
    if is_excel_date(table, index):
        return [(table.numbers(index) * SECONDS_PER_DAY).round()]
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
    seconds = np.array([np.nan if day is None else day for day in days]) * SECONDS_PER_DAY
    seconds = np.where(np.isnan(seconds), dates.seconds_of(distinct.tolist(), "dmy"), seconds).round(6)
    return None if np.nanmax(seconds, initial=0) >= SECONDS_PER_DAY else seconds[codes]


def _from_the_first(table: Table, columns: list[int], seconds: Floats) -> Floats:
    if not np.isfinite(seconds).any():
        raise InputError(
            f"{table.listing(columns)} of {table.name} holds no valid date. Write them as 2024-03-01."
        )
    first = " ".join(table.texts(index).iat[np.nanargmin(seconds)].strip() for index in columns)
    table.notes.append(f"time: {table.listing(columns)}, counted from {first}")
    table.used.update(columns)
    return np.asarray((seconds - np.nanmin(seconds)).round(6) / SECONDS_PER_DAY)


def unit_from_dates(table: Table, index: int, date: int, clocks: list[int]) -> str:
    """The unit in which a column keeps pace with the dates. Incucyte's Elapsed is always in hours."""
    values, is_elapsed, leads = table.numbers(index), table.headers[index].has({"elapsed"}), {}
    with suppress(InputError):
        hours = [seconds for clock in clocks[:1] if (seconds := _time_of_day(table, clock)) is not None]
        for seconds in (sum(hours, days) for days in _date_readings(table, date)):
            rows = np.isfinite(values) & np.isfinite(seconds)
            for unit in CLOCK_UNITS if rows.sum() > 1 and (span := np.ptp(seconds[rows])) else ():
                lead = np.ptp(values[rows] * (conversion_factor(unit, "s") or 0) - seconds[rows])
                # Summer time moves the clock by an hour.
                if lead <= 0.02 * span + min(3600 * is_elapsed, span / 2):
                    leads[unit] = lead
    return min(leads, key=leads.__getitem__, default="h" * (is_elapsed and table.metric is not None))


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


def read_column(table: Table, index: int, like: Header | None = None) -> Floats:
    form = form_of(table, index)
    if form == DATE:
        return _from_the_first(table, [index], _date(table, index))
    if form == CLOCK and any(map(dates.is_time_of_day, table.texts(index).iloc[:50])):
        seconds = _time_of_day(table, index)
        assert seconds is not None
        _check_midnight(table, index, seconds / SECONDS_PER_DAY)
        return _from_the_first(table, [index], seconds)
    unconverted = len(table.unconverted)
    days = quantities.read(table, index, "time", like).value
    if table.is_in_blocks(index):
        table.notes.append("a time holds for the rows below it that have none")
        days = pd.Series(days).ffill().where(np.isfinite(days) | (table.texts(index) == "")).to_numpy()
    if form == CLOCK:
        _check_midnight(table, index, days)
    if len(table.unconverted) == unconverted and np.nanmin(days) > _LONGEST_EXPERIMENT:
        table.notes.append("these times are on a calendar, and are counted from the first")
        days = (days - np.nanmin(days)).round(7)
    return days


def date_and_clock(table: Table, date: int, clock: int) -> Times | None:
    seconds = _time_of_day(table, clock)
    if seconds is None:
        return None
    day = pd.Series(_date(table, date))
    day = day.ffill() if table.is_in_blocks(date) else day
    if (day % SECONDS_PER_DAY > 0).any():  # The date has its own time of day.
        return None
    return Times(clock, _from_the_first(table, [date, clock], day.to_numpy() + seconds))


def day_and_clock(table: Table, day: int, clock: int) -> Times | None:
    """Day 1, 2, 2 with 18:00, 06:00, 18:00."""
    seconds = _time_of_day(table, clock)
    if seconds is None or (table.headers[day].unit != "d" and table.kinds[day] != VALUE):
        return None
    with table.being_strict(True):
        days = read_column(table, day)
    return (
        None
        if np.nansum(days % 1)
        else Times(day, _from_the_first(table, [day, clock], days * SECONDS_PER_DAY + seconds))
    )


def sum_of_parts(table: Table, columns: list[int]) -> Times | None:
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
    with table.being_strict(True):
        total = np.sum([read_column(table, index) for index in parts], axis=0)
    table.notes.append(f"the time is the sum of {table.listing(parts)}")
    return Times(parts[0], total)
