"""Profiles against the distance from a tissue's centre, as means over the mapped replicas."""

from collections.abc import Iterable

import xarray as xr
from matplotlib.axes import Axes

from cellca_jax.analysis import results
from cellca_jax.analysis.geometry import radial_density, radial_profiles
from cellca_jax.data.quantities import of_type
from cellca_jax.errors import unknown_name
from cellca_jax.plots import style
from cellca_jax.plots.curves import curves_by_day
from cellca_jax.plots.maps import spaced
from cellca_jax.plots.types import named_types

_DISTANCE = "Distance from the centre"


def plot_radial_density(
    result: xr.Dataset, times: Iterable[float] | None = None, ax: Axes | None = None
) -> Axes:
    """Density against the distance from the centre, averaged over the mapped replicas."""
    if results.space(result).axes > 2:  # A spheroid is only a few of those rings across.
        return plot_radial_profile(result, "density", times, ax)
    profile = radial_density(result).mean("replica")
    chosen = spaced(profile.time, 6) if times is None else list(times)
    ax = style.axes(ax)
    curves_by_day(ax, profile, profile.radius / 1000, chosen, "maps")
    ax.set(xlabel=f"{_DISTANCE} (mm)", ylabel="Density (cells/mm²)")
    style.legend(ax)
    return ax


def plot_radial_profile(
    result: xr.Dataset, name: str, times: Iterable[float] | None = None, ax: Axes | None = None
) -> Axes:
    """A field, a variable, "density" or "density_TYPE" against the distance from the centre, by time."""
    if name not in (profiles := radial_profiles(result)):
        raise unknown_name("profile", name, map(str, profiles))
    profile, ax = results.mean_and_sd(profiles[name])[0], style.axes(ax)
    curves_by_day(
        ax, profile, profile.radius, spaced(profile.time, 5) if times is None else list(times), "maps"
    )
    ax.set(xlabel=f"{_DISTANCE} (µm)", ylabel=style.label(profiles[name]))
    style.legend(ax)
    return ax


def plot_radial_types(result: xr.Dataset, time: float | None = None, ax: Axes | None = None) -> Axes:
    """The density of each type against the distance from the centre, by default at the last map."""
    names, profiles, ax = named_types(result), radial_profiles(result), style.axes(ax)
    for index, (name, colour) in enumerate(zip(names, style.COLOURS, strict=False)):
        profile = results.at_time(profiles[of_type("density", name)].mean("replica"), "time", time, "maps")
        ax.plot(profile.radius, profile, style.DASHES[index % 4], color=colour, label=style.plain(name))
    ax.set(
        xlabel=f"{_DISTANCE} (µm)", ylabel=style.label(profiles.density), title=f"Day {float(profile.time):g}"
    )
    style.legend(ax)
    return ax
