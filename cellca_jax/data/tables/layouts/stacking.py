"""What all layouts come to: rows with a time, a value and a series."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.tables.columns.groups import Group, find_groups, joined
from cellca_jax.data.tables.columns.pooling import Division
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling import labels, numbers

_COLUMNS_NOTED = 3
LABEL = "label of "  # Before a division's name, it heads the column of a frame that has its labels.


class Rows(NamedTuple):
    """`frame` has `value`, `time` (NaN if unknown), and if they apply `series`, `sd`, `n` and `column`."""

    frame: pd.DataFrame
    divisions: list[Division]
    is_curve: bool
    columns: list[int]
    keep: Mask | None = None  # Which of the table's rows these are, if they are of one column.


@contextmanager
def brief_notes(table: Table, count: int) -> Iterator[None]:
    """Of many columns, only the first ones and those that differ are described."""
    start = len(table.notes)
    yield
    if count > _COLUMNS_NOTED:
        by_content = {
            re.sub(r"column '.*?'|rows: [\d,]+", "", note): note for note in table.notes[start:][::-1]
        }
        table.notes[start:] = [*list(by_content.values())[::-1], f"and likewise for {count} columns in all"]


def stacked(parts: list[pd.DataFrame], names: list[str], groups: list[Group] | None = None) -> pd.DataFrame:
    """Each part's index is its rows in the table, as that of the groups' labels is."""
    outer = joined(groups) if groups else None
    for part, name in zip(parts, names, strict=True):
        if outer is not None:
            part["series"] = outer.loc[part.index] + (f"/{name}" if len(set(names)) > 1 else "")
        elif len(set(names)) > 1:
            part["series"] = name
        for group in groups or ():
            part[LABEL + group.name] = group.labels.loc[part.index]
        if len(set(names)) > 1:
            part[LABEL + "series"] = name
    return pd.concat(parts, ignore_index=True)


def between_columns(names: list[str]) -> Division:
    names = list(dict.fromkeys(names))
    # Headers 0, 10 and 100 are doses.
    counts = [int(name) for name in names if name.isdecimal() and len(name) < 18]
    are_doses = len(counts) == len(names) and max(counts) - min(counts) >= 2 * len(counts)
    are_doses |= all(map(numbers.is_number, names)) and len(counts) < len(names)
    return Division("series", names, labels.are_replicates(names) and not are_doses)


def groups_by_row(
    table: Table, keep: Mask, time: Floats | None, curves: bool | None, each_row: bool = False
) -> list[Group]:
    rows = np.flatnonzero(keep)
    found = find_groups(table, keep, time, curves, each_row)
    return [group._replace(labels=group.labels.set_axis(rows)) for group in found]
