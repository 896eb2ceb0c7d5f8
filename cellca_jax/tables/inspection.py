"""Showing what a table is read as, before anything is fitted to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.calibration.data import KINDS, Cells, Digitised, Histogram
from cellca_jax.tables.measurements import curve_of, profiles_of, shares_of
from cellca_jax.tables.sizes import Sample, parts_of, timed
from cellca_jax.tables.table import Table

_MOST_ROWS_SHOWN = 24


@dataclass(frozen=True, repr=False)
class Inspection:
    """What a table holds, how it was read, and a row of figures per time."""

    content: str
    notes: tuple[str, ...]
    table: pd.DataFrame

    def __repr__(self) -> str:
        figures = self.table.to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format=lambda value: f"{value:.6g}"
        )
        return "\n".join(
            [self.notes[0], *(f"  {note}" for note in dict.fromkeys(self.notes[1:])), self.content, figures]
        )


def _figures(sample: Sample) -> dict[str, Any]:
    if isinstance(sample, Cells):
        return {"cells": sample.area.size, "median area": np.median(sample.area)}
    if isinstance(sample, Histogram):
        median = np.interp(
            sample.amount.sum() / 2,
            np.append(0, sample.amount.cumsum()),
            np.append(sample.low[0], sample.high),
        )
        return {"bins": sample.amount.size, "total": sample.amount.sum(), "median area": median}
    return {
        "points": sample.area.size,
        "from": sample.area.min(initial=np.inf),
        "to": sample.area.max(initial=0),
    }


def _sizes(table: Table) -> tuple[str, pd.DataFrame]:
    parts = parts_of(table, strict=False)
    times, first = timed(parts, table.options.get("times"), table.notes), parts[0][1]
    figures = pd.DataFrame([_figures(sample) for _, sample in parts])
    names = [name for name, _ in parts]
    figures.insert(0, "time" if times else "name", times or names)
    count = f"{len(parts)} times" if len(parts) > 1 else "one time"
    if isinstance(first, Digitised):
        return f"{len(parts)} digitised series: {KINDS.get(first.kind, 'a fit needs --kind')}", figures
    if isinstance(first, Histogram):
        return f"Histograms of cells per bin at {count}", figures
    areas = np.concatenate([sample[0] for _, sample in parts])
    return f"{areas.size:,} cells at {count}; median area {np.median(areas):.6g}", figures


def _curve_name(table: Table) -> str | None:
    areas = table.candidates("area")
    if not table.candidates("time") or "count_column" in table.options:
        return None
    if (
        any("colony" in table.headers[index].words for index in areas)
        and "density_column" not in table.options
    ):
        return "colony_area"
    if "density_column" in table.options:
        return "density"
    others = (name for name in ("density", "rms_velocity", "cell_count") if table.candidates(name))
    return None if areas or table.candidates("low") or "area_column" in table.options else next(others, None)


def inspect(source: Any, **options: Any) -> Inspection:
    """Read a file or a DataFrame as a fit would, and say what was found.

    The options, which every reader and fit takes too, are those of `cellca inspect --help` with
    underscores: `area_column`, `time_column`, `pixel_size`, `frame_interval`, `times` and so on.
    """
    table = Table.open(source, options)
    if (
        "daughter_columns" in table.options
        or table.candidates("daughter")
        or (table.candidates("share") and len(table.headers) == 1)
    ):
        share = shares_of(table).share
        spread = {
            "divisions": [share.size],
            "SD around 1/2": np.sqrt(np.mean((share - 0.5) ** 2)),
            "outside [1/4, 3/4]": (abs(share - 0.5) > 0.25).sum(),
        }
        content, figures = "Daughters' shares", pd.DataFrame(spread)
    elif "radius_column" in table.options or (
        table.candidates("radius") and table.candidates("density") and not table.candidates("area")
    ):
        profiles = profiles_of(table, strict=False)
        rows = pd.DataFrame(
            {name: getattr(profiles, name) for name in ("tissue", "time", "radius", "density")}
        )
        figures = (
            rows.groupby("tissue")
            .agg(
                times=("time", "nunique"),
                until=("time", "max"),
                radii=("radius", "nunique"),
                median_density=("density", "median"),
            )
            .reset_index()
        )
        content = "Radial density profiles"
    elif name := _curve_name(table):
        curve = curve_of(table, name, strict=False)
        figures = (
            pd.Series(curve.value)
            .groupby(pd.Series(curve.time, name="time"))
            .agg(["count", "median"])
            .reset_index()
        )
        content = f"A curve of {name}: {curve.time.size} points"
    else:
        content, figures = _sizes(table)
    return Inspection(content, tuple(table.notes), figures)
