"""A result's tables as CSV files."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.analysis.lineage import cell_table, lineage
from cellca_jax.analysis.tables import as_table
from cellca_jax.analysis.wound import closure_table, density_along_x

_SLAB_ROWS = 20_000


def write_csv(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, part in enumerate(parts):
            part.to_csv(file, header=index == 0, index=False, float_format="%.10g", lineterminator="\n")


def slabs(result: xr.Dataset, whole: tuple[str, ...] = ("time",)) -> Iterator[xr.Dataset]:
    """The time series in pieces of bounded size, in order, never cut along `whole`."""
    series = result[[name for name in (*results.observables(result), "division_start") if name in result]]
    dim = next((dim for dim in series.cell_count.dims if dim not in whole and series.sizes[dim] > 1), None)
    if dim is None or series.cell_count.size <= _SLAB_ROWS:
        yield series
        return
    step = max(1, _SLAB_ROWS * series.sizes[dim] // series.cell_count.size)
    for start in range(0, series.sizes[dim], step):
        yield from slabs(series.isel({dim: slice(start, start + step)}), whole)


def profile_parts(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    for point, replica, keys in _runs(result):
        profile = density_along_x(point).sel(replica=replica).reset_coords(drop=True)
        yield _keyed(as_table(point, {"density_per_mm2": profile}).dropna(), keys)


def closure_parts(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    yield closure_table(result)


def _runs(result: xr.Dataset) -> Iterator[tuple[xr.Dataset, int, dict[str, float]]]:
    dims = result.burn_in.dims[:-1]
    for position in np.ndindex(result.burn_in.shape[:-1]):
        point = result.isel(dict(zip(dims, position, strict=True)))
        for replica in results.replicas(point):
            yield (
                point,
                replica,
                {name: point[name].item() for name in results.varied_names(result)} | {"replica": replica},
            )


def _keyed(table: pd.DataFrame, keys: dict[str, float]) -> pd.DataFrame:
    return table.assign(**keys)[[*keys, *table.columns]]


def lineage_parts(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    for point, replica, keys in _runs(result):
        yield _keyed(lineage(point, replica), keys)


def cell_parts(result: xr.Dataset) -> Iterator[pd.DataFrame]:
    for point, replica, keys in _runs(result):
        for time in result.table_time.values:
            yield _keyed(cell_table(point, time, replica), keys | {"time_d": time})
