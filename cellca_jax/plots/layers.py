"""What a map can show: the density, the types, a variable or a field, each with its colours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.data.quantities import field_map, of_type, variable_map
from cellca_jax.errors import unknown_name
from cellca_jax.model.lattice import Lattice, Region
from cellca_jax.model.space import Space
from cellca_jax.plots import style
from cellca_jax.plots.domain import draw_over, show_geometry
from cellca_jax.plots.types import mixed_colours, named_types, type_legend


class Colours(NamedTuple):
    """Without a scale, the values are a density for each of the `types`."""

    scale: Normalize | None
    label: str = ""
    palette: str = "viridis"
    types: Sequence[str] = ()

    def shown(self, values: NDArray[np.floating]) -> NDArray[np.floating]:
        if self.scale is None:
            return mixed_colours(values)
        return np.where(values > 0, values, np.nan) if isinstance(self.scale, LogNorm) else values

    def draw(
        self, ax: Axes, values: NDArray[np.floating], region: Region, lattice: Lattice, side: float
    ) -> AxesImage:
        drawn = draw_over(ax, self.shown(values), region, lattice, side, norm=self.scale, cmap=self.palette)
        left, right, bottom, top = drawn.get_extent()
        show_geometry(ax, lattice, side, (left, right), (bottom, top))
        return drawn

    def explain(self, image: AxesImage, beside: Sequence[Axes]) -> None:
        """By a colour bar, or a legend."""
        if self.scale is None:
            type_legend(beside[len(beside) // 2], self.types)
            return
        bar = beside[0].figure.colorbar(image, ax=list(beside), label=self.label, shrink=0.9)
        if isinstance(self.scale, LogNorm):
            style.plain_log_ticks(bar.ax.yaxis)


def of_density(space: Space, a_max: float, highest: float) -> Colours:
    """From one cell per square upward."""
    one_cell = space.per_mm / space.full_size(a_max)
    return Colours(LogNorm(one_cell, max(2 * one_cell, highest)), f"Local density ({space.density_unit})")


def _of_numbers(maps: xr.DataArray, palette: str) -> Colours:
    """Values of both signs get a scale with zero in its middle."""
    values, label = maps.values[np.isfinite(maps.values)], str(maps.attrs["long_name"])
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    if low < 0 < high:
        return Colours(CenteredNorm(0, max(-low, high)), label, "coolwarm")
    return Colours(Normalize(low, high + (low == high)), label, palette)


def in_a_plane(lattice: Lattice) -> Lattice:
    """That of a slice at one z."""
    return Lattice(lattice.axes[:2]) if lattice.axes[2:] else lattice


class Layer(NamedTuple):
    """One replica at all mapped times, on one scale."""

    result: xr.Dataset
    maps: xr.DataArray
    density: xr.DataArray
    colours: Colours

    def frame(self, time: float | None, z: float | None = None) -> xr.DataArray:
        """Of three dimensions it is a slice, by default through the cells' centre at the first time."""
        frame = results.at_time(self.maps, "map_time", time, "maps")
        if "z" not in frame.dims:
            return frame
        if z is None:
            cells = (
                self.density.fillna(0)
                .sum(["x", "y"])
                .transpose("z", ...)
                .values.reshape(frame.z.size, -1)[:, 0]
            )
            z = float(np.average(frame.z, weights=cells + 1e-9))
        return frame.sel(z=z, method="nearest")

    def draw(self, ax: Axes, frame: xr.DataArray) -> AxesImage:
        lattice, side = in_a_plane(results.geometry(self.result)), results.square_side(self.result)
        corner = (
            int(results.squares_of(frame[name], axis, side)[0])
            for name, axis in zip("xy", lattice.axes, strict=True)
        )
        ax.set_title(title_of(frame))
        return self.colours.draw(
            ax, frame.values, Region((frame.x.size, frame.y.size), (*corner,)), lattice, side
        )


def title_of(frame: xr.DataArray) -> str:
    place = f", z = {float(frame.z):z.0f} {frame.z.attrs['units']}" if "z" in frame.coords else ""
    return f"Day {float(frame.map_time):g}{place}"


def layer_names(result: xr.Dataset) -> list[str]:
    """The types if there are several, or else the density; and then the fields and the variables."""
    first = "type" if results.type_names(result)[1:] else "density"
    return [first, *results.field_names(result), *results.variable_names(result)]


def layer_of(result: xr.Dataset, name: str | None, replica: int | None) -> Layer:
    """`name` is "density", "type", a variable or a field; by default the first of `layer_names`."""
    name, known = name or layer_names(result)[0], ["density", "type", *layer_names(result)[1:]]

    def of_replica(maps: xr.DataArray) -> xr.DataArray:
        return results.of_replica(maps, replica, "map_replica")

    maps = density = of_replica(results.density_maps(result))
    if name not in known:
        raise unknown_name("colour", name, known)
    if name == "density":
        colours = of_density(
            results.space(result), results.parameter(result, "a_max"), float(maps.fillna(0).max())
        )
    elif name == "type":
        maps = xr.concat(
            [of_replica(result[of_type("density_map", one)]) for one in named_types(result)], "type"
        )
        colours = Colours(None, types=named_types(result))
    else:
        is_field = name in results.field_names(result)
        maps = of_replica(result[field_map(name) if is_field else variable_map(name)])
        colours = _of_numbers(maps, "cividis" if is_field else "viridis")
    return Layer(result, maps, density, colours)
