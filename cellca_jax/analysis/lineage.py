"""Who descends from whom, and how long cells take to divide."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from cellca_jax.analysis import results
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.columns import COLUMNS, LINE, TYPE
from cellca_jax.model.declarations import AT_BIRTH

Numbers = NDArray[np.int64]
Log = dict[str, NDArray[np.float64]]
_AREAS = ("area_um2", "birth_area_um2", "division_area_um2", "death_area_um2")
_ROUNDING = 1e-10  # In days. A tick is far longer.


def _log(result: xr.Dataset, replica: int | None) -> Log:
    results.require_tracking(result, "lineages")
    results.require_one_point(result)
    start, rows = (
        int(results.of_replica(result[name], replica)) for name in ("division_start", "division_rows")
    )
    columns = {name: results.space(result).said(name) for name in ("line", "time", "kept_area", "given_area")}
    for name, whose in product(results.variable_names(result), ("mother", "kept", "given")):
        columns[f"{whose}_value_{name}"] = f"{whose}_value_{name}"
    return {
        name: result[f"division_{stored}"][start : start + rows].values for name, stored in columns.items()
    }


def _in_space(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """With volumes in place of areas, in three dimensions."""
    return table.rename(columns={name: results.space(result).said(name) for name in _AREAS})


def _fates(
    result: xr.Dataset, replica: int | None, log: Log, lines: Numbers, starts: Numbers, mothers: Numbers
) -> dict[str, ArrayLike]:
    """Each cell lives on one of `lines`, and was born when one of `starts` began. `mothers` have divided."""
    start, rows = (int(results.of_replica(result[name], replica)) for name in ("line_start", "line_rows"))

    def of_lines(name: str, otherwise: float) -> NDArray[np.float64]:
        values = result[f"line_{name}"][start : start + rows].values
        return values if rows else np.full(lines.max(initial=0) + 1, otherwise)

    birth_type, last_type = of_lines("first_type", 0)[starts], of_lines("last_type", 0)[lines]
    last_type[mothers] = birth_type[lines.size - 2 * mothers.size :: 2]
    time, area = (
        of_lines(name, np.nan)[lines] for name in ("death_time", f"death_{results.space(result).size}")
    )
    time[mothers] = area[mothers] = np.nan
    fate = np.where(np.isnan(time), "alive", "died").astype(object)
    fate[mothers] = "divided"
    columns: dict[str, ArrayLike] = {"fate": fate, "death_time_d": time, "death_area_um2": area}
    if "line_removed" in result:
        is_removed = (of_lines("removed", 0)[lines] > 0) & (fate == "died")
        columns["removal_time_d"] = np.where(is_removed, time, np.nan)
        fate[is_removed], time[is_removed], area[is_removed] = "removed", np.nan, np.nan
    if (names := np.array(results.type_names(result), object)).size:
        columns |= {"birth_type": names[birth_type.astype(int)], "type": names[last_type.astype(int)]}
    for name in results.variable_names(result):
        last = of_lines(f"last_value_{name}", np.nan)[lines]
        last[mothers], born = log[f"mother_value_{name}"], np.full(lines.size, np.nan, last.dtype)
        born[lines.size - 2 * mothers.size :] = np.column_stack(
            [log[f"{whose}_value_{name}"] for whose in ("kept", "given")]
        ).ravel()
        columns |= {name + AT_BIRTH: born, name: last}
    return columns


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
    lines = per_cell(np.arange(founders), line, founders + np.arange(events)).astype(np.int64)
    if "line_start" in result:
        starts = np.concatenate([np.arange(founders), np.repeat(founders + np.arange(events), 2)])
        table = table.assign(**_fates(result, replica, log, lines, starts, mother))
    return table, lines


def lineage(result: xr.Dataset, replica: int | None = None) -> pd.DataFrame:
    """Every cell that ever lived in one replica, by default the first.

    Seeded cells have mother −1 and no birth. Cells alive at the end have no division.
    Times before zero belong to the burn-in. If cells can vanish, or have types or variables, each has a
    `fate`: "divided", "died", "removed" or "alive". Her `type` and her variables are those that she had
    then, and may differ from her `birth_type` and each `NAME_at_birth`.
    """
    return _in_space(_tree(result, replica)[0], result)


def table_span(result: xr.Dataset, time: float | None, replica: int | None) -> tuple[int, int]:
    """The first row of a table of cells, and their number."""
    results.require_one_point(result)
    if "table_start" not in result:
        raise InputError(
            "This result has no per-cell tables. Run it again with --cells TIMES, or cells=[...] in Python."
        )
    start, rows = (
        int(results.at_time(results.of_replica(result[name], replica), "table_time", time, "cells"))
        for name in ("table_start", "table_rows")
    )
    return start, rows


def cell_table(result: xr.Dataset, time: float | None = None, replica: int | None = None) -> pd.DataFrame:
    """The cells of one replica at a recorded time; by default the first replica and the last time."""
    start, rows = table_span(result, time, replica)
    space = results.space(result)
    columns = {f"{name}_um": name for name in space.axis_names} | {space.said("area_um2"): space.size}
    columns |= {f"d{name}_um": f"d{name}" for name in space.axis_names}
    table = pd.DataFrame(
        {
            column: result[f"table_{name}"][start : start + rows].values
            for column, name in columns.items()
            if f"table_{name}" in result
        }
    )
    if "table_type" in result:
        table["type"] = np.array(results.type_names(result), object)[
            result.table_type[start : start + rows].values
        ]
    carried = [one.name for one in COLUMNS if one not in (TYPE, LINE)] + results.variable_names(result)
    for name in (name for name in carried if f"table_{name}" in result):
        table[name] = result[f"table_{name}"][start : start + rows].values
    if "division_start" not in result:
        return table
    tree, line = _tree(result, replica)
    parameters, listed = results.parameters(result), result.table_time.values.ravel()
    at = listed[-1] if time is None else listed[np.abs(listed - time).argmin()]
    born = np.flatnonzero(~(tree.birth_time_d > parameters.steps(at) * parameters.step_days + _ROUNDING))
    youngest = np.zeros(line.max(initial=0) + 1, np.int64)
    np.maximum.at(youngest, line[born], born)
    living = youngest[
        result.table_line[start : start + rows].values if "table_line" in result else slice(rows)
    ]
    return pd.concat([_in_space(tree, result).iloc[living, :4].reset_index(drop=True), table], axis=1)


def _lifetimes(result: xr.Dataset, born_after: float, type: str | None) -> pd.DataFrame:
    results.require_tracking(result, "division times")
    results.require_one_point(result)
    cells = pd.concat([_tree(result, replica)[0] for replica in results.replicas(result)], ignore_index=True)
    end = results.settings(result)["days"]
    cells = cells[(cells.birth_time_d >= born_after) & (cells.birth_time_d < end)]
    if type is not None:
        if type not in results.type_names(result):
            raise unknown_name("type", type, results.type_names(result))
        cells = cells[cells.birth_type == type]
    if cells.empty:
        raise InputError(f"No cell was born after day {born_after:g}. Lower born_after, or run for longer.")
    ends = cells.filter(["division_time_d", "death_time_d", "removal_time_d"]).min(axis=1).fillna(end)
    return pd.DataFrame(
        {
            "area": cells.birth_area_um2,
            "age": ends - cells.birth_time_d,
            "divided": cells.division_time_d.notna(),
        }
    )


def division_times(
    result: xr.Dataset,
    edges: Iterable[float] | None = None,
    born_after: float = 0.0,
    *,
    type: str | None = None,
) -> pd.DataFrame:
    """Division time against size at birth, over all replicas, of all cells or of those born as `type`.

    `tau2_d` is ln 2 × (time lived by all cells) / (divisions), the paper's ln 2 / γ. Cells that never
    divided add their time lived, so neither death, a removal nor the end of the run biases it. `mean_d` and
    `sd_d` are over the cells that did divide, as a tracking experiment would report them; they run short.
    """
    cells = _lifetimes(result, born_after, type)
    largest = results.behaviour(result).full_size
    bounds = (
        np.geomspace(largest / 30 ** (results.space(result).axes / 2), largest, 25)
        if edges is None
        else np.array(list(edges), float)
    )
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
    return _in_space(table.reset_index(drop=True), result)


def division_time_distribution(
    result: xr.Dataset,
    edges: Iterable[float] | None = None,
    born_after: float = 0.0,
    least_area: float = 0.0,
    *,
    type: str | None = None,
) -> pd.DataFrame:
    """The density of the time from birth to division, for cells born with at least `least_area` µm².

    It is the Kaplan-Meier estimate: a cell that never divided counts until it vanished or the run ended.
    So the density integrates to the share of cells that divide within the bins, not to one.
    """
    from scipy import stats

    cells = _lifetimes(result, born_after, type)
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
