"""Columns that keep wells, conditions or replicates apart."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.files.rows import NUMBER
from cellca_jax.data.tables.spelling import numbers, vocabulary
from cellca_jax.data.tables.spelling.dates import is_date
from cellca_jax.data.tables.spelling.labels import are_conditions, are_replicates, is_well, names_a_condition
from cellca_jax.data.tables.spelling.roles import ROLES

_MOST_GROUPS = 1536  # The wells of the largest plate.
_MOST_UNNAMED_GROUPS = 50
_MOST_ROWS_SEARCHED = 50_000
_DOSED = re.compile(r"[(\[_ ](?:[mµμun]M|[mµμun]g/m[lL]|kPa)\b")
_FLAGS = {"true", "false", "yes", "no", "wahr", "falsch", "y", "n", ""}
_FILES = {"file", "filename", "path", "url", "image", "label", "name"} | vocabulary.PLACE
_MEASURED = (vocabulary.MEASURES | vocabulary.ERROR | {"area"}) - {"cell", "cells", "position"}
_CLASSES = {"type", "class", "category", "state", "phase", "status", "stage", "fate", "cluster"}


class Group(NamedTuple):
    column: int
    name: str
    labels: "pd.Series[str]"  # Of the rows in use.
    is_replicate: bool


def _is_named(table: Table, index: int) -> bool:
    header = table.headers[index]
    if header.key in ("row", "column", "col"):  # Harmony's wells.
        return sum(other.key in ("row", "column", "col") for other in table.headers) > 1
    is_measured = table.kinds[index] == NUMBER and header.has(_MEASURED)
    is_named = (header.has(vocabulary.GROUP) and not is_measured) or bool(_DOSED.search(header.name))
    return is_named and not any(ROLES[role].fit(header) for role in ("area", "density"))


def _is_numbered_like_groups(labels: "pd.Series[str]", distinct: list[str]) -> bool:
    are_whole = all(label.isdecimal() or not label for label in distinct)
    return len(distinct) <= min(len(labels) / 2, _MOST_GROUPS if are_whole else _MOST_UNNAMED_GROUPS)


def _lies_in_blocks(codes: Floats, time: Floats) -> bool:
    """Tables that were joined. A class of each cell changes from row to row."""
    order = np.argsort(time, kind="stable")
    runs = 1 + np.count_nonzero((np.diff(codes[order]) != 0) | (np.diff(time[order]) != 0))
    return runs == len(pd.DataFrame({"code": codes, "time": time}).drop_duplicates())


class _GroupSearch:
    def __init__(self, table: Table, keep: Mask, time: Floats | None) -> None:
        self._table, self._keep = table, keep
        self._time = np.zeros(int(keep.sum())) if time is None else time[keep]

    def _labels(self, index: int) -> "pd.Series[str]":
        return self._table.labels(index)[self._keep].reset_index(drop=True)

    def _follows_time(self, codes: Floats) -> bool:
        """Each label has a stretch of time to itself, as the file of an image or the day of the week has."""
        spans = pd.Series(self._time).groupby(codes).agg(["min", "max"]).sort_values("min")
        return bool((spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all())

    def _looks_like_groups(self, index: int, codes: Floats, distinct: list[str]) -> bool:
        """For a column whose name does not say so."""
        header = self._table.headers[index]
        if (
            any(map(names_a_condition, distinct))
            or all(map(is_well, distinct))
            or all(map(is_date, distinct))
        ):
            return True
        if header.has(_FILES) or "" in distinct or len(distinct) > _MOST_UNNAMED_GROUPS:
            return False
        if self._table.kinds[index] == NUMBER:
            sizes = pd.DataFrame({"code": codes, "time": self._time}).value_counts()
            return sizes.min() > 1 and len(sizes) >= 2 * len(distinct) and _lies_in_blocks(codes, self._time)
        return not header.has(_CLASSES) or _lies_in_blocks(codes, self._time)

    def by_name_or_labels(self, index: int, each_row: bool) -> Group | None:
        table, header = self._table, self._table.headers[index]
        is_named, is_numeric = _is_named(table, index), table.kinds[index] == NUMBER
        is_other = header.has(vocabulary.REMARK) or (
            is_numeric and header.has(_MEASURED | vocabulary.IDENTIFIER | vocabulary.FRAME)
        )
        if not is_named and (is_other or not table.repeats(index)):
            return None
        labels = self._labels(index)
        codes, found = pd.factorize(labels)
        distinct = found.tolist()
        if len(distinct) < 2 or (
            self._follows_time(codes) and (is_numeric or not header.has(vocabulary.CONDITION))
        ):
            return None
        if is_named and (each_row or not is_numeric or _is_numbered_like_groups(labels, distinct)):
            return self._group(index, labels, distinct)
        if len(distinct) > _MOST_GROUPS or {label.lower() for label in distinct} <= _FLAGS:
            return None
        if self._looks_like_groups(index, codes, distinct):
            return self._group(index, labels, distinct)
        if not is_numeric:
            shown = listed(distinct, 4)
            table.notes.append(f"rows are used whatever their {header.name!r}: {shown}; --where picks some")
        return None

    def _group(self, index: int, labels: "pd.Series[str]", distinct: list[str]) -> Group:
        header = self._table.headers[index]
        if header.has({"series"}):
            is_replicate = are_replicates(distinct)
        else:
            is_counted = header.has(
                vocabulary.REPLICATE | vocabulary.PLACE | vocabulary.IDENTIFIER | {"position"}
            )
            is_other = header.has(vocabulary.CONDITION | vocabulary.SAMPLE)
            is_told = are_conditions(distinct)
            is_replicate = is_counted and not is_other and not is_told
        return Group(index, self._table.column_name(index), labels, is_replicate)

    def _pairs(self, groups: list[Group]) -> pd.DataFrame:
        return pd.DataFrame({"label": joined(groups) if groups else "", "time": self._time})

    def by_values(self, known: list[Group], with_identifiers: bool) -> list[Group]:
        """Columns of any name that make several curves of one: each label gets one value at several times."""
        table = self._table
        if self._time.size > _MOST_ROWS_SEARCHED or not self._pairs(known).duplicated().any():
            return []
        unlikely = (
            frozenset()
            if with_identifiers
            else vocabulary.IDENTIFIER | vocabulary.MEASURES | vocabulary.PLACE
        )
        others = [
            index
            for index, header in enumerate(table.headers)
            if table.kinds[index] and not header.has(unlikely)
        ]
        others = [index for index in others if index not in {*table.used, *(group.column for group in known)}]
        table.load(others)
        found: list[Group] = []
        for index in others:
            labels = self._labels(index)
            if not 1 < labels.nunique() <= len(labels) / 2:
                continue
            group = self._group(index, labels, labels.unique().tolist())
            before, pairs = self._pairs(known + found), self._pairs([*known, *found, group])
            if (
                pairs.groupby("label").time.nunique().median() > 2 - with_identifiers
                and pairs.duplicated().sum() < before.duplicated().sum()
            ):
                found.append(group)
                if not pairs.duplicated().any():
                    return found
        return []


def find_groups(
    table: Table, keep: Mask, time: Floats | None, curves: bool | None = False, each_row: bool = False
) -> list[Group]:
    """`curves` is None if the table may or may not hold those. With `each_row`, a group may be one row."""
    search = _GroupSearch(table, keep, time)
    found = (
        search.by_name_or_labels(index, each_row)
        for index in range(len(table.headers))
        if index not in table.used or _was_picked(table, index)
    )
    groups = [group for group in found if group is not None]
    if curves is not False and time is not None:
        groups += search.by_values(groups, bool(curves))
    table.used.update(group.column for group in groups)
    return groups


def groups_of_profiles(table: Table, keep: Mask, time: Floats, place: Floats) -> list[Group]:
    """Also columns of any name that leave a profile one value at each `place`, which is by kept row."""
    groups, points = find_groups(table, keep, time), np.zeros(keep.size)
    points[keep] = pd.MultiIndex.from_arrays([time[keep], place]).factorize()[0]
    groups += _GroupSearch(table, keep, points).by_values(groups, True)
    table.used.update(group.column for group in groups)
    return groups


def _was_picked(table: Table, index: int) -> bool:
    return any(index in table.all_named(name) for name in table.picked_by)


def joined(groups: list[Group]) -> "pd.Series[str]":
    """One label per row. A condition's bare number keeps its name, or it would pass for a replicate."""
    parts = []
    for group in groups:
        codes, distinct = pd.factorize(group.labels)
        is_bare = not group.is_replicate and all(map(numbers.is_number, distinct))
        names = [f"{group.name}={label}" if is_bare else label for label in distinct]
        parts.append(pd.Series(np.array(names, object)[codes], group.labels.index, object))
    return parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0]
