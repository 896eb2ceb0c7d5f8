"""One quantity over time, from any layout: rows, a column per series, a column per time, or X,Y pairs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.calibration.data import Floats
from cellca_jax.errors import InputError
from cellca_jax.tables.columns import choosing, quantities, series, times
from cellca_jax.tables.columns.groups import Group, find_groups, joined
from cellca_jax.tables.columns.spread import spread_of
from cellca_jax.tables.columns.table import Mask, Table
from cellca_jax.tables.columns.usable import summary_rows, usable_rows
from cellca_jax.tables.kinds.pooling import Division
from cellca_jax.tables.spelling import labels, numbers, vocabulary
from cellca_jax.tables.spelling.durations import may_be_a_well
from cellca_jax.tables.spelling.headers import FRAMES, Header
from cellca_jax.tables.spelling.roles import BY_UNIT, ROLES

_COLUMNS_NOTED = 3


class Rows(NamedTuple):
    """`frame` has `value`, `time` (NaN if unknown), and if they apply `series`, `sd`, `n` and `column`."""

    frame: pd.DataFrame
    divisions: list[Division]
    is_curve: bool
    columns: list[int]
    keep: Mask | None = None  # Which of the table's rows these are, if they are of one column.


def xy_series(table: Table) -> list[tuple[str, int]]:
    """The names and X columns of a WebPlotDigitizer export; empty if it is none."""
    if table.series_names is None:
        return [(Path(table.name).stem, 0)] if not table.has_names and len(table.headers) == 2 else []
    names = table.series_names + [""] * len(table.headers)
    return [
        (names[index].strip() or f"series {index // 2 + 1}", index)
        for index in range(0, len(table.headers) - 1, 2)
        if table.headers[index].name
    ]


@contextmanager
def _brief_notes(table: Table, count: int) -> Iterator[None]:
    """Of many columns, only the first ones and those that differ are described."""
    start = len(table.notes)
    yield
    if count > _COLUMNS_NOTED:
        by_content = {
            re.sub(r"column '.*?'|rows: [\d,]+", "", note): note for note in table.notes[start:][::-1]
        }
        table.notes[start:] = [*list(by_content.values())[::-1], f"and likewise for {count} columns in all"]


def _stacked(parts: list[pd.DataFrame], names: list[str], groups: list[Group] | None = None) -> pd.DataFrame:
    """Each part's index is its rows in the table, as that of the groups' labels is."""
    outer = joined(groups) if groups else None
    for part, name in zip(parts, names, strict=True):
        if outer is not None:
            part["series"] = outer.loc[part.index] + (f"/{name}" if len(set(names)) > 1 else "")
        elif len(set(names)) > 1:
            part["series"] = name
    return pd.concat(parts, ignore_index=True)


def _between_columns(names: list[str]) -> Division:
    names = list(dict.fromkeys(names))
    # Headers 0, 10 and 100 are doses.
    counts = [int(name) for name in names if name.isdecimal() and len(name) < 18]
    are_doses = len(counts) == len(names) and max(counts) - min(counts) >= 2 * len(counts)
    are_doses |= all(map(numbers.is_number, names)) and len(counts) < len(names)
    return Division("series", names, labels.are_replicates(names) and not are_doses)


def _groups(
    table: Table, keep: Mask, time: Floats | None, curves: bool | None, each_row: bool = False
) -> list[Group]:
    rows = np.flatnonzero(keep)
    found = find_groups(table, keep, time, curves, each_row)
    return [group._replace(labels=group.labels.set_axis(rows)) for group in found]


def _xy_rows(table: Table, role: str, strict: bool) -> Rows:
    table.load(range(len(table.headers)))
    pairs = xy_series(table)
    pairs = [
        pair
        for pair, keep in zip(pairs, series.picked(table, [name for name, _ in pairs]), strict=True)
        if keep
    ]
    parts = []
    for _, column in pairs:
        time, value = (
            times.read_column(table, column, strict),
            quantities.read(table, column + 1, role, strict),
        )
        keep = usable_rows(table, {column: time, column + 1: value.value}, [column + 1], column, whole=False)
        parts.append(
            pd.DataFrame({"time": time, "value": value.value, "sd": value.error})[keep].dropna(
                axis=1, how="all"
            )
        )
    names = [name for name, _ in pairs]
    return Rows(_stacked(parts, names), [_between_columns(names)], True, [column + 1 for _, column in pairs])


def _own_time(table: Table, index: int, found: times.Times, strict: bool) -> times.Times:
    """Tables side by side each have their own column of times."""
    twins = [] if "time_column" in table.options.given else times.side_by_side(table, found.column)
    nearest = max((other for other in twins if other < index), default=found.column)
    if nearest == found.column:
        return found
    return times.Times(nearest, times.read_column(table, nearest, strict, table.headers[found.column]))


def in_rows(table: Table, role: str, found: times.Times | None, curves: bool | None, strict: bool) -> Rows:
    """A row per time or per cell. `curves` says which, or is None if the table is to tell."""
    known = np.zeros(0) if found is None else found.days[np.isfinite(found.days)]
    one_per_time = known.size > 1 and len(pd.unique(known)) == known.size
    is_lone = len(table.headers) == 1 and not table.has_names
    columns = [0] if is_lone else series.value_columns(table, role, one_per_time or bool(curves))
    if not (columns := [index for index in columns if (table.texts(index) != "").any()] or columns[:1]):
        raise choosing.lacking(table, role)
    names = series.labels_of([table.headers[index] for index in columns], role)
    wanted = series.picked(table, names) if len(columns) > 1 else [True]
    like = next(
        (table.headers[index] for index in columns if table.headers[index].unit), table.headers[columns[0]]
    )
    parts, readings = [], {}
    with _brief_notes(table, sum(wanted)):
        for index in (index for index, keep in zip(columns, wanted, strict=True) if keep):
            own = None if found is None else _own_time(table, index, found, strict)
            read = quantities.read(table, index, role, strict, like if len(columns) > 1 else None)
            both = {index: read.value} | ({} if own is None else {own.column: own.days})
            keep = usable_rows(table, both, [index], own and own.column, whole=len(columns) == 1)
            parts.append(
                pd.DataFrame({"time": np.nan if own is None else own.days, "value": read.value})[keep]
            )
            readings[index] = read, keep
    names = [name for name, keep in zip(names, wanted, strict=True) if keep]
    anywhere = np.logical_or.reduce([keep for _, keep in readings.values()])
    curves = True if curves is None and table.headers[columns[0]].has({"colony"}) else curves
    groups = _groups(table, anywhere, None if found is None else np.nan_to_num(found.days), curves)
    keys = pd.DataFrame(
        {"time": parts[0].time} | {str(group.column): group.labels for group in groups}
    ).dropna()
    is_curve = found is not None and (
        bool(curves) or (keys.time.nunique() > 1 and not keys.duplicated().any())
    )
    with _brief_notes(table, len(parts)):
        for part, (index, (read, keep)) in zip(parts, readings.items(), strict=True):
            spread = (
                spread_of(table, index, columns, read, role, keep, like, strict)
                if is_curve
                else (read.error, None)
            )
            for name, values in zip(("sd", "n"), spread, strict=True):
                if values is not None:
                    part[name] = values[keep]
    divisions = [*map(Division.of, groups), _between_columns(names)]
    return Rows(
        _stacked(parts, names, groups),
        divisions,
        is_curve,
        list(readings),
        anywhere if len(parts) == 1 else None,
    )


def _counted_time(header: Header) -> tuple[float, bool] | None:
    """The number of a header such as "24", "t2" or "Frame 3", and whether it counts frames."""
    if numbers.is_number(header.name):
        return numbers.roughly(header.name), False
    match = re.fullmatch(r"(?i)(t|time|tp|timepoint|frame)[ _=]*(\d+(?:[.,]\d+)?)", header.name)
    return match and (numbers.roughly(match[2]), match[1].lower() == "frame")


def _times_of_columns(table: Table, strict: bool) -> dict[int, float]:
    """By column, the time that its header gives. Empty unless there is a column per time."""
    numeric = table.holding_numbers()
    timed = {index: time for index in numeric if (time := table.headers[index].time) is not None}
    counted = {
        index: found
        for index in numeric
        if index not in timed and (found := _counted_time(table.headers[index]))
    }
    has_unit = any(time != 0 for time in timed.values())
    if counted and not has_unit and len(counted) + len(timed) > 1:
        name, are_frames = table.column_name(min(counted)), any(is_frame for _, is_frame in counted.values())
        title = table.title_for("time")
        unit = FRAMES if are_frames else title.unit if title and ROLES["time"].converts(title) else ""
        factor, words = quantities.conversion(table, name, unit, "time", strict)
        table.notes.append(f"time: from the headers, {words}")
        return timed | {index: number * factor for index, (number, _) in counted.items()}
    names = [table.headers[index].name for index in timed]
    if timed and all(map(may_be_a_well, names)) and "times" not in table.options.given:
        raise InputError(
            f"In {table.name}, {table.listing(timed)} may be days or wells. Give their times with --times, "
            "head them 'Day 2' and so on, or name a column of times with --time-column."
        )
    return timed if has_unit or len(timed) > 1 or (timed and len(numeric) > 1) else {}


def _timed_columns(table: Table, role: str, strict: bool) -> dict[int, float]:
    timed = _times_of_columns(table, strict)
    timed = {index: time for index, time in timed.items() if not table.headers[index].has(vocabulary.ERROR)}
    named = {index for index in timed if ROLES[role].named_by(table.headers[index]) > BY_UNIT}
    others = {
        index
        for index in timed
        if table.headers[index].has(vocabulary.MEASURES - vocabulary.AVERAGE - {"cell", "cells"})
    }
    others |= {index for index in timed if named and labels.stem(table.headers[index].words)}
    return {index: time for index, time in timed.items() if index in named or index not in others}


def _unexplained(table: Table, timed: dict[int, float], role: str) -> list[int]:
    """Columns of numbers beside the timed ones that are nothing else that we know."""

    def is_known(index: int) -> bool:
        header = table.headers[index]
        is_other = header.has(
            vocabulary.STATISTIC | vocabulary.MEASURES - {"radius", "x", "position"}
        ) or header.key in ("x", "y")
        is_other = (
            is_other
            and not ROLES[role].fit(header)
            and (header.key != "x" or any(one.key == "y" for one in table.headers))
        )
        is_passed_over = header.time is not None and not ROLES[role].named_by(header)
        return choosing.is_identifier(table, index) or is_other or is_passed_over

    return [
        index
        for index in table.holding_numbers()
        if index not in timed and index not in table.used and not is_known(index)
    ]


def _labels_beside_times(headers: list[Header], days: list[float], role: str) -> list[str]:
    """As in "control 12 h". Columns with one time and one label are numbered."""
    names = [
        " ".join(word for word in header.words if word not in ROLES[role].words | {"#"}) for header in headers
    ]
    if len(set(days)) == len(days) and len({labels.stem(name.split()) for name in names} - {()}) <= 1:
        return [""] * len(names)
    keys = pd.DataFrame({"day": days, "name": names})
    places = keys.groupby(["day", "name"], dropna=False).cumcount() + 1
    return (
        [f"{name} {place}".strip() for name, place in zip(names, places, strict=True)]
        if places.max() > 1
        else names
    )


def in_columns(table: Table, role: str, curves: bool | None, strict: bool) -> Rows | None:
    """A column per time, headed "0 h", "12 h" and so on. None for any other layout."""
    if choosing.column_option(role) in table.options.given or not (
        timed := _timed_columns(table, role, strict)
    ):
        return None
    table.load(table.holding_numbers())
    anywhere = np.logical_or.reduce([table.texts(index).to_numpy() != "" for index in timed]) & ~summary_rows(
        table
    )
    table.used.update(timed)
    groups = _groups(table, anywhere, None, False, each_row=True)
    if unexplained := _unexplained(table, timed, role):
        if "times" not in table.options.given:
            raise InputError(
                f"In {table.name}, {table.listing(unexplained)} stands beside columns that are headed by "
                "times, but gives none that is understood. Head it as in '12 h', give all times with "
                "--times, or delete it."
            )
        timed = dict(sorted((timed | dict.fromkeys(unexplained, np.nan)).items()))
    headers = [table.headers[index] for index in timed]
    like = next((header for header in headers if header.unit), headers[0])
    names = _labels_beside_times(headers, list(timed.values()), role)
    wanted = series.picked(table, names) if len(set(names)) > 1 else [True] * len(names)
    parts = []
    with _brief_notes(table, len(timed)):
        for index, time in (item for item, keep in zip(timed.items(), wanted, strict=True) if keep):
            read = quantities.read(table, index, role, strict, like)
            keep = usable_rows(table, {index: read.value}, [index], whole=False)
            frame = pd.DataFrame({"time": time, "value": read.value, "sd": read.error, "column": index})
            parts.append(frame[keep].drop(columns=["sd"] * (read.error is None)))
    names = [name for name, keep in zip(names, wanted, strict=True) if keep]
    is_each_a_series = bool(groups) and not joined(groups).duplicated().any()
    is_curve = len(timed) > 1 and (bool(curves) or (curves is None and is_each_a_series))
    if (
        is_each_a_series
        and len(groups) == 1
        and not table.headers[groups[0].column].has(vocabulary.CONDITION)
    ):
        # A row per well is as good as a column per well.
        groups = [
            groups[0]._replace(
                is_replicate=groups[0].is_replicate or labels.are_replicates(groups[0].labels.tolist())
            )
        ]
    if is_curve and not is_each_a_series:
        rows = np.flatnonzero(anywhere)
        groups.append(
            Group(-1, "row", pd.Series([str(number + 1) for number in range(rows.size)], rows, object), True)
        )
    divisions = [*(Division.of(group) for group in groups), _between_columns(names)]
    return Rows(_stacked(parts, names, groups), divisions, is_curve, list(timed))


def gather(table: Table, role: str, curves: bool | None, strict: bool) -> Rows:
    if curves and xy_series(table):
        return _xy_rows(table, role, strict)
    found = times.find_times(table, strict and (bool(curves) or "times" not in table.options.given))
    if found is None and (rows := in_columns(table, role, curves, strict)):
        return rows
    if found is None and curves:
        raise choosing.lacking(table, "time")
    return in_rows(table, role, found, curves, strict)
