"""Telling a histogram from a list of cells, and finding its bins."""

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import Digitised, Histogram, checked_kind
from cellca_jax.data.tables.columns import choosing
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling.headers import Header
from cellca_jax.errors import InputError

_HEIGHTS = {"density", "probability", "pdf", "rho", "height"}
_PLAINLY_COUNTS = {"count", "counts", "frequency", "freq", "fraction", "share", "percent", "%"}
_MOST_COLUMNS = 7
_GRID_TOLERANCE = 0.1  # Of a bin's width. Centres are rounded when they are saved.


def is_per_bin(header: Header) -> bool:
    return not header.has(_HEIGHTS)


def lies_on_a_grid(centres: Floats) -> bool:
    """In area or in log area. Empty bins may have been left out."""
    for position in (centres, np.log(centres)) if centres.size > 2 else ():
        steps = np.diff(position)
        steps = steps / np.median(steps[steps < 1.5 * steps.min()])
        if (np.abs(steps - steps.round()) < _GRID_TOLERANCE).all() and np.median(steps) < 3:
            return True
    return False


def count_column(table: Table, frame: pd.DataFrame, area: int) -> int | None:
    """The column of heights, if the areas are those of bins. Otherwise it is one more measurement."""
    if "count_column" in table.options.given:
        return choosing.find(table, "count")
    count = choosing.find(table, "count") if len(table.headers) <= _MOST_COLUMNS else None
    if (
        count is None
        or count in table.used
        or (choosing.only_counts_up(table, count) and not table.headers[count].has(_PLAINLY_COUNTS))
    ):
        return None
    keys = [name for name in ("time", "series") if name in frame]
    samples = [part.value.to_numpy() for _, part in frame.groupby(keys, dropna=False)]
    is_named = table.headers[area].has({"bin"})
    if any(np.unique(areas).size < areas.size for areas in samples) and not is_named:
        is_tallied = frame.value.nunique() < len(frame) / 1.9 and len(table.headers) <= 3
        return count if is_tallied and table.headers[count].has(_PLAINLY_COUNTS) else None
    are_sorted = all((np.diff(areas) > 0).all() or (np.diff(areas) < 0).all() for areas in samples)
    share_bins = len(samples) > 1 and frame.value.nunique() < len(frame) / 1.9
    if is_named or share_bins or all(lies_on_a_grid(np.sort(areas)) for areas in samples):
        return count
    if are_sorted and (not is_per_bin(table.headers[count]) or "kind" in table.options.given):
        return count
    if (
        table.headers[count].has(_PLAINLY_COUNTS)
        and max(map(len, samples)) > 1
        and not choosing.only_counts_up(table, count)
    ):
        name = table.column_name(count)
        raise InputError(
            f"{table.name} has a column {name!r}, but its areas are not evenly spaced, as those of bins are. "
            f"Give --count-column {name} for a histogram, or --count-column none for a row per cell."
        )
    return None


def edges_around(centres: Floats) -> tuple[Floats, Floats]:
    """Bins are taken as equal in log area if their centres are, and else as equal in area."""
    if centres.size < 3:
        raise InputError("A histogram needs at least three bins per time. Give more, or a row per cell.")
    steps, log_steps = np.diff(centres), np.diff(np.log(centres))
    is_log = log_steps.std() / log_steps.mean() < steps.std() / steps.mean()
    position, gaps = (np.log(centres), log_steps) if is_log else (centres, steps)
    # Empty bins may have been left out, so a bin is no wider than its nearer gap.
    half = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2
    if is_log:
        return np.exp(position - half), np.exp(position + half)
    return np.maximum(position - half, 0), position + half


def digitised(table: Table, area: Floats, height: Floats, name: str = "a curve") -> Digitised:
    kind = table.options.text("kind")
    if kind is None and table.is_strict:
        raise InputError(
            f"The heights in {table.name} may be per area or per log area, which give different rates. "
            "Give --kind number, or --kind log-number or area-weighted (the paper's)."
        )
    distinct, index, uses = np.unique(area, return_inverse=True, return_counts=True)
    if table.is_strict and (distinct.size < 3 or not (height > 0).any()):
        raise InputError(f"A curve in {table.name} has under 3 points, or no height. Digitise more of it.")
    for place in np.flatnonzero(uses > 1)[:5]:
        count = "two" if uses[place] == 2 else uses[place]
        table.notes.append(
            f"in {name}, {count} points share the same X, {distinct[place]:g}; their heights are averaged"
        )
    heights = np.bincount(index, height) / uses
    if (heights < 0).any():
        table.notes.append(f"in {name}, {(heights < 0).sum()} heights below the axis are taken as zero")
    return Digitised(distinct, np.maximum(heights, 0), checked_kind(kind) if kind else "")


def histogram(table: Table, bins: pd.DataFrame, per_bin: bool) -> Histogram | Digitised:
    """From `value` and `count`. With `low`, the values are upper edges. Pooled series add up."""
    keys = [name for name in ("value", "low") if name in bins]
    is_repeated = bins.duplicated([name for name in ("value", "series") if name in bins]).any()
    bins = bins.groupby(keys, as_index=False)["count"].sum(min_count=1)
    sizes, heights = bins.value.to_numpy(), bins["count"].to_numpy()
    if (heights < 0).any() or not heights.any() or is_repeated or (np.diff(sizes) == 0).any():
        raise InputError(
            f"A histogram in {table.name} is empty, negative or has a bin twice. "
            "Check it, or give --count-column none."
        )
    if "kind" in table.options.given or not per_bin:
        return digitised(table, (bins.low.to_numpy() + sizes) / 2 if "low" in bins else sizes, heights)
    lower, upper = (bins.low.to_numpy(), sizes) if "low" in bins else edges_around(sizes)
    return Histogram(lower, upper, heights)
