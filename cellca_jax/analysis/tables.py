"""A result's time series as tables."""

import pandas as pd
import xarray as xr

from cellca_jax.analysis.results import mean_and_sd, observable, observables, varied_names


def _unit_of_x(values: xr.DataArray) -> str:
    return "squares" if "x" in values.coords and values.x.attrs.get("units") == "squares" else "um"


def as_table(result: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """Varied names first, under the names that `--vary` takes."""
    first = next(iter(columns.values()))
    frame = xr.Dataset(columns).to_dataframe(dim_order=first.dims).reset_index()
    keys = [name for name in ("point", *varied_names(result), "replica", "time", "x") if name in frame]
    names = {"initial_density": "density", "time": "time_d", "x": f"x_{_unit_of_x(first)}"}
    return frame[[*keys, *columns]].rename(columns=names)


def _series(result: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        each.column: observable(result, name)
        for name, each in observables(result).items()
        if name in result and name != "speed_sd"
    }


def replica_table(result: xr.Dataset) -> pd.DataFrame:
    """A row per replica and time, as in replicas.csv. Runs that failed or are still to come are left out."""
    counts = {
        each.column: int
        for name, each in observables(result).items()
        if each.quantity.is_count and name in result
    }
    return as_table(result, _series(result)).dropna(subset="cell_count").astype(counts)


def summary_table(result: xr.Dataset) -> pd.DataFrame:
    """Mean and SD over replicas per time, as in summary.csv."""
    series = _series(result)
    columns = {"replicas": series["cell_count"].count("replica")}
    for name, values in series.items():
        columns[f"{name}_mean"], columns[f"{name}_sd"] = mean_and_sd(values)
    return as_table(result, columns)
