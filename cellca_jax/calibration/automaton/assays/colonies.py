"""Colonies that grow from one cell. Those of a group are averaged."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.noise import LOG, Noise, Scale
from cellca_jax.calibration.automaton.replicates import averaged, error_columns
from cellca_jax.calibration.automaton.targets import MEMBERS, FitExperiment, Target, Void, series_of
from cellca_jax.data.measurements import Curve
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Colony, Scenario


def _observe(times: Mapping[str, Floats], job: Job, record: Record) -> Floats:
    if not series_of(job, record, "cell_count")[1].all():  # Only colonies that live get measured.
        raise Void("The colony died out. Lower death_max.")
    series = {name: series_of(job, record, name) for name in times}
    logs = [np.interp(times[name], known, np.log(values)) for name, (known, values) in series.items()]
    return np.exp(np.concatenate(logs))


def colony_target(by_group: Mapping[str, Mapping[str, Curve]], scenario: Scenario) -> Target:
    """By group and observable. Without groups, the one name is empty."""
    assert isinstance(scenario, Colony)
    tables = {}
    for group, curves in by_group.items():
        for name, curve in curves.items():
            if np.unique(curve.time[curve.time >= 0]).size < 3:
                whose = f" of {group}" * bool(group)
                raise InputError(
                    f"{curve.label} has {name}{whose} at fewer than 3 times from day 0 on. Give more."
                )
        tables[group] = pd.concat([averaged(curve).assign(group=name) for name, curve in curves.items()])
    whole = pd.concat(tables.values())
    later = whole[whole.time >= 0]
    errors = error_columns(later)
    experiments = []
    for group, table in tables.items():
        rows = table.loc[table.time >= 0, ["group", "time", "measured", *errors, MEMBERS]]
        times = {str(name): part.time.to_numpy() for name, part in rows.groupby("group", sort=False)}
        rows = rows.assign(tissue=group) if group else rows
        experiments.append(FitExperiment(scenario, rows, partial(_observe, times), group=group))
    read = {name: curve for curves in by_group.values() for name, curve in curves.items()}
    notes = [note for curve in read.values() for note in curve.notes]
    notes += [f"also left out: {len(whole) - len(later)} before time zero"] * (len(later) < len(whole))
    days = float(later.time.max())
    return Target(
        scenario.name,
        scenario,
        experiments,
        Outputs.checked(days, every=2.0 ** math.floor(math.log2(days / 30)), maps="none"),
        Noise(dict.fromkeys(read, Scale(LOG)), 8, is_rough=False, noun=("colony", "colonies")),
        notes,
        [f"time zero is when a colony covers start_area={scenario.start_area:g} µm²"],
    )
