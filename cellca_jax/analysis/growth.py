"""The two regimes of colony growth: when the first ends, and how the second goes on."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.data.units import to_positive
from cellca_jax.errors import InputError


def transition_time(result: xr.Dataset, factor: float = 1.5) -> xr.DataArray:
    """When the density first exceeds `factor` times its value at time zero; NaN if it never does.

    It is given per replica, and per point of a sweep.
    """
    density, times = results.observable(result, "density"), result.time.values

    def crossing(excess: NDArray[Any]) -> float:
        after = int(np.argmax(excess > 0))
        return (
            float(np.interp(0, excess[after - 1 : after + 1], times[after - 1 : after + 1]))
            if after
            else math.nan
        )

    excess = np.log(density / (to_positive(factor, "", "factor") * density.isel(time=0, drop=True)))
    found = xr.apply_ufunc(crossing, excess, input_core_dims=[["time"]], vectorize=True, keep_attrs=False)
    found = found.assign_coords({name: density[name].variable for name in found.coords})  # With their units.
    return xr.DataArray(found).rename("transition_time").assign_attrs(units="d", long_name="Transition time")


def rim_fit(
    result: xr.Dataset, start: float = 7.0, stop: float = 10.0, cycle_time: float = 0.75
) -> xr.Dataset:
    """Fit A = π (γ̄ ΔR)² (t − t₀)² to the mean colony area, with γ̄ = ln 2 / `cycle_time`.

    Returns `rim_thickness` and `t0`, each with a standard error from the fits of single replicas.
    """
    results.require_plane(result, "the rim fit", "Use colony_radius.")
    area = results.observable(result, "colony_area").sel(time=slice(start - 1e-9, stop + 1e-9))
    if area.sizes["time"] < 2:
        raise InputError(
            f"The rim fit needs two times from day {start:g} to {stop:g}. "
            "Run for longer, or move start and stop."
        )
    rate, lever = math.log(2) / to_positive(cycle_time, "d", "cycle_time"), area.time - area.time.mean()

    def line_fit(area: xr.DataArray) -> dict[str, xr.DataArray]:
        radius = (area / math.pi) ** 0.5
        speed = (radius * lever).sum("time", skipna=False) / (lever**2).sum()
        return {
            "rim_thickness": speed / rate,
            "t0": area.time.mean() - radius.mean("time", skipna=False) / speed,
        }

    fit, singles = xr.Dataset(), line_fit(area)
    for name, value in line_fit(results.mean_and_sd(area)[0]).items():
        unit, label = ("d", "t₀") if name == "t0" else ("µm", "Rim thickness ΔR")
        error = results.mean_and_sd(singles[name])[1] / singles[name].count("replica") ** 0.5
        fit[name] = value.drop_attrs(deep=False).assign_attrs(units=unit, long_name=label)
        fit[f"{name}_error"] = error.drop_attrs(deep=False).assign_attrs(units=unit)
    return fit


def log_error(result: xr.Dataset, name: str, time: Any, measured: Any) -> float:
    """The RMS of ln(model / measured), with the model's mean interpolated to the measured times."""
    results.require_one_point(result)
    mean = results.mean_and_sd(results.observable(result, name))[0]
    if np.max(time) > mean.time[-1] + 1e-9:
        raise InputError(f"The measurements go on to day {np.max(time):g}. Run for that long.")
    return float(np.sqrt(np.mean((np.interp(time, mean.time, np.log(mean)) - np.log(measured)) ** 2)))
