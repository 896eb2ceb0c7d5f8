"""A wound over time: its width, its area, or the share of it that is still open."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellca_jax.data.quantities import OPEN_SHARE
from cellca_jax.data.tables.columns import quantities
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.columns.wounds import names_a_wound, wound_quantity
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.reshaping import split_image_names
from cellca_jax.data.tables.layouts.stacking import Rows
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.errors import CellcaWarning, InputError

_LEAST_CHANGE = 1.1
_MOST_OPENING = 2  # A wound may open further, but not so far in most of a table's series.
_MOST_ROWS_TRIED = 50_000


def _piece_numbers(table: Table) -> list[int]:
    """Columns that number the regions within an image: a wound's first piece is there more often."""

    def counts_pieces(index: int) -> bool:
        values = pd.Series(table.numbers(index)).dropna()
        counts, is_named = values.value_counts().sort_index(), table.headers[index].has(vocabulary.PIECE)
        is_sorted = values.is_monotonic_increasing and (counts.iloc[1:] > 1).any()
        begins_whole = values.iloc[:2].nunique() == 1
        return (
            len(counts) > 1
            and counts.iloc[0] > counts.iloc[-1]
            and not is_sorted
            and (is_named or begins_whole)
        )

    names = vocabulary.PIECE | vocabulary.IDENTIFIER
    numbered = [index for index in table.holding_numbers() if set(table.headers[index].words or "?") <= names]
    return list(filter(counts_pieces, numbered))


def _joined(table: Table, rows: Rows, name: str) -> Rows:
    """One row for each series and time. Pieces of a wound add up, and repeated measurements have a mean."""
    frame = rows.frame
    keys = [key for key in ("series", "time") if key in frame]
    if not frame.duplicated(keys).any():
        return rows
    by_time = frame.groupby(keys, sort=True)
    counts = by_time.size()
    grows = bool((counts > counts.groupby(keys[:-1] or np.zeros(len(counts))).transform("first")).any())
    are_neighbours = (frame[keys] != frame[keys].shift()).any(axis=1).sum() == len(counts)
    is_framed = any(quantities.counts_frames(table.headers[index]) for index in table.used)
    by_image = table.has_rows_by_image or (is_framed and are_neighbours)
    how = table.options.text("repeats") or ("add" if grows and by_image else "average")
    if "repeats" not in table.options.given:
        if name == "wound_width" or any(table.headers[i].has(vocabulary.CLOSURE) for i in rows.columns):
            how = "average"
        elif grows != by_image:
            raise InputError(
                f"{table.name} has several rows for one time, or one 'Slice'. Give --repeats add if they are "
                "pieces of one wound, or --repeats average if they are measurements of the whole."
            )
    joined = by_time.first().assign(value=by_time.value.agg("sum" if how == "add" else "mean"))
    stated = (
        frame.reindex(columns=["sd", "n"])
        .assign(variance=lambda rows: rows.sd**2)
        .groupby([frame[key] for key in keys])
    )
    if how == "average":
        variance = by_time.value.var().add(stated.variance.mean(), fill_value=0)
        joined = joined.assign(sd=np.sqrt(variance), n=np.maximum(stated.n.sum(), counts))
    elif "sd" in frame:
        joined["sd"] = np.sqrt(stated.variance.sum())
    done = (
        "pieces of one wound, and are added"
        if how == "add"
        else "measurements of one wound, and are averaged"
    )
    table.notes.append(f"rows that share a time are taken as {done}; --repeats says otherwise")
    return rows._replace(frame=joined.reset_index())


def _of_the_first(table: Table, rows: Rows) -> Rows:
    """As the share of each series' first value, which is all that a percentage tells."""
    frame = rows.frame
    headers = [table.headers[rows.columns[0]], *(one for one in table.titles if one.has(vocabulary.SHARE))]
    if closure := next((one for one in headers if one.has(vocabulary.CLOSURE)), None):
        is_percent = closure.has({"%", "percent", "percentage", "pct"}) or frame.value.max() > 1.5
        frame = frame.assign(value=((100 if is_percent else 1) - frame.value).clip(lower=0))
        table.notes.append("what is not closed is taken as open")
    by_series = frame.sort_values("time").groupby(frame.series if "series" in frame else np.zeros(len(frame)))
    first = by_series.value.transform("first")
    if not (first > 0).all():
        raise InputError(f"A wound in {table.name} is not open at its first time. Check the columns.")
    starts, second = by_series.time.min(), by_series.time.nth(1).min()
    if late := starts.index[starts >= second].tolist():
        warnings.warn(
            f"In {table.name}, {listed(late, 6)} has no value at the first time, so its shares and its gap "
            "count from a later one. Leave it out with --where if it had begun to close.",
            CellcaWarning,
            stacklevel=2,
        )
    table.notes.append("values are taken as shares of the first, whose width --set gap gives to a fit")
    return rows._replace(
        frame=frame.assign(**{key: frame[key] / first for key in {"value", "sd"} & {*frame}})
    )


