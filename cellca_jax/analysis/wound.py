"""What a wound assay reports: how fast the gap closes, and the density across it."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from cellca_jax.analysis import results
from cellca_jax.analysis.tables import as_table
from cellca_jax.data.units import HOURS_PER_DAY, to_positive
from cellca_jax.errors import InputError


def _time_of_half(area: NDArray[np.float64], times: NDArray[np.float64]) -> float:
    half = area[0] / 2
    reached = np.flatnonzero(area <= half)
    if not (half > 0 and reached.size):
        return np.nan
    around = [reached[0], reached[0] - 1]
    return float(np.interp(half, area[around], times[around]))


def closing_speed(width: NDArray[np.float64], times: NDArray[np.float64]) -> float:
    """By how many µm/h one wound narrows until half closure, or to the end if that comes first."""
    half = _time_of_half(width, times)
    way, end = (width[0] - width[-1], times[-1]) if np.isnan(half) else (width[0] / 2, half)
    return float(way / (end - times[0]) / HOURS_PER_DAY) if end > times[0] else np.nan


def half_closure_time(result: xr.Dataset) -> xr.DataArray:
    """Per replica, the days until half the wound is covered, interpolated between outputs.

    It is NaN if the run ends before that.
    """
    area = results.observable(result, "wound_area").load()
    days = xr.apply_ufunc(
        _time_of_half, area, area.time, input_core_dims=[["time"]] * 2, vectorize=True, keep_attrs=True
    )
    return xr.DataArray(days).rename("half_closure_time").assign_attrs(units="d", long_name="Half closure")


def has_front(result: xr.Dataset) -> bool:
    return "wound_width" in result and result.time.size > 1


def front_speed(result: xr.Dataset, over_time: bool = False) -> xr.DataArray:
    """Per replica, the mean speed of each front until half closure, or to the end if that comes first.

    With `over_time`, it is the speed between each two outputs, at their middle.
    """
    fronts = results.scenario(result).fronts(results.parameters(result))
    way, times = results.observable(result, "wound_width") / fronts, result.time.values
    if times.size < 2:
        raise InputError("A front's speed needs two times. Run it again with more days.")
    if over_time:
        per_day = -way.diff("time") / np.diff(times)
        per_day = per_day.assign_coords(time=("time", (times[1:] + times[:-1]) / 2, result.time.attrs))
    else:
        first, last = (way.isel(time=end, drop=True) for end in (0, -1))
        to_the_end = (first - last).where(first > 0) / np.ptp(times)
        per_day = (first / 2 / (half_closure_time(result) - times[0])).fillna(to_the_end)
    speed = (per_day / HOURS_PER_DAY).rename("front_speed").drop_attrs(deep=False)
    return speed.assign_attrs(units="µm/h", long_name="Front speed")


def closure_values(result: xr.Dataset) -> list[xr.DataArray]:
    """Those of the time to half closure and the front's speed that the result allows."""
    found = [half_closure_time(result)] if "wound_area" in result else []
    return found + ([front_speed(result)] if has_front(result) else [])


def closure_table(result: xr.Dataset) -> pd.DataFrame:
    """A row per run, with its time to half closure and, if the wound has a width, its front's speed."""
    results.observable(result, "wound_area")
    names = ("half_closure_time_d", "front_speed_um_h")
    return as_table(result, dict(zip(names, closure_values(result), strict=False)))


def density_along_x(result: xr.Dataset, strip: float | None = None) -> xr.DataArray:
    """Per replica and time, the density in each column of squares, over its open area.

    `strip` joins columns to about so many µm.
    """
    if "density_profile" not in result:
        raise InputError("This result has no density along x. Run a sheet, a scratch or a pattern.")
    profile = results.with_replicas(result.density_profile).rename("density_along_x").rename(strip="x")
    if strip is not None:
        columns = max(1, round(to_positive(strip, "µm", "strip") / results.square_side(result)))
        profile = profile.coarsen(x=columns, boundary="pad").mean()
    return profile
