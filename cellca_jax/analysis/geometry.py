"""The colony's shape: radius, radial profiles and roughness."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.maps import channels
from cellca_jax.arrays import Floats
from cellca_jax.data.units import to_count, to_positive
from cellca_jax.errors import InputError
from cellca_jax.model.space import SPACES

# Squares are shared between sectors. Whole rows along a sector's side would else look like bumps.
_WITHIN_SQUARE = (np.arange(6) - 2.5) / 6


def colony_radius(result: xr.Dataset) -> xr.DataArray:
    """The radius of a circle with the colony's area, or of a ball with its volume, per replica and time."""
    space = results.space(result)
    radius = (result[space.said("colony_area")] / space.ball(1)) ** (1 / space.axes)
    return radius.rename("colony_radius").assign_attrs(units="µm", long_name="Colony radius")


def _from_centroid(density: Floats) -> list[Floats]:
    """Along each dimension of the map, in squares. For a tissue that has died out, it is from the middle."""
    weights = density if density.any() else None
    return [index - np.asarray(np.average(index, weights=weights)) for index in np.indices(density.shape)]


def _distance(density: Floats) -> Floats:
    return reduce(np.hypot, _from_centroid(density))


def ring_means(values: NDArray[np.number], distance: Floats, edges: Floats) -> Floats:
    """Mean per square in each ring, in units of squares. What lies beyond the map is empty."""
    totals = np.histogram(distance, edges, weights=values.astype(float))[0]
    squares, space = np.histogram(distance, edges)[0], SPACES[distance.ndim]
    rim = min(distance.take([0, -1], axis).min() for axis in range(distance.ndim))
    # Counting squares is exact while a ring lies within the map.
    is_counted = (edges[1:] <= rim) & (squares > 0)
    return np.asarray(totals / np.where(is_counted, squares, space.ball(1) * np.diff(edges**space.axes)))


def _per_map(
    result: xr.Dataset, function: Callable[..., object], new_dims: list[str], *further: xr.DataArray
) -> xr.DataArray:
    """The function is given a map of the density, and those of the same moment from `further`."""
    maps = results.density_maps(result).load().dropna("map_replica", how="all")
    values = xr.apply_ufunc(
        function,
        maps,
        *(one.sel(map_replica=maps.map_replica) for one in further),
        input_core_dims=[results.space(result).axis_names[::-1]] * (1 + len(further)),
        output_core_dims=[new_dims],
        vectorize=True,
        keep_attrs=False,
    )
    return xr.DataArray(values.rename(map_replica="replica", map_time="time"))


def _ring_edges(result: xr.Dataset, ring: float) -> Floats:
    """In µm, to beyond the corners of the map."""
    sides = (results.density_maps(result).sizes[name] for name in results.space(result).axis_names)
    return np.arange(0, math.hypot(*sides) * results.square_side(result) * 0.6 + ring, ring)


def _by_radius(values: xr.DataArray, edges: Floats) -> xr.DataArray:
    return values.assign_coords(radius=("radius", edges[:-1] + edges[1] / 2, {"units": "µm"}))


def radial_density(result: xr.Dataset, ring: float = 150.0) -> xr.DataArray:
    """Density in rings of `ring` µm around the centroid, per mapped replica and time."""
    edges, side = _ring_edges(result, to_positive(ring, "µm", "ring")), results.square_side(result)
    profile = _per_map(
        result, lambda density: ring_means(density, _distance(density), edges / side), ["radius"]
    )
    unit = results.space(result).density_unit
    return _by_radius(profile, edges).rename("radial_density").assign_attrs(units=unit, long_name="Density")


def radial_profiles(result: xr.Dataset, ring: float | None = None) -> xr.Dataset:
    """All maps as means over rings or shells around the cells' centroid, per mapped replica and time.

    It has `density`, each `density_TYPE`, and each field and variable by its name. A variable's mean is over
    the cells. `ring` is in µm, and by default the side of a square.
    """
    maps, side, lattice = channels(result), results.square_side(result), results.geometry(result)
    edges = _ring_edges(result, side if ring is None else to_positive(ring, "µm", "ring"))
    found = xr.Dataset()
    if edges[1] < side / 2:
        raise InputError(f"Rings of {edges[1]:g} µm would hold no square. Give {side:.3g} µm or more.")
    axes = zip(lattice.space.axis_names, lattice.axes, strict=True)
    squares = np.ix_(*[results.squares_of(result[name], axis, side) for name, axis in axes][::-1])
    is_open = lattice.is_open(*squares[::-1])

    def means(name: str, density: Floats, values: Floats) -> Floats:
        if name.startswith("density") and not lattice.topology.is_closed:
            return ring_means(values, _distance(density), edges / side)
        weights = (density if name in results.variable_names(result) else is_open) * np.isfinite(values) * 1.0
        sums, counts = (
            np.histogram(_distance(density), edges / side, weights=terms)[0]
            for terms in (np.nan_to_num(values) * weights, weights)
        )
        return np.asarray(sums / np.where(counts > 0, counts, np.nan))

    for name, values in maps.items():
        found[name] = _by_radius(_per_map(result, partial(means, name), ["radius"], values), edges)
        found[name].attrs = dict(values.attrs)
    found["density"].attrs["long_name"] = "Density"
    return found.dropna("radius", how="all")


def edge_roughness(result: xr.Dataset, sectors: int = 36) -> xr.DataArray:
    """The SD of the radius over equal sectors, per mapped replica and time.

    A sector's radius is that of a wedge with its occupied area, so single strays hardly move it.
    """
    results.require_one_point(result)
    results.require_plane(result, "the roughness of an edge", "Use radial_profiles.")
    a_max, sectors = results.parameter(result, "a_max"), to_count(sectors, "sectors", least=2)

    def roughness(density: Floats) -> float:
        y, x = (offset[density > 0][:, None, None] for offset in _from_centroid(density))
        angle = np.arctan2(y + _WITHIN_SQUARE[:, None], x + _WITHIN_SQUARE)
        occupied = np.histogram(angle, sectors, (-math.pi, math.pi))[0] / _WITHIN_SQUARE.size**2
        return float(np.sqrt(occupied * a_max * sectors / math.pi).std())

    return (
        _per_map(result, roughness, [])
        .rename("edge_roughness")
        .assign_attrs(units="µm", long_name="Edge roughness")
    )
