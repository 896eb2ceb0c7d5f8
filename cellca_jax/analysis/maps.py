"""One replica's tissue, square by square."""

from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.lineage import table_span
from cellca_jax.data.quantities import field_map, of_type, variable_map


def channels(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """All maps of a run, by the names that rules have for them."""
    results.density_maps(result)
    names = {of_type("density", name): of_type("density_map", name) for name in results.type_names(result)}
    names |= {name: field_map(name) for name in results.field_names(result)}
    names |= {name: variable_map(name) for name in results.variable_names(result)}
    return {
        name: results.with_replicas(results.with_replicas(result[stored], "map_time"), "map_replica")
        for name, stored in ({"density": "density_map"} | names).items()
    }


def _means_of_cells(
    result: xr.Dataset, maps: xr.DataArray, replica: int, times: list[float]
) -> dict[str, NDArray[np.float32]]:
    side, lag, space = results.square_side(result), result.get("lag"), results.space(result)
    names = ["size"] if lag is None else ["size", "speed"]
    means = {name: np.full(maps.shape, np.nan, np.float32) for name in names}
    tables, squares = result[[name for name in result if "table_row" in result[name].dims]], maps[0].size
    for time in times:
        start, rows = table_span(result, time, replica)
        cells = tables.isel(table_row=slice(start, start + rows))
        offsets = [(cells[f"table_{axis}"].values - float(maps[axis][0])) / side for axis in maps.dims[1:]]
        square = np.ravel_multi_index(tuple(np.round(offsets).astype(np.intp)), maps.shape[1:])
        values = {"size": cells[f"table_{space.size}"].values}
        if lag is not None:
            way = reduce(np.hypot, (cells[f"table_d{axis}"].values for axis in space.axis_names))
            values["speed"] = way / float(results.of_replica(lag, replica))
        count = np.bincount(square, minlength=squares)
        for name, of_cells in values.items():
            mean = np.bincount(square, of_cells, squares) / np.where(count, count, np.nan)
            means[name][maps.get_index("time").get_loc(time)] = mean.reshape(maps.shape[1:])
    return means


def tissue_maps(result: xr.Dataset, replica: int | None = None) -> xr.Dataset:
    """One replica at its mapped times, by default the first: a value per square, NaN where it is empty.

    It has the `density`, and `is_open` for the squares that are no obstacle. With types it has each one's
    `share` of the cells, and with variables each one's `mean`. Each `field` has values in empty squares too.
    At times when cells are listed too, it has their mean `size`, and with tracking their mean `speed` over
    the lag. The attribute `y_points_down` tells how to draw it.
    """
    found = {
        name: results.of_replica(maps, replica, "map_replica").rename(map_time="time")
        for name, maps in channels(result).items()
    }
    lattice, side, density = results.geometry(result), results.square_side(result), found["density"]
    axes, a_replica = dict(zip(lattice.space.axis_names, lattice.axes, strict=True)), int(density.map_replica)
    squares = {name: results.squares_of(density[name], axis, side) for name, axis in axes.items()}
    places = {
        name: (name, axis.position(squares[name], side), {"units": "µm"}) for name, axis in axes.items()
    }
    density, dims = density.assign_coords(places).reset_coords(drop=True), density.dims
    maps = xr.Dataset(
        {
            "density": density.where(density > 0),
            "is_open": (dims[1:], lattice.is_open(*np.ix_(*[*squares.values()][::-1])[::-1])),
        },
        attrs={"y_points_down": int(lattice.y_points_down), "square_side": side},
    )
    if types := results.type_names(result):
        parts = [found[of_type("density", name)].values for name in types]
        maps["share"] = ("type", *dims), parts / maps.density.values, {"long_name": "Share of the cells"}
        maps["type"] = types
    for kind, dim, names, label in (
        ("mean", "variable_name", results.variable_names(result), "Mean of the cells"),
        ("field", "field_name", results.field_names(result), "Field"),
    ):
        if names:
            maps[kind] = (dim, *dims), np.array([found[name].values for name in names]), {"long_name": label}
            maps[dim] = names
    if times := [float(time) for time in density.time.values if time in result.get("table_time", ())]:
        labels = {
            "size": (f"Mean cell {lattice.space.size}", lattice.space.unit),
            "speed": ("Mean speed", "µm/h"),
        }
        for name, values in _means_of_cells(result, density, a_replica, times).items():
            maps[name] = dims, values, dict(zip(("long_name", "units"), labels[name], strict=True))
    return maps
