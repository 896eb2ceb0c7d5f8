"""Size distributions: a row per cell, histograms, or digitised curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.data.measurements import Cells, Sample, Sizes
from cellca_jax.data.tables.columns import choosing, quantities, times
from cellca_jax.data.tables.columns.groups import find_groups, joined
from cellca_jax.data.tables.columns.pooling import Division, settle
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.kinds import histograms
from cellca_jax.data.tables.kinds.reading import Sources, as_read, notes_of, open_tables
from cellca_jax.data.tables.layouts.gathering import gather
from cellca_jax.data.tables.layouts.pairs import picked_xy_series, xy_series
from cellca_jax.data.tables.layouts.stacking import Rows
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.durations import may_be_no_time, time_in_name
from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError


class Part(NamedTuple):
    """A distribution with its time, or else with a name that may tell it."""

    when: float | str
    sample: Sample
    series: str = ""


def _digitised_parts(table: Table) -> list[Part]:
    parts = []
    for name, column in picked_xy_series(table):
        area = quantities.read(table, column, "area").value
        height = quantities.read(table, column + 1, "count", noun="height").value
        keep = usable_rows(table, {column: area, column + 1: height}, [column], whole=False)
        table.notes[-1] = f"series {name!r}, {table.notes[-1]}"
        parts.append(Part(name, histograms.digitised(table, area[keep], height[keep], f"series {name!r}")))
    return parts


def _bins_with_edges(table: Table) -> tuple[Rows, int] | None:
    low, high = (
        choosing.best_of(table, choosing.fitting(table, "low"), "low"),
        choosing.best_of(table, choosing.fitting(table, "high"), "high"),
    )
    if not low or not high or (count := choosing.find(table, "count")) is None:
        return None
    with table.being_strict(table.is_strict and "times" not in table.options.given):
        found = times.find_times(table)
    columns = {index: quantities.read(table, index, "area").value for index in (high[0], low[0])}
    columns[count] = quantities.read(table, count, "count").value
    keep = usable_rows(
        table, columns | ({} if found is None else {found.column: found.days}), high, found and found.column
    )
    frame = pd.DataFrame(dict(zip(("value", "low", "count"), columns.values(), strict=True)))
    frame = frame.assign(time=np.nan if found is None else found.days)[keep].reset_index(drop=True)
    groups = find_groups(table, keep, None if found is None else found.days)
    frame = frame.assign(series=joined(groups)) if groups else frame
    return Rows(frame, list(map(Division.of, groups)), False, high), count


def _with_counts(table: Table, rows: Rows) -> tuple[Rows, int | None]:
    if rows.keep is None or (count := histograms.count_column(table, rows.frame, rows.columns[0])) is None:
        return rows, None
    heights = quantities.read(table, count, "count").value
    keep = usable_rows(table, {count: heights}, whole=False)[rows.keep]
    if not keep.any():
        raise InputError(f"No bin in {table.name} has a height. Check it, or give --count-column none.")
    table.notes[-1] = f"heights in {table.notes[-1]}"
    return rows._replace(frame=rows.frame.assign(count=heights[rows.keep])[keep]), count


def _check_single_cells(table: Table, rows: Rows) -> None:
    header = table.headers[rows.columns[0]]
    if "sd" in rows.frame or (rows.is_curve and header.has(vocabulary.AVERAGE)):
        raise InputError(
            f"Column {header.name!r} of {table.name} holds means, not the sizes of single cells. "
            "Give a row per cell, or a histogram."
        )


def has_bins_or_points(table: Table) -> bool:
    return bool(xy_series(table) or (table.candidates("low") and table.candidates("high")))


def parts_of(table: Table, rows: Rows | None = None) -> list[Part]:
    """`rows` are the table's areas, if they are read already. Groups stay apart unless they are pooled."""
    if xy_series(table):
        return _digitised_parts(table)
    rows, count = _bins_with_edges(table) or _with_counts(table, rows or gather(table, "area", False))
    _check_single_cells(table, rows)
    settle(table, rows.divisions)
    frame, name = rows.frame, Path(table.name).stem
    # --times goes by the order of the columns.
    when = "column" if "column" in frame and "times" in table.options.given else "time"
    keys = [when, *["series"] * ("series" in frame and not table.options.pool)]
    parts = []
    for (time, *label), part in frame.groupby(keys, dropna=False):
        sample: Sample = Cells(part.value.to_numpy())
        if count is not None:
            sample = histograms.histogram(table, part, histograms.is_per_bin(table.headers[count]))
        parts.append(Part(name if np.isnan(time) else float(time), sample, *label))
    return parts


