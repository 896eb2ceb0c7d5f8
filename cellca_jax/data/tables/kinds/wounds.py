"""A wound over time: its width, its area, or the share of it that is still open."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cellca_jax.data.quantities import OF_A_WOUND, OPEN_SHARE
from cellca_jax.data.tables.columns import quantities
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.reshaping import split_image_names
from cellca_jax.data.tables.layouts.stacking import Rows
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import Header, scaled_unit
from cellca_jax.data.tables.spelling.roles import BY_UNIT, ROLES
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError

_QUANTITIES = (*OF_A_WOUND[::-1], OPEN_SHARE)  # The width first, as an area depends on the image's length.
_LEAST_CHANGE = 1.1
_MOST_ROWS_TRIED = 50_000


def _names_a_wound(header: Header) -> bool:
    return header.has(vocabulary.WOUND) or header.key.startswith(("wound", "gaparea", "gapwidth", "openarea"))


def _is_share(header: Header) -> bool:
    return header.has(vocabulary.SHARE) or header.unit == "%"


def _other_thing(header: Header) -> str:
    """The word by which a name tells of something else than the wound's size."""
    words = set(header.words) - ({"cell", "cells"} if _names_a_wound(header) else set())
    words -= {"image", "field", "frame", "total", "to"} if _is_share(header) else set()  # As in "% of image".
    others = words & vocabulary.NO_WOUND | (set() if _is_share(header) else words & vocabulary.CLOSURE)
    return min(others, default="")


def _objection(table: Table, index: int) -> str:
    header = table.headers[index]
    if word := _other_thing(header):
        return f"its header has {word!r}"
    if _names_a_wound(header) or not header.has({"width"}):
        return ""
    if any(other.has({"height", "bx"}) and not other.has({"image"}) for other in table.headers):
        is_a_box = any(ROLES["wound_area"].fit(other) for other in table.headers)
        return "it is that of a bounding box" * is_a_box
    is_constant = table.texts(index).nunique() == 1 < len(table) and len(table.holding_numbers()) > 2
    return "it never changes" * (is_constant and header.key == "width")


def _quantity_of(header: Header, stated: str) -> str | None:
    """By its words, and else by its unit or by the one that the user `stated`."""
    if _is_share(header):
        return OPEN_SHARE
    named = [name for name in _QUANTITIES[:2] if ROLES[name].named_by(header) > BY_UNIT]
    by_unit = [name for name in _QUANTITIES[:2] if conversion_factor(header.unit or stated, ROLES[name].unit)]
    return next((name for name in named + by_unit if ROLES[name].allows_unit(header.unit)), None)


def _measures(table: Table) -> list[int]:
    """The columns of numbers that are no time, error or key."""

    def is_measure(header: Header) -> bool:
        is_error = header.has(vocabulary.ERROR | vocabulary.UNUSABLE_ERROR) or header.key == "n"
        is_key = header.has(vocabulary.GROUP) and len(header.words) == 1
        return not (is_error or is_key or ROLES["time"].named_by(header))

    return [index for index in table.holding_numbers() if is_measure(table.headers[index])]


def _chosen(table: Table, option: str) -> list[int]:
    text = str(table.options.given[option])
    return table.all_named(text) or table.all_named(text.split(",")[0].strip("[(' "))


def _of_columns(table: Table, stated: str, only: str) -> str | None:
    """A size beats a share, and then a column that names the wound beats one that does not."""
    found = {}
    for index in _measures(table):
        header = table.headers[index]
        name = _quantity_of(header, stated)
        is_size = (
            header.has(ROLES[OPEN_SHARE].words) or _names_a_wound(header) or header.has(vocabulary.CLOSURE)
        )
        if reason := _objection(table, index):
            if name or _names_a_wound(header):
                table.ruled_out[index] = reason
        elif name and (name != OPEN_SHARE or is_size) and only in ("", name):
            is_by_word = name == OPEN_SHARE or ROLES[name].named_by(header) > BY_UNIT
            found[index] = name != OPEN_SHARE, _names_a_wound(header), is_by_word, -_QUANTITIES.index(name)
    if not found:
        return None
    best = max(found.values())
    for index in found:
        if found[index][:2] < best[:2]:
            table.ruled_out[index] = "another column names the wound better"
    return _QUANTITIES[-best[-1]]


