"""What is compared: measured curves or profiles, and the same numbers from a simulated replica."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from cellca_jax.analysis.geometry import ring_means
from cellca_jax.analysis.snapshot import OBSERVABLES
from cellca_jax.calibration.automaton.replicates import Replication, averaged, replication_of
from cellca_jax.calibration.data import Curve, Floats, Profiles
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Disc, Scenario
from cellca_jax.model.units import UM2_PER_MM2

_MOST_PROFILES = 12
_RINGS_BEYOND_EDGE = 2


class Target(Protocol):
    """`table` has a row per measured value, with its `group`, `time` and `measured` value.

    A group shares one noise level. `setups` are the scenario fields of the runs that one parameter
    set needs, and their `observe` results, joined, match the rows. Comparison is on `scaled` values,
    in which noise is a share of the signal.
    """

    table: pd.DataFrame
    scenario: Scenario
    setups: list[dict[str, float]]
    outputs: Outputs
    notes: list[str]
    is_log: bool
    typical: float
    most_drift: float  # Unbounded, it would explain away any misfit, and leave the parameters arbitrary.

    def observe(self, job: Job, record: Record, setup: int) -> Floats: ...
    def drift_modes(self, rows: pd.DataFrame) -> Floats: ...
    def replication(self, colonies: int) -> Replication: ...


def scaled(target: Target, values: Any) -> Floats:
    return np.asarray(np.log(values) if target.is_log else values / target.typical)


def _waves(position: Any, count: int) -> Floats:
    """Cosines that add up to a smooth random curve with a variance of about one."""
    position = np.asarray(position)
    place, order = (position - position.min()) / (np.ptp(position) or 1), np.arange(count)
    modes = np.cos(math.pi * np.outer(place, order)) / np.sqrt(1 + order**2)
    return np.asarray(modes / np.sqrt(np.mean(np.sum(modes**2, axis=1))))


class ColonyCurves:
    is_log, typical, most_drift = True, 1.0, 0.2

    def __init__(self, curves: Mapping[str, Curve], scenario: Scenario) -> None:
        table = pd.concat([averaged(curve).assign(group=name) for name, curve in curves.items()])
        self._rows = table[table.time >= 0].reset_index(drop=True)
        has_errors = self._rows.sd.notna().any() or (self._rows.n > 1).any()
        self.table = self._rows[["group", "time", "measured", *["sd", "n"] * bool(has_errors)]]
        self.notes = [note for curve in curves.values() for note in curve.notes]
        if len(self.table) < len(table):
            self.notes.append(f"also left out: {len(table) - len(self.table)} before time zero")
        for name, curve in curves.items():
            if np.unique(curve.time[curve.time >= 0]).size < 3:
                raise InputError(f"{curve.label} has {name} at fewer than 3 times from day 0 on. Give more.")
        self.scenario, self.setups = scenario, [dict[str, float]()]
        days = float(self.table.time.max())
        self.outputs = Outputs.checked(days, every=2.0 ** math.floor(math.log2(days / 30)), maps="none")
        self._times = {name: rows.time.to_numpy() for name, rows in self.table.groupby("group", sort=False)}

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        steps = sorted(record.series)
        series = dict(zip(OBSERVABLES, np.array([record.series[step] for step in steps]).T, strict=False))
        if not series["cell_count"].all():  # A dead colony has no logarithm.
            return np.full(len(self.table), np.nan)
        times = np.array(steps) * job.parameters.step_days
        return np.exp(
            np.concatenate([np.interp(at, times, np.log(series[name])) for name, at in self._times.items()])
        )

    def drift_modes(self, rows: pd.DataFrame) -> Floats:
        return _waves(rows.time, 8)

    def replication(self, colonies: int) -> Replication:
        return replication_of(self._rows, colonies)


def _ring_edges(radius: Floats) -> Floats:
    middles = (radius[1:] + radius[:-1]) / 2
    return np.r_[max(0, 2 * radius[0] - middles[0]), middles, 2 * radius[-1] - middles[-1]]


def _disc_like(radius: Floats, density: Floats) -> dict[str, float]:
    """The even disc with this profile's number of cells, and the density that its average cell sees."""
    cells = density * math.pi * np.diff(np.r_[0, _ring_edges(radius)[1:]] ** 2)
    edge = radius[density >= np.average(density, weights=cells) / 2].max()
    core = radius <= max(0.85 * edge, radius[0])
    level = cells[core].sum() / (math.pi * _ring_edges(radius)[core.sum()] ** 2)
    level = level if level > 0 else np.average(density, weights=cells)
    return {"radius": round(math.sqrt(cells.sum() / level / math.pi), 1), "density": round(float(level), 1)}


