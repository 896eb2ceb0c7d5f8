"""Who descends from whom, and how long cells take to divide."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cellca_jax.analysis import results
from cellca_jax.errors import InputError


def _log(result: xr.Dataset, replica: int | None) -> dict[str, NDArray[np.float64]]:
    results.require_tracking(result, "lineages")
    results.require_one_point(result)
    start, rows = (
        int(results.of_replica(result[name], replica)) for name in ("division_start", "division_rows")
    )
    columns = ("line", "time", "kept_area", "given_area")
    return {name: result[f"division_{name}"][start : start + rows].values for name in columns}


def _tree(result: xr.Dataset, replica: int | None) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """The lineage, and the line that each cell lives on."""
    log = _log(result, replica)
    founders, events = int(results.of_replica(result.founders, replica)), len(log["line"])
    line = log["line"].astype(np.int64)
    # Division e makes the cells founders + 2e, on the mother's line, and founders + 2e + 1.
    mother = np.where(line < founders, line, 2 * line - founders + 1)
    by_line = np.argsort(line, kind="stable")
    again = line[by_line[1:]] == line[by_line[:-1]]
    mother[by_line[1:][again]] = founders + 2 * by_line[:-1][again]

    def per_cell(of_founders: ArrayLike, kept: ArrayLike, given: ArrayLike) -> NDArray[np.float64]:
        return np.concatenate(
            [np.broadcast_to(of_founders, founders), np.column_stack([kept, given]).ravel()]
        )

    division = np.full((2, founders + 2 * events), np.nan)
    division[:, mother] = log["time"], log["kept_area"] + log["given_area"]
    table = pd.DataFrame(
        {
            "cell": np.arange(founders + 2 * events),
            "mother": per_cell(-1, mother, mother),
            "birth_time_d": per_cell(np.nan, log["time"], log["time"]),
            "birth_area_um2": per_cell(np.nan, log["kept_area"], log["given_area"]),
            "division_time_d": division[0],
            "division_area_um2": division[1],
        }
    )
    return table, per_cell(np.arange(founders), line, founders + np.arange(events)).astype(np.int64)


def lineage(result: xr.Dataset, replica: int | None = None) -> pd.DataFrame:
    """Every cell that ever lived in one replica, by default the first.

    Seeded cells have mother −1 and no birth. Cells alive at the end have no division.
    Times before zero belong to the burn-in.
    """
    return _tree(result, replica)[0]


def cell_table(result: xr.Dataset, time: float | None = None, replica: int | None = None) -> pd.DataFrame:
    """The cells of one replica at a recorded time; by default the first replica and the last time."""
    results.require_one_point(result)
    if "table_start" not in result:
        raise InputError(
            "This result has no per-cell tables. Run it again with --cells TIMES, or cells=[...] in Python."
        )
    start, rows = (
        int(results.at_time(results.of_replica(result[name], replica), "table_time", time, "cells"))
        for name in ("table_start", "table_rows")
    )
    columns = {"x_um": "x", "y_um": "y", "area_um2": "area", "dx_um": "dx", "dy_um": "dy"}
    table = pd.DataFrame(
        {
            column: result[f"table_{name}"][start : start + rows].values
            for column, name in columns.items()
            if f"table_{name}" in result
        }
    )
    if "division_start" not in result or not rows:
        return table
    tree, line = _tree(result, replica)
    born_so_far = 2 * rows - int(results.of_replica(result.founders, replica))
    living = np.zeros(rows, np.int64)
    np.maximum.at(living, line[:born_so_far], np.arange(born_so_far))
    return pd.concat([tree.iloc[living, :4].reset_index(drop=True), table], axis=1)


def _lifetimes(result: xr.Dataset, born_after: float) -> pd.DataFrame:
    results.require_tracking(result, "division times")
    results.require_one_point(result)
    cells = pd.concat([lineage(result, replica) for replica in results.replicas(result)])
    end = results.settings(result)["days"]
    cells = cells[(cells.birth_time_d >= born_after) & (cells.birth_time_d < end)]
    if cells.empty:
        raise InputError(f"No cell was born after day {born_after:g}. Lower born_after, or run for longer.")
    return pd.DataFrame(
        {
            "area": cells.birth_area_um2,
            "age": cells.division_time_d.fillna(end) - cells.birth_time_d,
            "divided": cells.division_time_d.notna(),
        }
    )


def division_times(
    result: xr.Dataset, edges: Iterable[float] | None = None, born_after: float = 0.0
) -> pd.DataFrame:
    """Division time against size at birth, over all replicas.

    `tau2_d` is ln 2 × (time lived by all cells) / (divisions), the paper's ln 2 / γ. Cells that never
    divided add their time lived, so the end of the run does not bias it. `mean_d` and `sd_d` are
    over the cells that did divide, as a tracking experiment would report them; they run short.
    """
    cells = _lifetimes(result, born_after)
    a_max = results.parameter(result, "a_max")
    bounds = np.geomspace(a_max / 30, a_max, 25) if edges is None else np.array(list(edges), float)
    groups = cells.assign(done=cells.age.where(cells.divided)).groupby(
        pd.cut(cells.area, bounds), observed=True
    )
    table = groups.agg(
        area_um2=("area", "mean"),
        cells=("age", "size"),
        divided=("divided", "sum"),
        lived=("age", "sum"),
        mean_d=("done", "mean"),
        sd_d=("done", "std"),
    )
    table["tau2_d"] = math.log(2) * table.pop("lived") / table.divided.where(table.divided > 0)
    return table.reset_index(drop=True)


def division_time_distribution(
    result: xr.Dataset, edges: Iterable[float] | None = None, born_after: float = 0.0, least_area: float = 0.0
) -> pd.DataFrame:
    """The density of the time from birth to division, for cells born with at least `least_area` µm².

    It is the Kaplan-Meier estimate: a cell that never divided counts for as long as it was seen.
    So the density integrates to the share of cells that divide within the bins, not to one.
    """
    from scipy import stats

    cells = _lifetimes(result, born_after)
    cells = cells[cells.area >= least_area]
    bounds = np.linspace(0, 5, 21) if edges is None else np.array(list(edges), float)
    sample = stats.CensoredData.right_censored(cells.age.to_numpy(), ~cells.divided.to_numpy())
    undivided = stats.ecdf(sample).sf.evaluate(bounds)
    return pd.DataFrame(
        {
            "age_d": (bounds[1:] + bounds[:-1]) / 2,
            "density_per_d": -np.diff(undivided) / np.diff(bounds),
            "undivided": undivided[1:],
        }
    )
