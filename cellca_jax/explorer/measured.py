"""A user's table, as it was read and as it is drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import cellca_jax as ca

SIZES, ALONG_X, PROFILES, SHARES = "sizes", "along_x", "profiles", "shares"
KINDS = {
    "colony_area": "colony area over time",
    "density": "density over time",
    "cell_count": "cell count over time",
    "median_cell_area": "median cell area over time",
    "rms_velocity": "RMS velocity over time",
    "wound_area": "wound area over time",
    "wound_width": "wound width over time",
    ALONG_X: "density across a scratch",
    PROFILES: "density against the radius",
    SIZES: "cell sizes",
    SHARES: "daughters' sizes",
}
_BINS_PER_DECADE = 20


@dataclass(frozen=True, eq=False)
class LoadedTable:
    """`points` has a frame for each kind: `time`, `value`, and any of `sd` and the place `x`."""

    path: Path
    options: Mapping[str, str | bool | list[str]] = field(default_factory=dict)
    holds: str = ""  # A kind, if the user has named it.
    inspection: "ca.Inspection | None" = None
    notes: tuple[str, ...] = ()
    points: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    problem: str = ""


def _per_decade(sample: Mapping[str, object]) -> pd.DataFrame:
    """Any form of a size distribution, as the share of cells per factor of ten in area."""
    columns = {name: np.asarray(values) for name, values in sample.items()}
    if "height" in columns:
        x = columns["area"]
        value = columns["height"] * (x if sample["kind"] == "number" else 1)
        return pd.DataFrame({"x": x, "value": value / np.trapezoid(value, np.log10(x))})
    if "amount" in columns:
        low, high, amount = columns["low"], columns["high"], columns["amount"]
    else:
        bins, amount = np.unique(np.floor(np.log10(columns["area"]) * _BINS_PER_DECADE), return_counts=True)
        low, high = 10 ** (bins / _BINS_PER_DECADE), 10 ** ((bins + 1) / _BINS_PER_DECADE)
    x = (low + high) / 2
    return pd.DataFrame({"x": x, "value": amount / amount.sum() / (high - low) * x * math.log(10)})


def _since_first(time: object, tissue: object) -> "pd.Series[float]":
    """Each tissue is simulated from its first measurement."""
    times = pd.Series(time)
    return times - times.groupby(pd.Series(tissue)).transform("min")


def _read(path: Path, kind: str, options: Mapping[str, object]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """As a fit reads it, which stops at whatever is ambiguous."""
    if kind == SHARES:
        return pd.DataFrame(), ca.read_shares(path, **options).notes
    if kind == SIZES:
        sizes = ca.read_sizes(path, **options)
        frames = (
            _per_decade(sample._asdict()).assign(time=time)
            for time, sample in zip(sizes.time, sizes.samples, strict=True)
        )
        return pd.concat(frames), sizes.notes
    if kind == PROFILES:
        discs = ca.read_profiles(path, **options)
        columns = {"time": _since_first(discs.time, discs.tissue), "x": discs.radius, "value": discs.density}
        return pd.DataFrame(columns), discs.notes
    if kind == ALONG_X:
        found = ca.read_scratches(path, **options)
        if found.x is None:
            raise ca.InputError(f"{path} has no positions. Name them with --x-column.")
        columns = {"time": _since_first(found.time, found.tissue), "x": found.x, "value": found.value}
        return pd.DataFrame(columns), found.notes
    if kind == "wound_fraction":
        raise ca.InputError(
            f"{path} gives the wound only as a share. Fit it with cellca fit scratch --set gap=…."
        )
    if kind not in KINDS:
        raise ca.InputError(f"The page has no chart for what {path} holds. Drop in another table.")
    curve = ca.read_curve(path, kind, **options)
    return pd.DataFrame({"time": curve.time, "value": curve.value, "sd": curve.sd}, dtype=float), curve.notes


def _own(options: Mapping[str, object], kind: str) -> dict[str, object]:
    """Of a table with several curves, one is read without the options for the others."""
    others = {"area", "density", "value"} - {{"colony_area": "area", "density": "density"}.get(kind, "value")}
    return {name: value for name, value in options.items() if name.partition("_")[0] not in others}


def read(path: Path, options: Mapping[str, str | bool | list[str]], holds: str) -> LoadedTable:
    inspection = None
    try:
        try:
            inspection = ca.inspect(path, None, **options)
        except ca.InputError:
            if not holds:
                raise
        kinds = inspection.kinds if inspection and not holds else (holds,)
        found = {kind: _read(path, kind, _own(options, kind) if kinds[1:] else options) for kind in kinds}
    except ca.InputError as error:
        return LoadedTable(
            path, options, holds, inspection, inspection.notes if inspection else (), problem=str(error)
        )
    if inspection and set(kinds) <= set(inspection.kinds):
        notes = inspection.notes
    else:
        inspection, notes = None, found[holds][1]
    return LoadedTable(path, options, holds, inspection, notes, {kind: one[0] for kind, one in found.items()})