def _trends(frame: pd.DataFrame) -> "pd.Series[float]":
    """For each series, its last value over its first."""
    series = frame.series if "series" in frame else np.zeros(len(frame))
    totals = frame.groupby([series, frame.time]).value.sum().groupby(level=0)
    return totals.last() / totals.first()


def _rows(table: Table, name: str) -> Rows:
    if pieces := _piece_numbers(table):
        table.used.update(pieces)
        table.has_rows_by_image = True
    rows = _joined(table, gather(table, name, True), name)
    rows = _of_the_first(table, rows) if name == OPEN_SHARE else rows
    headers = [table.headers[index] for index in rows.columns]
    if "value_column" in table.options.given:
        return rows
    is_named = any(map(names_a_wound, [*headers, *table.titles]))
    if not is_named and all(map(table.candidates, "xy")) and ("series" in rows.frame or "n" in rows.frame):
        raise InputError(
            f"{table.name} seems to list cells with their places, and no wound. If it has one, name its "
            "column with --value-column."
        )
    growth = _trends(rows.frame).quantile(0.5, "lower" if is_named else "higher")
    if growth > (_MOST_OPENING if is_named else _LEAST_CHANGE):
        how = f"{growth:.2g}-fold" if growth < np.inf else "from 0"
        raise InputError(
            f"{table.listing(rows.columns)} of {table.name} grows {how}, so it seems to be what the cells "
            "have covered. Export the wound's size, or name its column with --value-column."
        )
    return rows


def wound_rows(tables: Sequence[Table], only: str = "") -> tuple[str, list[Rows]]:
    """The quantity, which is the best that the tables have unless one is asked for, and each table's rows."""
    if not only:
        tables[0].options.treat_as({"area_column": "value_column", "area_unit": "value_unit"})
    for table in tables:
        table.keeps_groups_apart |= not only
        split_image_names(table, of_regions=True)
    names = [wound_quantity(table, only) for table in tables]
    for table, name in zip(tables, names, strict=True):
        if name != (only or names[0]):
            raise InputError(
                f"{table.name} has the {ROLES[name].noun}, where the {ROLES[only or names[0]].noun} is "
                "needed. Give tables of that kind."
            )
    return names[0], [_rows(table, names[0]) for table in tables]


def _shrinks_as_one(table: Table) -> bool:
    split_image_names(table, of_regions=True)
    name = wound_quantity(table)
    table.used.update(_piece_numbers(table))
    rows = gather(table, name, None)
    names = " ".join([table.name, *map(table.first_text, range(len(table.headers)))])
    is_hinted = bool(re.search("(?i)wound|scratch|gap", names)) or name == "wound_width"
    first = rows.frame[rows.frame.time == rows.frame.time.min()]
    at_once = len(first) / max(1, first.series.nunique() if "series" in first else 1)
    if "series" in first and all(map(table.candidates, "xy")):  # Tracks of cells.
        return False
    is_one = rows.is_curve or at_once <= 1 + 2 * is_hinted
    if is_one and name == "wound_width" and not table.candidates("area"):  # No other kind has lengths.
        return True
    return is_one and bool(_trends(rows.frame).median() < (1 if is_hinted else 1 / _LEAST_CHANGE))


def seems_a_wound(tables: Sequence[Table]) -> bool:
    """To `inspect`, which is not told what a table is of."""
    if {"area_column", "density_column", "count_column", "times", "kind"} & tables[0].options.given.keys():
        return False
    try:
        votes = [len(table) <= _MOST_ROWS_TRIED and _shrinks_as_one(table.trial()) for table in tables]
        return 2 * sum(votes) >= len(votes)
    except InputError:
        return False
