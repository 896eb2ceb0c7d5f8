"""Size distributions: a row per cell, histograms, or digitised curves."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cellca_jax.calibration.data import Cells, Digitised, Floats, Histogram, Sample, Sizes, checked_kind
from cellca_jax.errors import InputError
from cellca_jax.model.units import to_number
from cellca_jax.tables.table import Table
from cellca_jax.tables.texts import quantity_in

# A distribution with its time, or else with a name that may tell it.
Part = tuple[float | str, Sample]

_PER_BIN = {"count", "counts", "n", "frequency", "freq", "cells", "number", "fraction", "share"}
_MOST_HISTOGRAM_COLUMNS = 6


def _digitised(table: Table, area: Floats, height: Floats, strict: bool) -> Digitised:
    kind = table.options.get("kind")
    if kind is None and strict:
        raise InputError(
            f"The heights in {table.name} may be per area or per log area, which give different rates. "
            "Give --kind number, or --kind log-number or area-weighted (the paper's)."
        )
    distinct, index = np.unique(area, return_inverse=True)
    if strict and (distinct.size < 3 or not (height > 0).any()):
        raise InputError(f"A curve in {table.name} has under 3 points, or no height. Digitise more of it.")
    # A click just below the axis is a height of zero.
    return Digitised(
        distinct,
        np.maximum(np.bincount(index, height) / np.bincount(index), 0),
        checked_kind(kind) if kind else "",
    )


def xy_series(table: Table) -> list[tuple[str, int]]:
    """The names and X columns of a WebPlotDigitizer export; empty if it is none."""
    if table.series_names is None:
        return [(Path(table.name).stem, 0)] if not table.has_header and len(table.headers) == 2 else []
    names = table.series_names + [""] * len(table.headers)
    return [
        (names[index].strip() or f"series {index // 2 + 1}", index)
        for index in range(0, len(table.headers) - 1, 2)
        if table.headers[index].name
    ]


def _series_parts(table: Table, strict: bool) -> list[Part]:
    table.load(range(len(table.headers)))
    parts: list[Part] = []
    for name, column in xy_series(table):
        area, height = table.quantity(column, "area", "µm²", strict), table.numbers(column + 1)
        usable = (area > 0) & np.isfinite(area) & np.isfinite(height)
        table.notes.append(
            f"series {name!r}: {usable.sum()} points, {(area.notna() & ~usable).sum()} left out"
        )
        parts.append((name, _digitised(table, area[usable].to_numpy(), height[usable].to_numpy(), strict)))
    return parts


def _wide_parts(table: Table, strict: bool) -> list[Part]:
    """A column of areas per time, headed "0 h", "12 h" and so on."""
    times = {
        index: time
        for index, header in enumerate(table.headers)
        if (time := quantity_in(header.name, "d")) is not None
    }
    if len(times) < 2 or "area_column" in table.options:
        return []
    table.load(list(times))
    parts: list[Part] = []
    for index, time in times.items():
        area = table.quantity(index, "area", "µm²", strict)
        parts.append((time, Cells(area[table.usable_rows({index: area}, [index])].to_numpy())))
    return parts


def _edges(centres: Floats) -> tuple[Floats, Floats]:
    """Bins are taken as equal in log area if their centres are, and else as equal in area."""
    if centres.size < 3:
        raise InputError("A histogram needs at least three bins per time. Give more, or a row per cell.")
    steps, log_steps = np.diff(centres), np.diff(np.log(centres))
    is_log = log_steps.std() / log_steps.mean() < steps.std() / steps.mean()
    position, gaps = (np.log(centres), log_steps) if is_log else (centres, steps)
    # Empty bins may have been left out, so a bin is no wider than its nearer gap.
    half = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
    return (
        (np.exp(position - half), np.exp(position + half))
        if is_log
        else (np.maximum(position - half, 0), position + half)
    )


def _long_parts(table: Table, strict: bool) -> list[Part]:
    low, high = table.find("low"), table.find("high")
    small = len(table.headers) <= _MOST_HISTOGRAM_COLUMNS or "count_column" in table.options
    count = table.find("count") if small else None
    has_edges = low is not None and high is not None and count is not None
    lone = len(table.headers) == 1 and not table.candidates("time") and not table.has_header
    area = high if has_edges and high is not None else 0 if lone else table.require("area", unit="µm²")
    table.load([area, count, low, *table.candidates("time")])
    time = table.find("time", unit="d")
    columns = {area: table.quantity(area, "area", "µm²", strict)}
    if time is not None:
        columns[time] = table.quantity(time, "time", "d", strict and "times" not in table.options)
    if count is not None and "count_column" not in table.options and not has_edges:
        # In a histogram sizes rise row by row. Otherwise the column is just one more measurement.
        rising = (columns[area].dropna().diff().dropna() > 0).mean() > 0.8
        count = (
            count
            if rising or (columns[area].nunique() < columns[area].count() / 1.9 and len(table.headers) <= 3)
            else None
        )
    if count is not None:
        columns[count] = table.quantity(count, "count", "")
    if has_edges and low is not None:
        columns[low] = table.quantity(low, "area", "µm²", strict)
    keep = table.usable_rows(columns, positive=[area])
    values = {index: column.to_numpy()[keep] for index, column in columns.items()}

    def sample(rows: Any) -> Sample:
        rows = rows[np.argsort(values[area][rows], kind="stable")] if count is not None else rows
        sizes = values[area][rows]
        if count is None:
            return Cells(sizes)
        heights = values[count][rows]
        if (heights < 0).any() or not heights.any() or (np.diff(sizes) == 0).any():
            raise InputError(
                f"A histogram in {table.name} is empty, negative or has a bin twice. "
                "Check it, or give --count-column none."
            )
        if "kind" in table.options or not _PER_BIN & set(table.headers[count].words):
            return _digitised(
                table,
                (values[low][rows] + sizes) / 2 if has_edges and low is not None else sizes,
                heights,
                strict,
            )
        lower, upper = (values[low][rows], sizes) if has_edges and low is not None else _edges(sizes)
        return Histogram(lower, upper, heights)

    if time is None:
        return [(Path(table.name).stem, sample(np.arange(keep.sum())))]
    order = np.argsort(values[time], kind="stable")
    times, starts = np.unique(values[time][order], return_index=True)
    return [(float(at), sample(rows)) for at, rows in zip(times, np.split(order, starts[1:]), strict=True)]


def parts_of(table: Table, strict: bool) -> list[Part]:
    return (
        _series_parts(table, strict)
        if xy_series(table)
        else _wide_parts(table, strict) or _long_parts(table, strict)
    )


def timed(parts: list[Part], given: Any, notes: list[str]) -> list[float] | None:
    """The time of each part: as given, from its column, or from its name. None if that fails."""
    if given is not None:
        times = [
            to_number(time, "d", "times")
            for time in (given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object)))
        ]
        if len(times) != len(parts):
            raise InputError(
                f"--times gives {len(times)} times for {len(parts)} distributions. "
                "Give one for each, in order."
            )
        return times
    found = [quantity_in(name, "d") if isinstance(name, str) else name for name, _ in parts]
    if None in found:
        return None
    notes += [
        f"time: {time:g} d, from the name {name!r}"
        for (name, _), time in zip(parts, found, strict=True)
        if isinstance(name, str)
    ]
    return [time for time in found if time is not None]


def _merged(samples: list[Sample], time: float) -> Sample:
    if len(samples) == 1:
        return samples[0]
    if not all(isinstance(sample, Cells) for sample in samples):
        raise InputError(
            f"There are several histograms for {time:g} d. Add them up, or give each its own time."
        )
    return Cells(np.concatenate([sample[0] for sample in samples]))


def read_sizes(sources: Any, **options: Any) -> Sizes:
    """Size distributions from a file, a DataFrame, or a list of them. Options are those of `inspect`."""
    if isinstance(sources, Sizes):
        return sources
    several = (
        isinstance(sources, Iterable)
        and not isinstance(sources, str | os.PathLike | dict)
        and not hasattr(sources, "columns")
    )
    parts, notes = [], []
    for source in sources if several else [sources]:
        table = Table.open(source, options)
        parts += parts_of(table, strict=True)
        notes += table.notes
    times = timed(parts, options.get("times"), notes)
    if times is None:
        remedy = (
            "Give one file per time, or name the column with --time-column."
            if len(parts) == 1
            else "Give them in order, as in --times 0,0.5,6."
        )
        raise InputError(
            "The times of the sizes in "
            f"{', '.join(repr(name) for name, _ in parts if isinstance(name, str))} are unknown. {remedy}"
        )
    by_time: dict[float, list[Sample]] = {time: [] for time in sorted(times)}
    for time, (_, sample) in zip(times, parts, strict=True):
        by_time[time].append(sample)
    return Sizes(
        np.array(list(by_time)),
        tuple(_merged(samples, time) for time, samples in by_time.items()),
        notes=tuple(dict.fromkeys(notes)),
    )
