"""Any observables over time, in any scenario, with values that differ from tissue to tissue."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.noise import ABSOLUTE, RELATIVE, Noise, Scale, Scales
from cellca_jax.calibration.automaton.replicates import averaged, error_columns
from cellca_jax.calibration.automaton.targets import MEMBERS, FitExperiment, Target, Void, check_number_of
from cellca_jax.calibration.automaton.thinning import Thinning
from cellca_jax.calibration.headers import SETTING
from cellca_jax.data.measurements import Curve, Observations
from cellca_jax.ensemble.assembling.kinds.series import observed
from cellca_jax.ensemble.planning.outputs import OutputsAt
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.observables import observables_of
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Scratch

GAP_FROM_AREA = ("gap", "wound_area")  # The one start whose units differ, by the height of the scratch.
_MOST_TIMES = 24
_DRIFT_ORDER = 3
_KNEE = 0.1  # Of the median measurement. Below it, a relative error no longer shrinks with the value.
_GROWING_UNITS = ("cells", "cells/mm²", "cells/mm³", "µm²", "µm³")


def _observe(names: NDArray[np.str_], times: Floats, job: Job, record: Record) -> Floats:
    distinct, found = np.unique(names).tolist(), np.zeros(times.size)
    series = observed(job, record, {"cell_count", *distinct})
    steps = np.round(times / job.parameters.step_days)
    for name in distinct:
        # A tissue that has died out has no density and no mean of anything, and is measured as 0.
        values = np.where(series["cell_count"] > 0, series[name], np.nan_to_num(series[name]))
        found[names == name] = np.interp(steps[names == name], job.series_steps, values)
    for row in np.flatnonzero(~np.isfinite(found)):
        raise Void(
            f"The model's {names[row]} is no number on day {times[row]:g}. Mend its formula, or drop that "
            "time."
        )
    return found


def _scale(name: str, values: Floats, unit: str, kind: str | None) -> Scale:
    """What multiplies errs in proportion. A wound, which closes, and a share or a radius do not."""
    is_signed = bool((values < 0).any())
    grows = unit in _GROWING_UNITS and not name.startswith("wound") and not is_signed
    sizes = np.abs(values[values != 0]) if values.any() else np.ones(1)
    if (kind or (RELATIVE if grows else ABSOLUTE)) == RELATIVE:
        return Scale(RELATIVE, max(_KNEE * float(np.median(sizes)), unit == "cells"), unit, is_signed)
    return Scale(ABSOLUTE, float(np.average(sizes, weights=sizes)), unit, is_signed)


class _Tissue(NamedTuple):
    rows: pd.DataFrame
    values: Mapping[str, float]  # Those that it fixes.
    first: float  # The table's time at the run's zero.


class Curves:
    """`start_from` names settings, each with the observable whose first measurement it takes."""

    def __init__(
        self,
        measured: Observations,
        base: Point,
        start_from: Mapping[str, str],
        noise_kinds: Mapping[str, str],
        conditions: Mapping[str, str],
    ) -> None:
        self._measured, self._base, self._start_from = measured, base, start_from
        self._noise_kinds, self._conditions = noise_kinds, conditions
        self._points = measured.points.groupby("tissue", sort=False)
        self._observables = observables_of(base.model.within(base.scenario.space))

    def _tissue(self, name: str) -> _Tissue:
        """Rows that repeat a time are averaged."""
        parts = []
        for observable, points in self._points.get_group(name).groupby("observable", sort=False):
            time, value, sd, n = points[["time", "value", "sd", "n"]].to_numpy(float).T
            curve = Curve(time, value, sd, n, np.full(len(points), ""))
            parts.append(averaged(curve).assign(group=observable, tissue=name))
        rows, values = pd.concat(parts, ignore_index=True), dict(self._measured.settings[name])
        first = float(rows.time.min()) if self._start_from else 0.0
        for setting, observable in self._start_from.items():
            at_first = rows.measured[(rows.time == first) & (rows.group == observable)]
            if at_first.empty or rows.time.max() == first:
                raise InputError(
                    f"Tissue {name} needs {observable} at its first time, to start from, and a later time. "
                    "Give more, or leave it out with --where."
                )
            is_area = (setting, observable) == GAP_FROM_AREA
            height = cast(float, values.get("height", self._base.values()["height"])) if is_area else 1
            values[setting] = float(f"{at_first.iloc[0] / height:.4g}")
        values = {setting: self._base.names.checked(setting, value) for setting, value in values.items()}
        return _Tissue(rows.assign(time=(rows.time - first).round(6)), values, first)

    def _thinned(self, rows: pd.DataFrame, thin: Thinning) -> pd.DataFrame:
        """Each observable keeps its own times. A measurement that a tissue starts from is not compared."""
        kept = []
        for _, curve in rows.groupby("group", sort=False):
            picks = thin(curve.time.to_numpy(), curve[["measured"]].to_numpy(), _MOST_TIMES)
            kept.append(curve.iloc[[0, *picks]])
        thinned = pd.concat(kept)
        return thinned[thinned.time > 0] if self._start_from else thinned

    def _experiment(self, alike: Sequence[_Tissue], errors: Sequence[str], group: str) -> FitExperiment:
        (_, values, first), base = alike[0], self._base
        rows = pd.concat([one.rows for one in alike], ignore_index=True)
        rows = rows.assign(
            condition=rows.tissue.map(self._conditions),
            unit=[self._observables[name].unit for name in rows.group],
            **{SETTING + name: value for name, value in values.items()},
        )
        named = ["group", "tissue", "condition", *(SETTING + name for name in values)]
        rows = rows[[*named, "time", "unit", "measured", *errors, MEMBERS]]
        fields = {name: value for name, value in values.items() if name in base.names.of_scenario}
        fixed = {name: value for name, value in values.items() if name not in fields}
        scenario = base.changed(values).scenario
        if "gap" in self._start_from and isinstance(scenario, Scratch) and scenario.profile is None:
            scenario = scenario.replace(ragged=scenario.ragged is not False)
        observe = partial(_observe, rows.group.to_numpy(str), rows.time.to_numpy())
        return FitExperiment(scenario, rows, observe, fixed, {"time": first}, group)

    def _scales(self, rows: pd.DataFrame) -> Scales:
        return {
            name: _scale(name, part.to_numpy(), self._observables[name].unit, self._noise_kinds.get(name))
            for name, part in (
                (str(name), part) for name, part in rows.measured.groupby(rows.group, sort=False)
            )
        }

    def _assumptions(self) -> list[str]:
        given = {*self._start_from, *(name for values in self._measured.settings.values() for name in values)}
        shown = self._base.scenario.settings()
        fields = ", ".join(
            f"{name}={value:g}"
            for name, value in shown.items()
            if name not in given and isinstance(value, int | float)
        )
        starts = ", ".join(f"{name} from its first {source}" for name, source in self._start_from.items())
        return [
            *self._measured.meanings,
            f"each tissue is a {shown['name']}" + f" with {fields}" * bool(fields),
            f"each starts at its first time, and takes {starts}"
            if starts
            else "each starts at time 0 of the table",
        ]

    def target(self, tissues: Sequence[str], groups: Mapping[str, str], thin: Thinning | None) -> Target:
        """Tissues that fix the same values share their runs. Without `thin`, all values are compared."""
        check_number_of(tissues)
        alike: dict[tuple[object, ...], list[_Tissue]] = {}
        early = thinned = 0
        for name in tissues:
            tissue = self._tissue(name)
            rows = later = tissue.rows[tissue.rows.time >= 0]
            if thin is not None and len(later):
                rows = self._thinned(later, thin)
            early += len(tissue.rows) - len(later)
            thinned += int((later.time > 0).sum() - (rows.time > 0).sum())
            if len(rows):
                key = groups.get(name, ""), tissue.first, *tissue.values.items()
                alike.setdefault(key, []).append(tissue._replace(rows=rows))
        parts = [one.rows for some in alike.values() for one in some]
        if not any((part.time > 0).any() for part in parts):
            raise InputError(f"{self._measured.label} has no time after 0, so there is nothing to simulate.")
        whole = pd.concat(parts, ignore_index=True)
        errors = error_columns(whole)
        notes = [*self._measured.notes, *[f"also left out: {early} before time zero"] * bool(early)]
        notes += [f"long curves are thinned by {thinned:,} values, least where they change"] * bool(thinned)
        is_tracked = any(self._observables[name].needs == "tracking" for name in whole.group.unique())
        return Target(
            "curves",
            self._base.scenario,
            [self._experiment(some, errors, str(key[0])) for key, some in alike.items()],
            OutputsAt.near(whole.time, is_tracked),
            Noise(self._scales(whole), _DRIFT_ORDER),
            notes,
            self._assumptions(),
        )
