"""What each treatment did: a group's own values against those of its control."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cellca_jax.analysis.wound import closing_speed
from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.replicates import Replication
from cellca_jax.calibration.automaton.reporting import ENDS
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.fit import Fit, Interval, in_group, plain_name, unit_of_fitted
from cellca_jax.data.measurements import Treatment
from cellca_jax.data.quantities import OF_A_WOUND
from cellca_jax.model.scenarios import Scratch


class Arrangement(NamedTuple):
    """What a fit knows of its tissues, beyond their measurements."""

    conditions: Mapping[str, str]  # By tissue. Those of one are replicates.
    treatments: Sequence[Treatment] = ()  # If values differ by group. They are in the order of a figure.
    assumed: Sequence[str] = ()  # The values that the effects are checked against.


def own_names(fit: Fit) -> list[str]:
    return list(dict.fromkeys(plain_name(name) for name in fit.estimates if name != plain_name(name)))


def is_ratio(fit: Fit, name: str) -> bool:
    """A value that can be 0 is compared by its difference."""
    return bool(fit.details["ranges"][in_group(name, fit.groups[0])]["low"] > 0)


def contrast(fit: Fit, values: Mapping[str, ArrayLike] | pd.DataFrame, name: str, one: Treatment) -> Floats:
    compare = np.divide if is_ratio(fit, name) else np.subtract
    return np.asarray(compare(values[in_group(name, one.group)], values[in_group(name, one.control)]))


def _effect(fit: Fit, name: str, one: Treatment) -> Interval:
    assert fit.samples is not None
    low, high = np.quantile(contrast(fit, fit.samples, name, one), ENDS).tolist()
    value = float(contrast(fit, {own: found.value for own, found in fit.estimates.items()}, name, one))
    return Interval(value, min(low, value), max(high, value))


def _courses(target: Target, model: Floats) -> pd.DataFrame:
    """Each tissue's curves with its group. A wound is given as a width, from the gap that it starts with."""
    parts, ends = [], np.cumsum([len(one.rows) for one in target.experiments])
    for one, mean in zip(target.experiments, np.split(model, ends[:-1]), strict=True):
        rows = one.rows[["tissue", "group", "time", "measured"]].rename(columns={"group": "observable"})
        rows = rows.assign(model=mean)
        if isinstance(one.scenario, Scratch) and (found := set(rows.observable) & set(OF_A_WOUND)):
            wounds = rows[rows.observable == max(found)].assign(observable="wound_width")
            wounds[["measured", "model"]] /= 1 if "wound_width" in found else one.scenario.height
            gap = one.scenario.gap
            starts = (
                wounds.drop_duplicates("tissue").query("time > 0").assign(time=0.0, measured=gap, model=gap)
            )
            rows = pd.concat([starts, wounds, rows[~rows.observable.isin(found)]])
        parts.append(rows.assign(group=one.group))
    return pd.concat(parts, ignore_index=True)


def _closure_speeds(courses: pd.DataFrame) -> pd.DataFrame:
    """By group, the mean over its wells."""
    wounds = courses[courses.observable == "wound_width"].sort_values("time", kind="stable")
    speeds = [
        {"group": rows.group.iloc[0]}
        | {
            f"{part}_closure_um_h": closing_speed(rows[part].to_numpy(), rows.time.to_numpy())
            for part in ("measured", "model")
        }
        for _, rows in wounds.groupby("tissue")
    ]
    return pd.DataFrame(speeds).groupby("group").mean() if speeds else pd.DataFrame()


def _row(fit: Fit, name: str, one: Treatment, wells: int) -> dict[str, object]:
    effect, own = _effect(fit, name, one), fit[in_group(name, one.group)]
    return {
        "group": one.group,
        "parameter": name,
        "wells": wells,
        "ratio": effect.value if is_ratio(fit, name) else np.nan,
        **({} if is_ratio(fit, name) else {"difference": effect.value}),
        "low": effect.low,
        "high": effect.high,
        "control": one.control,
        "substance": one.substance,
        "dose": one.dose,
        "dose_unit": one.unit,
        "value": own.value,
        "value_low": own.low,
        "value_high": own.high,
        "unit": unit_of_fitted(name),
    }


def add_effects(fit: Fit, target: Target, replication: Replication, treatments: Sequence[Treatment]) -> None:
    wells = dict.fromkeys(fit.groups, 0)
    for block in target.blocks:
        wells[block.group] += round(replication.colonies[block.rows].max())
    names = own_names(fit)
    table = pd.DataFrame(_row(fit, name, one, wells[one.group]) for name in names for one in treatments)
    if not target.has_profiles:
        fit.curves["courses"] = _courses(target, fit.curves["prediction"].model.to_numpy())
        table = table.join(_closure_speeds(fit.curves["courses"]), on="group")
    fit.curves["effects"], fit.details["effects"] = table, {}
    # `details` has each group against the first, too.
    for control in (None, fit.groups[0]):
        for name in names:
            sign = "/" if is_ratio(fit, name) else "-"
            for one in (one._replace(control=control or one.control) for one in treatments):
                if one.group == one.control:
                    continue
                title = f"{in_group(name, one.group)} {sign} {in_group(name, one.control)}"
                found = _effect(fit, name, one)
                fit.details["effects"][title] = found._asdict()
                if control is None:
                    fit.findings.append(f"{title}: {found.value:.3g} ({found.low:.3g} to {found.high:.3g})")