def _quantity(table: Table, only: str = "") -> str:
    given = table.options.given
    stated = (scaled_unit(str(given.get("value_unit", ""))) or ("",))[0]
    title = table.metric or next(filter(_names_a_wound, table.titles[::-1]), None)
    if table.metric and (word := _other_thing(table.metric)):
        raise InputError(
            f"{table.name} holds {table.metric.name!r}, which is no wound's size: it has {word!r}. "
            "Export the wound's width or area."
        )
    if "value_column" in given:
        columns = _chosen(table, "value_column") or [table.named(str(given["value_column"]))]
        name = _quantity_of(table.headers[columns[0]], stated)
    else:
        name = _of_columns(table, "" if title else stated, only)
    if name := name or (title and _quantity_of(title, stated)) or only:
        return name
    doubts = "".join(
        f"{table.column_name(i)!r} is not, as {why}. " for i, why in list(table.ruled_out.items())[:3]
    )
    raise InputError(
        f"{table.name} has neither x and a density, nor a wound's width or area. {doubts}It has "
        f"{table.listing()}. Name --x-column and --density-column, or --value-column and --value-unit."
    )


def _piece_numbers(table: Table) -> list[int]:
    """Columns that number the regions within an image. A wound's first piece is there more often."""
    return [
        index
        for index in table.holding_numbers()
        if set(table.headers[index].words) - {"id", "no", "nr", "number", "#"} <= vocabulary.PIECE
        and table.headers[index].has(vocabulary.PIECE)
        and table.labels(index).value_counts().nunique() > 1
    ]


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
    if how == "add" and "sd" in frame:
        joined["sd"] = np.sqrt((frame.sd**2).groupby([frame[key] for key in keys]).sum())
    elif how == "average":
        n = frame.n.fillna(1) if "n" in frame else pd.Series(1.0, frame.index)
        groups = [frame[key] for key in keys]
        total = n.groupby(groups).sum()
        mean = (n * frame.value).groupby(groups).transform("sum") / n.groupby(groups).transform("sum")
        within = (n - 1 if "n" in frame else n) * frame.sd.fillna(0) ** 2 if "sd" in frame else 0
        squares = (within + n * (frame.value - mean) ** 2).groupby(groups).sum()
        joined = joined.assign(
            value=mean.groupby(groups).first(), sd=np.sqrt(squares / (total - 1).where(total > 1)), n=total
        )
    done = (
        "pieces of one wound, and are added"
        if how == "add"
        else "measurements of one wound, and are averaged"
    )
    table.notes.append(f"rows that share a time are taken as {done}; --repeats says otherwise")
    return rows._replace(frame=joined.reset_index())


def _of_the_first(table: Table, rows: Rows) -> Rows:
    """As the share of each series' first value, which is all that a percentage tells."""
    frame, headers = rows.frame, [table.headers[rows.columns[0]], *table.titles]
    if closure := next((one for one in headers if one.has(vocabulary.CLOSURE)), None):
        is_percent = closure.has({"%", "percent", "percentage", "pct"}) or frame.value.max() > 1.5
        frame = frame.assign(value=((100 if is_percent else 1) - frame.value).clip(lower=0))
        table.notes.append("what is not closed is taken as open")
    by_series = frame.sort_values("time").groupby(frame.series if "series" in frame else np.zeros(len(frame)))
    first = by_series.value.transform("first")
    if not (first > 0).all():
        raise InputError(f"A wound in {table.name} is not open at its first time. Check the columns.")
    table.notes.append("values are taken as shares of the first, whose width --set gap gives to a fit")
    return rows._replace(
        frame=frame.assign(**{key: frame[key] / first for key in {"value", "sd"} & {*frame}})
    )


