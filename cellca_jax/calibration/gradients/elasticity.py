"""Elasticities: by how many per cent an observable changes for one per cent of a value."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from cellca_jax.arrays import Floats
from cellca_jax.calibration.gradients import identifiability
from cellca_jax.calibration.gradients.paired import Beside, Pairing, Seen
from cellca_jax.calibration.gradients.stencils import value_of
from cellca_jax.model.observables import observables_of


def _log_means(seen: Seen) -> Floats:
    """[sample, observable, time]: of all replicas, and then without each in turn."""
    each = np.stack([*seen.values()], axis=1)
    means = np.r_[each.mean(axis=0)[None], (each.sum(axis=0) - each) / (len(each) - 1)]
    return np.log(np.where(means > 0, means, np.nan))


def dataset_of(
    pairing: Pairing, names: Sequence[str], seen: Seen, beside: Mapping[str, Beside], noise: float
) -> xr.Dataset:
    """A name without runs beside it has no effect. Logarithms are subtracted, since cells multiply."""
    middle, values = _log_means(seen), [value_of(pairing.point, name) for name in names]
    found = np.repeat(0 * middle[..., None], len(names), axis=-1)
    for name, (stencil, sides) in beside.items():
        results = [middle, *map(_log_means, sides)]
        found[..., names.index(name)] = values[names.index(name)] * np.tensordot(stencil.weights, results, 1)
    errors, rows = (
        found[1:].std(axis=0) * math.sqrt(pairing.replicas - 1),
        found[1:].reshape(len(found) - 1, -1, len(names)),
    )
    of_the_grid = [place for place, name in enumerate(names) if name == "a_max"]  # It is seldom fitted.
    verdict = identifiability.judged(rows[:, np.isfinite(rows).all(axis=(0, 2))] / noise, of_the_grid)
    exponents = np.reshape([trace.exponents for trace in verdict.unseen.values()], (-1, len(names)))
    factors = [verdict.factors.get(place, np.nan) for place in range(len(names))]
    dims, known = ("observable", "time", "value"), observables_of(pairing.point.behaviour.model)
    return xr.Dataset(
        {
            "elasticity": (dims, found[0], {"long_name": "Elasticity"}),
            "standard_error": (dims, errors, {"long_name": "Standard error of the elasticity"}),
            "ensemble_mean": (dims[:2], [each.mean(axis=0) for each in seen.values()]),
            "interval_factor": ("value", factors, {"long_name": "95% interval, as a factor either way"}),
            "unseen": (
                ("combination", "value"),
                exponents,
                {"long_name": "Exponents of a change that hardly shows"},
            ),
        },
        {
            "observable": [*seen],
            "label": ("observable", [known[name].label for name in seen]),
            "time": ("time", [*pairing.readout.times], {"units": "d", "long_name": "Time"}),
            "value": [*names],
            "at": ("value", values),
            "combination": [names[place] for place in verdict.unseen],
        },
        {"findings": identifiability.in_words(verdict, names, noise), "noise": noise},
    )


def table_of(found: xr.Dataset) -> pd.DataFrame:
    """A row for each observable, time and value."""
    table = (
        found[["elasticity", "standard_error", "ensemble_mean"]]
        .drop_vars("label")
        .to_dataframe()
        .reset_index()
    )
    columns = ["observable", "time", "value", "at", "elasticity", "standard_error", "ensemble_mean"]
    return table[columns].rename(columns={"time": "time_d"})