def timed(tables: Sequence[Table], parts: Sequence[Sequence[Part]]) -> list[list[Part]]:
    """With each time as given, from its column, or from its name. A name stays if it tells none."""
    whens = [
        (number, when)
        for number, some in enumerate(parts)
        for when in dict.fromkeys(part.when for part in some)
    ]
    found: dict[tuple[int, float | str], float] = {}
    if (given := tables[0].options.take("times")) is not None:
        texts = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object))
        if len(texts) != len(whens):
            raise InputError(
                f"--times gives {len(texts)} times for {len(whens)} distributions. Give one for each, in "
                "order."
            )
        found = {key: to_number(text, "d", "times") for key, text in zip(whens, texts, strict=True)}
    names = [when for _, when in whens if isinstance(when, str)]
    for number, name in whens if given is None and not all(map(may_be_no_time, names)) else ():
        if isinstance(name, str) and (time := _time_in(name, names)) is not None:
            found[number, name] = time
            tables[number].notes.append(f"time: {time:g} d, from the name {name!r}")
    return [
        [part._replace(when=found.get((number, part.when), part.when)) for part in some]
        for number, some in enumerate(parts)
    ]


def _time_in(name: str, names: Sequence[str]) -> float | None:
    """A bare 0 is a time only among others that have a unit."""
    time = time_in_name(name)[0]
    return None if time == 0 and len(names) == 1 and not any(map(str.isalpha, name)) else time


def _merged(samples: list[Sample], time: float) -> Sample:
    if len(samples) == 1:
        return samples[0]
    if not all(isinstance(sample, Cells) for sample in samples):
        raise InputError(
            f"There are several histograms for {time:g} d. Add them up, or give each its own time."
        )
    return Cells(np.concatenate([sample[0] for sample in samples]))


def read_sizes(sources: Sources | Sizes, **options: object) -> Sizes:
    """Size distributions from a file, a DataFrame, or a list of them. Options are those of `inspect`."""
    if isinstance(sources, Sizes):
        return as_read(sources, options)
    tables = open_tables(sources, options)
    parts = [parts_of(table) for table in tables]
    by_time: dict[float, list[tuple[str, Sample]]] = {}
    parts = timed(tables, parts)
    if unknown := [part.when for some in parts for part in some if isinstance(part.when, str)]:
        is_alone = sum(map(len, parts)) == 1
        remedy = "Give one file per time, or name the column with --time-column."
        raise InputError(
            f"The times of the sizes in {listed(unknown)} are unknown. "
            f"{remedy if is_alone else 'Give them in order, as in --times 0,0.5,6.'}"
        )
    for table, some in zip(tables, parts, strict=True):
        for part in some:
            by_time.setdefault(round(float(part.when), 12), []).append((table.name, part.sample))
    is_asked = tables[0].options.pool or "times" in tables[0].options.given
    for time, shared in by_time.items():
        if len(shared) > 1 and not is_asked and all(isinstance(sample, Cells) for _, sample in shared):
            raise InputError(
                f"{listed((name for name, _ in shared), 8)} each hold cells at {time:g} d. "
                "Give only one of them, or --pool to take them together."
            )
    order = sorted(by_time)
    samples = tuple(_merged([sample for _, sample in by_time[time]], time) for time in order)
    return Sizes(np.array(order), samples, notes=tuple(dict.fromkeys(notes_of(tables))))
