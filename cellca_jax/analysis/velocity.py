"""Cell velocities: displacement over the lag, divided by the lag."""

from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.analysis.lineage import cell_table, table_span
from cellca_jax.data.units import to_count, to_positive
from cellca_jax.errors import InputError


def rms_velocity(result: xr.Dataset) -> xr.Dataset:
    """The `mean` RMS velocity, its `sd` between replicas, and the `spread` (SD) of speeds among cells."""
    mean, sd = results.mean_and_sd(results.observable(result, "rms_velocity"))
    spread, _ = results.mean_and_sd(results.observable(result, "speed_sd"))
    named = {"mean": mean, "sd": sd, "spread": spread}
    return xr.Dataset({name: values.assign_attrs(units="µm/h") for name, values in named.items()})


def _moving_cells(result: xr.Dataset, time: float | None, replica: int | None) -> pd.DataFrame:
    """Velocities, placed at the middle of each path. At its end, pure diffusion would look outward."""
    results.require_tracking(result, "velocities")
    cells = cell_table(result, time, replica).select_dtypes("number").astype(float)
    if cells.empty:
        raise InputError("The tissue had died out by then. Pick an earlier time, or another replica.")
    if cells.dx_um.isna().all():
        raise InputError(
            "There are no velocities until one lag has passed. "
            "Pick a later time, or run with a shorter --lag."
        )
    lag = float(results.of_replica(result.lag, replica))
    side = results.square_side(result)
    columns: dict[str, pd.Series[float]] = {}
    for name, axis in zip(results.space(result).axis_names, results.geometry(result).axes, strict=True):
        way, (low, high) = cells[f"d{name}_um"], axis.span(side)
        middle = cells[f"{name}_um"] - way / 2
        if axis.edge == "periodic":  # Middles lie on multiples of half a square.
            middle = middle - (middle - low - side / 4) // (high - low) * (high - low)
        columns |= {name: middle, f"v{name}": way / lag}
    return pd.DataFrame(columns)


def velocity_field(
    result: xr.Dataset, time: float | None = None, squares: int = 4, replica: int | None = None
) -> xr.Dataset:
    """Mean velocity in bins of `squares` × `squares`: `vx`, `vy`, its magnitude `speed`, and `cells`.

    In three dimensions the bins are cubes, and there is `vz` too.
    """
    cells = _moving_cells(result, time, replica)
    side, squares = results.square_side(result), to_count(squares, "squares")
    axes = results.space(result).axis_names
    first = {name: axis.first for name, axis in zip(axes, results.geometry(result).axes, strict=True)}
    parts = [f"v{axis}" for axis in axes]
    bins = {
        axis: np.floor((cells[axis] / side - first[axis] + 0.25) / squares).astype(int) for axis in axes[::-1]
    }
    field = (
        cells.groupby(list(bins.values()))
        .agg(**{name: (name, "mean") for name in parts}, cells=("vx", "size"))
        .to_xarray()
    )
    field = field.reindex({axis: np.arange(index.min(), index.max() + 1) for axis, index in bins.items()})
    field["speed"] = reduce(np.hypot, (field[name] for name in parts))
    field["cells"] = field.cells.fillna(0).astype(int)
    for name in (*parts, "speed"):
        field[name].attrs["units"] = "µm/h"
    centres = {
        axis: (
            axis,
            (field[axis].values * squares + (squares - 0.5) / 2 + first[axis]) * side,
            {"units": "µm"},
        )
        for axis in axes[::-1]
    }
    return field.assign_coords(centres).assign_attrs(bin_um=squares * side)


def radial_velocity(result: xr.Dataset, time: float | None = None, ring: float = 150.0) -> pd.DataFrame:
    """Means in rings of `ring` µm around each replica's centroid, pooled over replicas.

    `radial` is (r·v)/(r v) and `angular` is (r×v)/(r v), with its sign, about the z axis. Both leave out
    cells at rest.
    """
    results.require_tracking(result, "velocities")
    results.require_one_point(result)
    ring, pooled = to_positive(ring, "µm", "ring"), []
    living = [one for one in results.replicas(result) if table_span(result, time, one)[1]]
    for replica in living or results.replicas(result):
        cells = _moving_cells(result, time, replica)
        away = {axis: cells[axis] - cells[axis].mean() for axis in results.space(result).axis_names}
        radius = reduce(np.hypot, away.values())
        speed = reduce(np.hypot, (cells[f"v{axis}"] for axis in away))
        norm = (radius * speed).where(radius * speed > 0)
        parts = {
            "radial": sum(away[axis] * cells[f"v{axis}"] for axis in away) / norm,
            "angular": (away["x"] * cells.vy - away["y"] * cells.vx) / norm,
        }
        pooled.append(
            pd.DataFrame({"radius_um": (radius // ring + 0.5) * ring, "speed_um_h": speed, **parts})
        )
    rings = pd.concat(pooled).groupby("radius_um")
    return rings.mean().assign(cells=rings.size(), moving=rings.radial.count()).reset_index()
