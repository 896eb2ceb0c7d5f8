"""A result's time series as tables."""

import pandas as pd
import xarray as xr

from cellca_jax.analysis.results import mean_and_sd, observable, settings, varied_names
from cellca_jax.analysis.snapshot import OBSERVABLES


def _unit_of_x(values: xr.DataArray) -> str:
    return "squares" if "x" in values.coords and values.x.attrs.get("units") == "squares" else "um"


def as_table(result: xr.Dataset, columns: dict[str, xr.DataArray]) -> pd.DataFrame:
    """Varied names first, under the names that `--vary` takes."""
    first = next(iter(columns.values()))
    frame = xr.Dataset(columns).to_dataframe(dim_order=first.dims).reset_index()
    keys = [name for name in ("point", *varied_names(result), "replica", "time", "x") if name in frame]
    made_with = settings(result)
    names = {f"initial_{name}": name for name in made_with.get("vary") or made_with.get("points", {})}
    return frame[[*keys, *columns]].rename(columns={"time": "time_d", "x": f"x_{_unit_of_x(first)}", **names})


def _series(result: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        each.column: observable(result, name)
        for name, each in OBSERVABLES.items()
        if name in result and name != "speed_sd"
    }


def replica_table(result: xr.Dataset) -> pd.DataFrame:
    """A row per replica and time, as in replicas.csv. Runs that failed or are still to come are left out."""
    return as_table(result, _series(result)).dropna(subset="cell_count").astype({"cell_count": int})


def summary_table(result: xr.Dataset) -> pd.DataFrame:
    """Mean and SD over replicas per time, as in summary.csv."""
    series = _series(result)
    columns = {"replicas": series["cell_count"].count("replica")}
    for name, values in series.items():
        columns[f"{name}_mean"], columns[f"{name}_sd"] = mean_and_sd(values)
    return as_table(result, columns)