def _trends(frame: pd.DataFrame) -> "pd.Series[float]":
    """For each series, its last value over its first."""
    series = frame.series if "series" in frame else np.zeros(len(frame))
    totals = frame.groupby([series, frame.time]).value.sum().groupby(level=0)
    return totals.last() / totals.first()


def _rows(table: Table, name: str, strict: bool) -> Rows:
    if pieces := _piece_numbers(table):
        table.used.update(pieces)
        table.has_rows_by_image = True
    rows = _joined(table, gather(table, name, True, strict), name)
    rows = _of_the_first(table, rows) if name == OPEN_SHARE else rows
    headers = [table.headers[index] for index in rows.columns]
    is_told = "value_column" in table.options.given or any(map(_names_a_wound, [*headers, *table.titles]))
    if not is_told and (growth := _trends(rows.frame).median()) > _LEAST_CHANGE:
        raise InputError(
            f"{table.listing(rows.columns)} of {table.name} grows {growth:.2g}-fold, so it seems to be what "
            "the cells have covered. Export the wound's size, or name its column with --value-column."
        )
    return rows


def wound_rows(tables: Sequence[Table], strict: bool, only: str = "") -> tuple[str, list[Rows]]:
    """The quantity, which is the best that the tables have unless one is asked for, and each table's rows."""
    if not only:
        tables[0].options.treat_as({"area_column": "value_column", "area_unit": "value_unit"})
    for table in tables:
        table.keeps_groups_apart = not only
        split_image_names(table, of_regions=True)
    names = [_quantity(table, only) for table in tables]
    for table, name in zip(tables, names, strict=True):
        if name != (only or names[0]):
            raise InputError(
                f"{table.name} has the {ROLES[name].noun}, where the {ROLES[only or names[0]].noun} is "
                "needed. Give tables of that kind."
            )
    return names[0], [_rows(table, names[0], strict) for table in tables]


def is_named_as_wound(table: Table) -> bool:
    options = {"area_column", "value_column", "density_column"} & table.options.given.keys()
    columns = [index for name in options for index in _chosen(table, name)] if options else _measures(table)

    def tells(header: Header) -> bool:
        # Cells are also listed with their distance from the wound.
        is_size = any(ROLES[name].named_by(header) > BY_UNIT for name in OF_A_WOUND) or _is_share(header)
        is_alone = header is table.metric or (_quantity_of(header, "") and not table.candidates("area"))
        is_closing = _is_share(header) and header.has(vocabulary.CLOSURE)
        return is_closing or (_names_a_wound(header) and bool(is_size or is_alone))

    return any(map(tells, [*(table.headers[index] for index in columns), *table.titles]))


def _shrinks_as_one(table: Table) -> bool:
    split_image_names(table, of_regions=True)
    name = _quantity(table)
    table.used.update(_piece_numbers(table))
    rows = gather(table, name, None, False)
    names = " ".join([table.name, *map(table.first_text, range(len(table.headers)))])
    is_hinted = bool(re.search("(?i)wound|scratch|gap", names)) or name == "wound_width"
    first = rows.frame[rows.frame.time == rows.frame.time.min()]
    at_once = len(first) / max(1, first.series.nunique() if "series" in first else 1)
    is_one = rows.is_curve or (
        at_once <= 1 + 2 * is_hinted and ("series" not in first or table.has_rows_by_image)
    )
    return is_one and bool(_trends(rows.frame).median() < (1 if is_hinted else 1 / _LEAST_CHANGE))


def seems_a_wound(tables: Sequence[Table]) -> bool:
    """To `inspect`, which is not told what a table is of."""
    if {"area_column", "density_column", "count_column", "times", "kind"} & tables[0].options.given.keys():
        return False
    try:
        return all(len(table) <= _MOST_ROWS_TRIED and _shrinks_as_one(table.trial()) for table in tables)
    except InputError:
        return False
