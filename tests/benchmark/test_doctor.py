"""`cellca doctor` passes where all is well, and fails for each thing that it checks."""

import itertools

import numpy as np
import pytest
import xarray as xr
from reference import RUNS, table

import cellca_jax as ca
from cellca_jax import nvidia
from cellca_jax.benchmark import checkup
from cellca_jax.model.observables import OBSERVABLES


@pytest.mark.parametrize("name", checkup.REFERENCES)
def test_its_reference_values_are_those_of_the_reference_ensembles(name):
    reference = checkup.REFERENCES[name]
    assert reference.scenario == RUNS[name][0]
    for observable, values in reference.mean_and_sd.items():
        row = table(name).loc[OBSERVABLES[observable].quantity.column, checkup.DAYS]
        assert (*values, reference.replicas) == pytest.approx((row["mean"], row.sd, row.replicas), rel=1e-3)


def test_a_sound_installation_passes(cellca, monkeypatch):
    monkeypatch.setattr(nvidia, "has_card", lambda: False)
    report = cellca("doctor").out
    assert all(fact in report for fact in (ca.__version__, "jaxlib", "Memory:", "Cache:", "GPU:"))
    assert report.count("the same numbers") >= 2 and report.endswith("All checks passed.\n")


def fake_results(factors):
    """The reference values, times one factor after the other."""

    def simulate(scenario, **_):
        values, factor = checkup.REFERENCES[scenario.name].mean_and_sd, next(factors)
        return xr.Dataset({name: ("time", np.array([factor * mean])) for name, (mean, _) in values.items()})

    return simulate


@pytest.mark.parametrize(
    ("factors", "has_card", "failure"),
    [
        ([1.1], False, "cpu, disc on cells, against the reference: cell_count +10.0%"),
        ([np.nan], False, "cpu, box on squares, against the reference"),
        ([1, 1 + 1e-9], False, "cpu, disc on cells, run again: other numbers"),
        ([None], False, "cpu, disc on cells: TypeError"),
        ([1], True, "gpu: the card is not used"),
    ],
)
def test_a_failed_check_is_named_and_sets_the_exit_status(factors, has_card, failure, cellca, monkeypatch):
    monkeypatch.setattr(checkup, "simulate", fake_results(itertools.cycle(factors)))
    monkeypatch.setattr(checkup.hardware, "usable_gpus", list)
    monkeypatch.setattr(nvidia, "has_card", lambda: has_card)
    assert f"FAILED {failure}" in cellca("doctor", 1).out
