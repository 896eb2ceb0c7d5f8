"""What is compared: measured values, and the same numbers from a simulated replica."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.replicates import Replication, averaged, replication_of
from cellca_jax.data.measurements import Curve
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.observables import OBSERVABLES
from cellca_jax.model.scenarios import Scenario


class Target(Protocol):
    """`table` has a row per measured value, with its `group`, `time` and `measured` value.

    A group shares one noise level. `setups` are the starts of the `tissues` that one parameter
    set is run on, and their `observe` results, joined, match the rows. Comparison is on `scaled` values,
    in which noise is a share of the signal.
    """

    table: pd.DataFrame
    scenario: Scenario
    setups: list[Scenario]
    tissues: list[str]
    outputs: Outputs
    notes: list[str]
    is_log: bool
    typical: float
    unit: str  # Of errors. Empty if `is_log`.
    most_drift: float  # Unbounded, it would explain away any misfit, and leave the parameters arbitrary.
    origins: Mapping[str, Sequence[float]]  # For `time` and `x`, the table's value at each setup's zero.

    def observe(self, job: Job, record: Record, setup: int) -> Floats: ...
    def drift_modes(self, rows: pd.DataFrame) -> Floats: ...
    def replication(self, colonies: int) -> Replication: ...


def scaled(target: Target, values: Floats) -> Floats:
    return np.asarray(np.log(values) if target.is_log else values / target.typical)


def unscaled(target: Target, values: Floats) -> Floats:
    return np.exp(values) if target.is_log else values.clip(min=0) * target.typical


def smooth_modes(places: ArrayLike, count: int) -> Floats:
    """Cosines that add up to a smooth random curve with a variance of about one."""
    position = np.asarray(places)
    place, order = (position - position.min()) / (np.ptp(position) or 1), np.arange(count)
    modes = np.cos(math.pi * np.outer(place, order)) / np.sqrt(1 + order**2)
    return np.asarray(modes / np.sqrt(np.mean(np.sum(modes**2, axis=1))))


def series_of(job: Job, record: Record) -> tuple[Floats, dict[str, Floats]]:
    """A replica's times, and each observable at them."""
    steps = sorted(record.series)
    series = {name: record.values_of(name, steps) for name in OBSERVABLES}
    return np.array(steps) * job.parameters.step_days, series


class ColonyCurves:
    is_log, typical, most_drift, unit = True, 1.0, 0.2, ""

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
        self.scenario, self.setups, self.tissues = scenario, [scenario], [""]
        self.origins: Mapping[str, Sequence[float]] = {}
        days = float(self.table.time.max())
        self.outputs = Outputs.checked(days, every=2.0 ** math.floor(math.log2(days / 30)), maps="none")
        self._times = {name: rows.time.to_numpy() for name, rows in self.table.groupby("group", sort=False)}

    def observe(self, job: Job, record: Record, setup: int) -> Floats:
        times, series = series_of(job, record)
        if not series["cell_count"].all():  # A dead colony has no logarithm.
            return np.full(len(self.table), np.nan)
        return np.exp(
            np.concatenate([np.interp(at, times, np.log(series[name])) for name, at in self._times.items()])
        )

    def drift_modes(self, rows: pd.DataFrame) -> Floats:
        return smooth_modes(rows.time, 8)

    def replication(self, colonies: int) -> Replication:
        return replication_of(self._rows, colonies)
