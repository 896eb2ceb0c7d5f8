"""What a chart shows, whether it is drawn on the page or saved."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.arrays import Floats
from cellca_jax.explorer.measured import ALONG_X, PROFILES, SIZES

TYPES = "types"
# Okabe and Ito's, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
# Black for the first, which is the control, and then Paul Tol's.
_MEASURED_COLOURS = (
    "#000000",
    "#CC6677",
    "#DDCC77",
    "#117733",
    "#88CCEE",
    "#882255",
    "#44AA99",
    "#999933",
    "#AA4499",
    "#332288",
    "#888888",
    "#8C510A",
)
_AT_ONE_TIME = {
    SIZES: ("Cell sizes", "Cell area (µm²)", "Share of cells per decade"),
    ALONG_X: ("Density along x", "x (µm)", "Density (cells/mm²)"),
    PROFILES: ("Density against the radius", "Radius (µm)", "Density (cells/mm²)"),
}
_USUAL = {
    "colony": ("colony_area", "density"),
    "disc": ("colony_area", PROFILES),
    "spheroid": ("colony_volume", "cell_count"),
}
_LOG_RANGE, _MOST_POINTS, _MOST_SINGLE_RUNS = 100, 6000, 50


class Run(NamedTuple):
    label: str
    result: xr.Dataset
    radial_density: xr.DataArray | None = None  # Of the first replica.
    radial_label: str = ""
    shows_each: bool = False


class Measurement(NamedTuple):
    label: str
    points: Mapping[str, pd.DataFrame]


class Band(NamedTuple):
    """A mean, and one SD between replicas to either side."""

    label: str
    colour: str
    is_dashed: bool
    x: Floats
    mean: Floats
    low: Floats
    high: Floats
    each: Sequence[Floats]


class Points(NamedTuple):
    label: str
    colour: str
    x: Floats
    y: Floats
    low: Floats
    high: Floats


class Chart(NamedTuple):
    x_label: str
    y_label: str
    is_log: tuple[bool, bool]
    bands: list[Band]
    points: list[Points]


def observables(result: xr.Dataset) -> dict[str, str]:
    """By name, the titles of the curves over time."""
    return {
        str(name): values.attrs["long_name"]
        for name, values in result.items()
        if values.dims[-2:] == ("replica", "time") and name not in ("speed_sd", "computed_by")
    }


def _types(result: xr.Dataset) -> list[str]:
    return [name for name in observables(result) if name.startswith("cell_count_")]


def subjects(result: xr.Dataset) -> dict[str, str]:
    """By name, the titles of all that can be charted, the most telling first."""
    scenario = result.attrs["scenario"]
    applies = {SIZES: True, ALONG_X: "density_profile" in result, PROFILES: scenario in ("colony", "disc")}
    found = observables(result) | {name: texts[0] for name, texts in _AT_ONE_TIME.items() if applies[name]}
    found |= {TYPES: "Cells of each type"} if len(_types(result)) > 1 else {}
    if "wound_area" in result:
        usual: tuple[str, ...] = ("wound_width", ALONG_X, "wound_area")
    else:
        usual = _USUAL.get(scenario, ("cell_count", SIZES))
    return {name: found[name] for name in (TYPES, *usual, *found) if name in found}


def _profile(run: Run, subject: str) -> xr.DataArray | None:
    """Over replica, time and place, without the places that are always empty."""
    result, radial = run.result, run.radial_density
    if subject == SIZES:
        counts, bins = result.size_distribution, str(result.size_distribution.dims[-1])
        cells, decades = counts.sum(bins), np.log10(result[f"{bins}_high"] / result[f"{bins}_low"])
        first = np.flatnonzero(counts.values.any(axis=(0, 1))).min(initial=decades.size)
        return (counts / cells.where(cells > 0) / decades)[..., max(0, first - 1) :]
    if subject == PROFILES and radial is not None:
        return radial[:, : np.flatnonzero(radial.values.any(axis=0)).max(initial=0) + 2].expand_dims(
            "replica"
        )
    return result.get("density_profile") if subject == ALONG_X else None


def _curves(run: Run, subject: str, time: float) -> dict[str, xr.DataArray]:
    """By label. Each has a row per replica."""
    result = run.result
    if subject == TYPES:
        return {f"{run.label}, {name.removeprefix('cell_count_')}": result[name] for name in _types(result)}
    if subject not in _AT_ONE_TIME:
        return {run.label: result[subject]} if subject in result else {}
    if (values := _profile(run, subject)) is None:
        return {}
    values = values.sel(time=time, method="nearest")
    label = run.radial_label if subject == PROFILES else run.label
    return {f"{label}, day {float(values.time):.3g}": values}


def _nearest_time(rows: pd.DataFrame, time: float) -> float:
    return float(rows.time.iloc[(rows.time - time).abs().argmin()])


def _band(label: str, colour: str, is_dashed: bool, values: xr.DataArray, shows_each: bool) -> Band:
    rows = pd.DataFrame(values.values, dtype=float).dropna(how="all")
    has_value = rows.notna().any().to_numpy()
    mean, sd = (figure.to_numpy()[has_value] for figure in (rows.mean(), rows.std().fillna(0)))
    each = list(rows.to_numpy()[:_MOST_SINGLE_RUNS, has_value]) if shows_each else []
    x = values[values.dims[-1]].values[has_value]
    return Band(label, colour, is_dashed, x, mean, (mean - sd).clip(min=0), mean + sd, each)


def _points(measurement: Measurement, subject: str, time: float) -> list[Points]:
    """Those of each group, without their colours."""
    rows, remark = measurement.points[subject], ""
    if subject in _AT_ONE_TIME:
        nearest = _nearest_time(rows, time)
        rows, remark = rows[rows.time == nearest], f", day {nearest:.3g}"
    groups, found = rows.groupby(rows.get("group", np.full(len(rows), "")), sort=False), []
    most = _MOST_POINTS // max(groups.ngroups, 1) + 1
    for group, some in groups:
        label = f"{group or measurement.label}{remark}" + f", {most:,} of its points" * (len(some) > most)
        some = some.sample(most, random_state=0) if len(some) > most else some
        y, sd = some.value.to_numpy(), some.sd.fillna(0).to_numpy() if "sd" in some else 0
        found.append(Points(label, "", some.get("x", some.time).to_numpy(), y, y - sd, y + sd))
    return found


def chart(
    subject: str, time: float, runs: Sequence[Run | None], measurements: Sequence[Measurement]
) -> Chart:
    """The first of `runs` is the present one, if there is any, and the others are pinned."""
    bands, (x_label, y_label) = [], _AT_ONE_TIME.get(subject, ("", "Time (d)", ""))[1:]
    measurements = [one for one in measurements if subject in one.points]
    if measurements:  # So that like is compared with like.
        time = _nearest_time(measurements[-1].points[subject], time)
    for place, run in enumerate(runs):
        for index, (label, values) in enumerate(_curves(run, subject, time).items() if run else ()):
            colour, shows_each = COLOURS[index if subject == TYPES else place], run and run.shows_each
            bands.append(_band(label, colour, place > 0, values, bool(shows_each) and not place))
            title = "Cell count" if subject == TYPES else values.attrs.get("long_name")
            unit = values.attrs.get("units")
            y_label = y_label or f"{title}" + f" ({unit})" * bool(unit)
            x_label = "Cell volume (µm³)" if "volume_bin" in values.dims else x_label
    measured = [some for one in measurements for some in _points(one, subject, time)]
    points = [some._replace(colour=colour) for some, colour in zip(measured, cycle(_MEASURED_COLOURS))]
    heights = np.concatenate([[], *(band.mean for band in bands), *(some.y for some in points)])
    is_wide = heights.size > 0 and 0 < _LOG_RANGE * heights.min() < heights.max()
    is_log = is_wide and subject not in _AT_ONE_TIME and not subject.startswith("wound")
    if is_log:  # An edge at zero has no place on that scale.
        bands = [band._replace(low=np.maximum(band.low, band.mean / _LOG_RANGE)) for band in bands]
        points = [some._replace(low=np.maximum(some.low, some.y / _LOG_RANGE)) for some in points]
    return Chart(x_label, y_label, (subject == SIZES, bool(is_log)), bands, points)
