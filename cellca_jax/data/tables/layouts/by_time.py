"""A column per time."""

import re
from itertools import compress

import numpy as np
import pandas as pd

from cellca_jax.data.tables.columns import choosing, quantities, series
from cellca_jax.data.tables.columns.groups import Group, joined
from cellca_jax.data.tables.columns.pooling import Division
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import summary_rows, usable_rows
from cellca_jax.data.tables.layouts.stacking import Rows, between_columns, brief_notes, groups_by_row, stacked
from cellca_jax.data.tables.spelling import labels, numbers, vocabulary
from cellca_jax.data.tables.spelling.durations import may_be_no_time
from cellca_jax.data.tables.spelling.headers import FRAMES, Header
from cellca_jax.data.tables.spelling.roles import BY_UNIT, ROLES
from cellca_jax.errors import InputError


def _counted_time(header: Header) -> tuple[float, bool] | None:
    """The number of a header such as "24", "t2" or "Frame 3", and whether it counts frames."""
    if numbers.is_number(header.name):
        return numbers.roughly(header.name), False
    match = re.fullmatch(r"(?i)(t|time|tp|timepoint|frame)[ _=]*(\d+(?:[.,]\d+)?)", header.name)
    return match and (numbers.roughly(match[2]), match[1].lower() == "frame")


def _times_of_columns(table: Table) -> dict[int, float]:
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
        factor, words = quantities.conversion(table, name, unit, "time")
        table.notes.append(f"time: from the headers, {words}")
        return timed | {index: number * factor for index, (number, _) in counted.items()}
    return timed if has_unit or len(timed) > 1 or (timed and len(numeric) > 1) else {}


def timed_columns(table: Table, role: str) -> dict[int, float]:
    timed = _times_of_columns(table)
    timed = {index: time for index, time in timed.items() if not table.headers[index].has(vocabulary.ERROR)}
    named = {index for index in timed if ROLES[role].named_by(table.headers[index]) > BY_UNIT}
    others = {
        index
        for index in timed
        if table.headers[index].has(vocabulary.MEASURES - vocabulary.AVERAGE - {"cell", "cells"})
    }
    others |= {index for index in timed if named and labels.stem(table.headers[index].words)}
    timed = {index: time for index, time in timed.items() if index in named or index not in others}
    headers = [table.headers[index] for index in timed]
    if len(timed) == 1 and (
        re.search(r"(?i)[a-z _][23]d$", headers[0].name) or (headers[0].words and not named)
    ):
        return {}  # As in "area_2d", or one of many measurements.
    if (
        timed
        and all(may_be_no_time(header.name) for header in headers)
        and "times" not in table.options.given
    ):
        raise InputError(
            f"In {table.name}, {table.listing(timed)} may be days or wells. Give their times with --times, "
            "head them 'Day 2' and so on, or name a column of times with --time-column."
        )
    return timed


def _unexplained(table: Table, timed: dict[int, float], role: str) -> list[int]:
    """Columns of numbers beside the timed ones that are nothing else that we know."""

    # A lone x or radius is what the timed columns are a profile or a histogram of.
    has_y = any(header.key == "y" for header in table.headers)
    measures = vocabulary.STATISTIC | (vocabulary.MEASURES - {"radius", "position", "" if has_y else "x"})

    def is_known(index: int) -> bool:
        header = table.headers[index]
        is_other = header.has(measures) and not ROLES[role].fit(header)
        is_passed_over = header.time is not None and not ROLES[role].named_by(header)
        return choosing.is_identifier(table, index) or is_other or is_passed_over

    return [
        index
        for index in table.holding_numbers()
        if index not in timed and index not in table.used and not is_known(index)
    ]


def labels_beside_times(headers: list[Header], days: list[float], role: str) -> list[str]:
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


def in_columns(table: Table, role: str, curves: bool | None) -> Rows | None:
    """A column per time, headed "0 h", "12 h" and so on. None for any other layout."""
    is_chosen = choosing.column_option(role) in table.options.given
    if is_chosen or not (timed := timed_columns(table, role)):
        return None
    table.load(table.holding_numbers())
    anywhere = np.logical_or.reduce([table.texts(index).to_numpy() != "" for index in timed])
    anywhere &= ~summary_rows(table)
    table.used.update(timed)
    groups = groups_by_row(table, anywhere, None, False, each_row=True)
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
    names = labels_beside_times(headers, list(timed.values()), role)
    wanted = series.picked(table, names) if len(set(names)) > 1 else [True] * len(names)
    parts = []
    with brief_notes(table, len(timed)):
        for index, time in compress(timed.items(), wanted):
            read = quantities.read(table, index, role, like)
            keep = usable_rows(table, {index: read.value}, [index], whole=False, role=role)
            frame = pd.DataFrame({"time": time, "value": read.value, "sd": read.error, "column": index})
            parts.append(frame[keep].drop(columns=["sd"] * (read.error is None)))
    names = list(compress(names, wanted))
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
    divisions = [*(Division.of(group) for group in groups), between_columns(names)]
    return Rows(stacked(parts, names, groups), divisions, is_curve, list(timed))
