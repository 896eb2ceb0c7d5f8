"""The colony's shape: radius, radial density and roughness."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.data.units import to_count, to_positive

# Squares are shared between sectors. Whole rows along a sector's side would else look like bumps.
_WITHIN_SQUARE = (np.arange(6) - 2.5) / 6


def colony_radius(result: xr.Dataset) -> xr.DataArray:
    """The radius of a circle with the colony's area, per replica and time."""
    radius = (result.colony_area / math.pi) ** 0.5
    return radius.rename("colony_radius").assign_attrs(units="µm", long_name="Colony radius")


def _from_centroid(density: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    (rows, columns), total = np.indices(density.shape), density.sum() or 1  # It may have died out.
    return rows - (rows * density).sum() / total, columns - (columns * density).sum() / total


def ring_means(values: NDArray[Any], distance: NDArray[Any], edges: NDArray[Any]) -> NDArray[np.float64]:
    """Mean per square in each ring, in units of squares. What lies beyond the map is empty."""
    totals = np.histogram(distance, edges, weights=values.astype(float))[0]
    squares = np.histogram(distance, edges)[0]
    rim = min(distance[[0, -1]].min(), distance[:, [0, -1]].min())
    # Counting squares is exact while a ring lies within the map.
    return np.asarray(
        totals / np.where((edges[1:] <= rim) & (squares > 0), squares, math.pi * np.diff(edges**2))
    )


def _per_map(result: xr.Dataset, function: Any, new_dims: list[str]) -> xr.DataArray:
    maps = results.density_maps(result).load().dropna("map_replica", how="all")
    values = xr.apply_ufunc(
        function,
        maps,
        input_core_dims=[["y", "x"]],
        output_core_dims=[new_dims],
        vectorize=True,
        keep_attrs=False,
    )
    return xr.DataArray(values.rename(map_replica="replica", map_time="time"))


def radial_density(result: xr.Dataset, ring: float = 150.0) -> xr.DataArray:
    """Density in rings of `ring` µm around the centroid, per mapped replica and time."""
    maps = results.density_maps(result)
    side, ring = results.square_side(result), to_positive(ring, "µm", "ring")
    edges = np.arange(0, math.hypot(maps.sizes["x"], maps.sizes["y"]) * side * 0.6 + ring, ring)
    profile = _per_map(
        result,
        lambda density: ring_means(density, np.hypot(*_from_centroid(density)), edges / side),
        ["radius"],
    )
    profile = profile.assign_coords(radius=("radius", edges[:-1] + ring / 2, {"units": "µm"}))
    return profile.rename("radial_density").assign_attrs(units="cells/mm²", long_name="Density")


def edge_roughness(result: xr.Dataset, sectors: int = 36) -> xr.DataArray:
    """The SD of the radius over equal sectors, per mapped replica and time.

    A sector's radius is that of a wedge with its occupied area, so single strays hardly move it.
    """
    results.require_one_point(result)
    a_max, sectors = results.parameter(result, "a_max"), to_count(sectors, "sectors", least=2)

    def roughness(density: NDArray[Any]) -> float:
        y, x = (offset[density > 0][:, None, None] for offset in _from_centroid(density))
        angle = np.arctan2(y + _WITHIN_SQUARE[:, None], x + _WITHIN_SQUARE)
        occupied = np.histogram(angle, sectors, (-math.pi, math.pi))[0] / _WITHIN_SQUARE.size**2
        return float(np.sqrt(occupied * a_max * sectors / math.pi).std())

    return (
        _per_map(result, roughness, [])
        .rename("edge_roughness")
        .assign_attrs(units="µm", long_name="Edge roughness")
    )
