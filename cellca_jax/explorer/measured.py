"""A user's table, as it was read and as it is drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

import cellca_jax as ca
from cellca_jax.explorer.uploads import Upload, without_folder

SIZES, ALONG_X, PROFILES, SHARES = "sizes", "along_x", "profiles", "shares"
TRACKS, OPEN_SHARE, ANY_CURVES = "tracks", "wound_fraction", "curves"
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
    TRACKS: "tracks of cells",
    ANY_CURVES: "curves that the model names",
}
_BINS_PER_DECADE = 20


@dataclass(frozen=True, eq=False)
class LoadedTable:
    """A file or a folder. `points` has for each kind `time`, `value`, and any of `sd`, `x` and `group`."""

    source: Upload
    layout: Upload | None = None
    options: Mapping[str, str | bool | list[str]] = field(default_factory=dict)
    holds: str = ""  # A kind, if the user has named it.
    inspection: "ca.Inspection | None" = None
    notes: tuple[str, ...] = ()
    points: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    problem: str = ""

    @property
    def name(self) -> str:
        return self.source.path.name

    @property
    def is_of_several(self) -> bool:
        return self.source.path.is_dir()

    @property
    def reading(self) -> dict[str, object]:
        return {**({"layout": self.layout.path} if self.layout else {}), **self.options}

    @property
    def conditions(self) -> tuple[str, ...]:
        return self.inspection.conditions if self.inspection else ()

    def unread(self) -> "LoadedTable":
        return LoadedTable(self.source, self.layout, self.options, self.holds)

    def plain(self, text: str) -> str:
        return without_folder(text, self.source, self.layout)


def first_line(path: Path) -> str:
    """Empty for a workbook."""
    with path.open("rb") as file:
        line = file.readline(10_000)
    return (
        ""
        if line.startswith((b"PK", b"\xd0\xcf"))
        else line.replace(b"\0", b"").decode(errors="ignore").strip()
    )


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
    if kind == TRACKS:
        return pd.DataFrame(), ca.read_tracks(path, **options).notes
    if kind == ANY_CURVES:  # The model's names decide how it is read.
        return pd.DataFrame(), ()
    if kind not in KINDS:
        raise ca.InputError(f"The page has no chart for what {path} holds. Drop in another table.")
    curve = ca.read_curve(path, kind, **options)
    return pd.DataFrame({"time": curve.time, "value": curve.value, "sd": curve.sd}, dtype=float), curve.notes


def _points(table: LoadedTable, found: "ca.Inspection") -> dict[str, pd.DataFrame]:
    if (curves := found.curves()) is None:
        return {kind: _read(table.source.path, kind, table.reading)[0] for kind in found.kinds}
    curves = curves.rename(columns={"condition": "group"})
    return {str(kind): rows for kind, rows in curves.groupby("observable", sort=False)}


def read(table: LoadedTable) -> LoadedTable:
    """Its files, as its options say."""
    table, inspection = table.unread(), None
    try:
        try:
            inspection = ca.inspect(table.source.path, None, figure=None, **table.reading)
        except ca.InputError:
            if not table.holds:
                raise
        if inspection and table.holds in ("", *inspection.kinds, ANY_CURVES):
            points = _points(table, inspection)
            points = {kind: rows for kind, rows in points.items() if table.holds in ("", kind, ANY_CURVES)}
            return replace(table, inspection=inspection, notes=inspection.notes, points=points)
        rows, notes = _read(table.source.path, table.holds, table.reading)
        return replace(table, notes=notes, points={table.holds: rows})
    except ca.InputError as error:
        return replace(
            table, inspection=inspection, notes=inspection.notes if inspection else (), problem=str(error)
        )