class DiscProfiles:
    is_log, most_drift = False, 0.05

    def __init__(self, profiles: Profiles, tissues: list[str], scenario: Disc) -> None:
        columns = {"tissue": profiles.tissue, "time": profiles.time, "radius": profiles.radius}
        everything = pd.DataFrame({"group": "density", **columns, "measured": profiles.density})
        self.scenario: Scenario = scenario
        self.notes = list(profiles.notes)
        self.setups: list[dict[str, float]] = []
        self._rings: list[list[tuple[float, Floats]]] = []
        self.table = pd.concat(
            [self._add(everything[everything.tissue == name]) for name in tissues], ignore_index=True
        )
        self.typical = float(np.mean([setup["density"] for setup in self.setups]))
        days = float(self.table.time.max())
        self.outputs = Outputs.checked(days, every=days, maps=self.table.time.unique())

    def _add(self, rows: pd.DataFrame) -> pd.DataFrame:
        """One tissue's rows to compare: some of its times, out to just beyond its edge."""
        name, (first, *later) = rows.tissue.iloc[0], (part for _, part in rows.groupby("time"))
        if not later or min(map(len, [first, *later])) < 3 or not first.measured.any():
            raise InputError(
                f"Tissue {name} needs cells at its first time, a later time, and 3 radii at each. Give more."
            )
        setup = _disc_like(first.radius.to_numpy(), first.measured.to_numpy())
        picks = (
            np.linspace(len(later), 0, min(len(later), _MOST_PROFILES), endpoint=False).round().astype(int)
        )
        kept, rings = [], []
        for part in (later[index - 1] for index in picks[::-1]):
            edge = np.flatnonzero(part.measured >= 0.02 * part.measured.max())[-1]
            count, time = (
                min(len(part), edge + 1 + _RINGS_BEYOND_EDGE),
                round(part.time.iloc[0] - first.time.iloc[0], 6),
            )
            kept.append(part.iloc[:count].assign(time=time))
            rings.append((time, _ring_edges(part.radius.to_numpy())[: count + 1]))
        self.setups.append(setup)
        self._rings.append(rings)
        self.notes.append(
            f"tissue {name}: "
            f"starts with radius {setup['radius']:.0f} µm and {setup['density']:.0f} cells/mm²; "
            f"{len(kept)} of {len(later)} later times are compared"
        )
        return pd.concat(kept)

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        parts = []
        for time, edges in self._rings[setup]:
            step = job.parameters.steps(time)
            rows, columns = np.indices(record.maps[step].shape) + record.corners[step][:, None, None]
            parts.append(
                ring_means(record.maps[step], np.hypot(rows, columns), edges / job.parameters.square_side)
            )
        return np.concatenate(parts) * UM2_PER_MM2 / job.parameters.a_max

    def drift_modes(self, rows: pd.DataFrame) -> Floats:
        """Half of the drift is common to all tissues, and half is each one's own."""

        def surface(in_time: int, in_radius: int) -> Floats:
            modes = _waves(rows.time, in_time)[:, :, None] * _waves(rows.radius, in_radius)[:, None]
            return modes.reshape(len(rows), -1)

        own = [surface(2, 2) * (rows.tissue == name).to_numpy()[:, None] for name in rows.tissue.unique()]
        return np.hstack([surface(3, 6), *own]) / math.sqrt(2)

    def replication(self, colonies: int) -> Replication:
        return Replication.of_equal_means(len(self.table), colonies)
