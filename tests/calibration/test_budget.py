"""A fit keeps to the runs that it names, and thins a curve where nothing happens."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellca_jax as ca
from cellca_jax.api import searching
from cellca_jax.calibration.automaton import budget, simulator, thinning
from cellca_jax.storage.checkpoints import Checkpoints, Manifest

PACES = [budget.BY_EMULATOR, budget.BY_KALMAN, budget.BY_GRADIENT]
pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.integers(1, 10**5), st.sampled_from(PACES), st.integers(1, 12), st.integers(1, 60), st.integers(0, 20)
)
def test_a_budget_is_kept_unless_no_smaller_fit_exists(runs, pace, free, experiments, held_out):
    size = budget.Size(free, free, experiments, held_out)
    found, smallest = budget.within(runs, pace, size), budget.within(1, pace, size).runs(size)
    assert min(found.planned) >= size.fewest_sets(pace)
    assert found.runs(size) <= max(runs, smallest)
    assert found.runs(size) >= runs - 10 * experiments


def plate(wells=3, hours=range(0, 13, 3)):
    """Eight drugs, of which each slows the closure by more."""
    rows = [
        (f"drug {'abcdefgh'[group] * 2}", well, hour, 400 - hour * (14 - group) - well * (hour > 0))
        for group in range(8)
        for well in range(wells)
        for hour in hours
    ]
    return pd.DataFrame(rows, columns=["treatment", "replicate", "time_h", "wound_width_um"])


@pytest.mark.parametrize(
    "method",
    [pytest.param("gradient", marks=pytest.mark.slow), pytest.param("search", marks=pytest.mark.verify)],
)
def test_eight_groups_keep_to_their_simulations_and_say_so_first(method, capsys, monkeypatch):
    counted, evaluate = [], simulator.evaluate

    def counting(plan, *others):
        assert counted or "at most" in (said.append(capsys.readouterr().err) or said[0])
        counted.append(plan.runs)
        return evaluate(plan, *others)

    said = []
    monkeypatch.setattr(simulator, "evaluate", counting)
    fixed = {"height": 130, "width": 1400, "density": 1500}
    fit = ca.fit_scratch(plate(), per_group="v_max", fixed=fixed, simulations=2400, method=method, seed=1)
    promised = int(re.search(r"at most ([\d,]+) runs", said[0])[1].replace(",", ""))
    assert sum(counted) == fit.details["runs"] <= promised <= 2400
    assert "density=1500" in said[0] and "8 groups" in said[0]
    speeds = fit.table().value.to_numpy()
    assert speeds[:2].min() > speeds[3:5].max() > speeds[3:5].min() > speeds[-1]


def test_too_few_simulations_are_named_before_and_after(monkeypatch, capsys):
    monkeypatch.setattr(searching, "automaton_fit", lambda *_: ca.fit_speed())
    fit = ca.fit_scratch(plate(), per_group="v_max", simulations=100)
    assert "--simulations 100 is too few" in capsys.readouterr().err
    assert f"takes {fit.details['most_runs']:,} runs" in fit.warnings[0]


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("start", [0, 100])
def test_thinning_keeps_the_times_at_which_a_wound_closes(noise, start):
    times = np.arange(289.0)
    widths = np.interp(times, [start, start + 24], [1, 0]) + np.random.default_rng(0).normal(0, noise, 289)
    picks = thinning.where_it_changes(times, widths[:, None], 24)
    assert 20 <= len(picks) <= 24 and picks[-1] == 288
    assert np.sum((picks > start) & (picks <= start + 24)) >= (14 if not noise else 10)
    assert np.diff([0, *picks]).max() <= 288 / 6


def test_a_flat_curve_is_thinned_evenly_and_a_short_one_not_at_all():
    assert np.ptp(np.diff(thinning.where_it_changes(np.arange(97.0), np.zeros((97, 1)), 24))) <= 2
    assert thinning.where_it_changes(np.arange(25.0), np.ones((25, 1)), 24).tolist() == [*range(1, 25)]


def test_a_long_curve_of_an_unfinished_fit_of_format_2_is_thinned_as_it_was(tmp_path, monkeypatch):
    hours, seen = np.arange(97), []
    table = {"time_h": hours, "wound_width_um": (500 - 50 * hours).clip(min=0)}

    def stop(running, _, effort, *__):
        seen.append((running.target, effort.budget))
        raise KeyboardInterrupt

    def fit():
        with pytest.raises(KeyboardInterrupt):
            ca.fit_scratch(table, free="v_max", out=tmp_path, seed=1, progress=False)

    monkeypatch.setattr(searching, "automaton_fit", stop)
    fit()
    saved = Checkpoints(tmp_path).manifest()
    kept = {name: value for name, value in saved.settings.items() if "format" not in name}
    # Version 0.2.0 gave this checksum for the table.
    earlier = kept | {"format_version": 2, "simulations": 250, "the data's checksum": "f5e7939fe0d6"}
    Checkpoints(tmp_path).note(Manifest(earlier, saved.device, False))
    fit()
    assert [np.sum(target.table.time < 0.42) for target, _ in seen] == [10, 2]
    assert seen[1][1].planned == (25, 50, 75, 100)
