"""One replica's tissue, square by square."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.lineage import table_span
from cellca_jax.data.quantities import of_type, variable_map

_DIMS = ("time", "y", "x")


def _means_of_cells(
    result: xr.Dataset, maps: xr.DataArray, replica: int, times: list[float]
) -> dict[str, NDArray[np.float32]]:
    side, lag = results.square_side(result), result.get("lag")
    names = ["size"] if lag is None else ["size", "speed"]
    means = {name: np.full(maps.shape, np.nan, np.float32) for name in names}
    left, top, squares = float(maps.x[0]), float(maps.y[0]), maps[0].size
    tables = result[[name for name in result if "table_row" in result[name].dims]]
    for time in times:
        start, rows = table_span(result, time, replica)
        cells = tables.isel(table_row=slice(start, start + rows))
        column, row = np.round([(cells.table_x.values - left) / side, (cells.table_y.values - top) / side])
        square = (row * maps.x.size + column).astype(np.intp)
        values = {"size": cells.table_area.values}
        if lag is not None:
            hours = float(results.of_replica(lag, replica))
            values["speed"] = np.hypot(cells.table_dx.values, cells.table_dy.values) / hours
        count = np.bincount(square, minlength=squares)
        for name, of_cells in values.items():
            mean = np.bincount(square, of_cells, squares) / np.where(count, count, np.nan)
            means[name][maps.get_index("time").get_loc(time)] = mean.reshape(maps.shape[1:])
    return means


def tissue_maps(result: xr.Dataset, replica: int | None = None) -> xr.Dataset:
    """One replica at its mapped times, by default the first: a value per square, NaN where it is empty.

    It has the `density`, and `is_open` for the squares that are no obstacle. With types it has each one's
    `share` of the cells, and with variables each one's `mean`. At times when cells are listed too, it has
    their mean `size`, and with tracking their mean `speed` over the lag.
    The attribute `y_points_down` tells how to draw it.
    """

    def of_replica(maps: xr.DataArray) -> xr.DataArray:
        return results.of_replica(maps, replica, "map_replica").rename(map_time="time")

    density = of_replica(results.density_maps(result))
    lattice, side, a_replica = results.geometry(result), results.square_side(result), density.map_replica
    x, y = (
        results.squares_of(density[name], axis, side) for name, axis in zip("xy", lattice.axes, strict=True)
    )
    places = {"x": lattice.x.position(x, side), "y": lattice.y.position(y, side)}
    density = density.assign_coords({name: (name, at, {"units": "µm"}) for name, at in places.items()})
    density = density.reset_coords(drop=True)
    maps = xr.Dataset(
        {
            "density": density.where(density > 0),
            "is_open": (_DIMS[1:], lattice.is_open(x[None], y[:, None])),
        },
        attrs={"y_points_down": int(lattice.y_points_down), "square_side": side},
    )
    if types := results.type_names(result):
        parts = [of_replica(result[of_type("density_map", name)]).values for name in types]
        maps["share"] = ("type", *_DIMS), parts / maps.density.values, {"long_name": "Share of the cells"}
        maps["type"] = types
    if names := results.variable_names(result):
        means = [of_replica(result[variable_map(name)]).values for name in names]
        maps["mean"] = ("variable_name", *_DIMS), np.array(means), {"long_name": "Mean of the cells"}
        maps["variable_name"] = names
    if times := [float(time) for time in density.time.values if time in result.get("table_time", ())]:
        labels = {"size": ("Mean cell area", "µm²"), "speed": ("Mean speed", "µm/h")}
        for name, values in _means_of_cells(result, density, int(a_replica), times).items():
            maps[name] = _DIMS, values, dict(zip(("long_name", "units"), labels[name], strict=True))
    return maps
