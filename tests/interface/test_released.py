"""Folders that released versions wrote still open, plot, export, replay, resume and extend."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same
from reference import DATA

import cellca_jax as ca
from cellca_jax.calibration.automaton import waves
from cellca_jax.ensemble.executing import stages

RELEASED = DATA / "released" / "1"
FINISHED = ["colony", "box", "disc", "sweep"]
SERIES = ["colony_area", "cell_count", "density", "median_cell_area", "total_cell_area", "size_distribution"]


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


def as_written(name):
    return xr.load_dataset(RELEASED / name / "result.nc", engine="h5netcdf", decode_timedelta=False)


def saved_arrays(name):
    arrays = {}
    for path in sorted((RELEASED / name).glob("checkpoints/*.npz")):
        with np.load(path) as archive:
            arrays |= dict(archive)
    return arrays


def arguments_of(name, **changes):
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        return ca.read_config(RELEASED / name / "config.toml") | {"progress": False} | changes


def run(arguments):
    return (ca.sweep if "vary" in arguments else ca.simulate)(**arguments)


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_opens_whole(name):
    result = ca.load(RELEASED / name)
    xr.testing.assert_identical(result, as_written(name))
    table = pd.read_csv(RELEASED / name / "replicas.csv")
    np.testing.assert_allclose(ca.replica_table(result)[table.columns].to_numpy(float), table, rtol=1e-5)


@pytest.mark.parametrize("name", [pytest.param("colony", marks=pytest.mark.verify), "box", "sweep"])
def test_a_result_plots(name, tmp_path):
    paths = ca.save_figures(ca.load(RELEASED / name), tmp_path)
    assert paths[0].name == "overview.png"
    assert all(path.stat().st_size > 5000 for path in paths)


@pytest.mark.parametrize("name", ["colony", "box"])
def test_a_result_exports_every_cell(name, tmp_path):
    result = ca.load(RELEASED / name)
    ca.export(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "cells.csv")) == result.cell_count.isel(time=-1).sum()
    if name == "colony":
        assert len(pd.read_csv(tmp_path / "lineage.csv")) == (2 * result.division_rows + 1).sum()


@pytest.mark.parametrize("name", FINISHED)
def test_a_config_replays(name):
    old, new = as_written(name), run(arguments_of(name))
    assert set(new.variables) == set(old.variables)
    assert new.cell_count.sizes == old.cell_count.sizes
    np.testing.assert_allclose(new.cell_count.mean("replica"), old.cell_count.mean("replica"), rtol=0.5)
    if old.attrs["engine"] == "sequential":
        assert_same(new, old)


@pytest.mark.parametrize("name", ["colony", "box", "sweep"])
def test_a_replay_says_beforehand_that_it_will_differ(name):
    with pytest.warns(ca.CellcaWarning, match=r"version 0\.1\.0.*will differ"):
        ca.read_config(RELEASED / name / "config.toml")


@pytest.mark.filterwarnings("error")
def test_a_replay_that_will_not_differ_says_nothing(tmp_path):
    assert ca.read_config(RELEASED / "disc" / "config.toml")["engine"] == "sequential"
    (tmp_path / "by_hand.toml").write_text("seed = 1")
    assert ca.read_config(tmp_path / "by_hand.toml")["seed"] == 1


def test_a_finished_sweep_takes_more_replicas_and_keeps_its_own(copy_of):
    old, folder = as_written("sweep"), copy_of("sweep")
    for replicas in (3, 4):
        new = run(arguments_of("sweep", replicas=replicas, out=folder, extend=True))
        assert_same(new[list(old)].sel(replica=old.replica), old)
        assert (new.computed_by == 1 + (new.replica >= 2)).all()
    with pytest.warns(ca.CellcaWarning, match="will differ"):
        ca.read_config(folder / "config.toml")


def test_a_finished_sweep_that_must_start_over_keeps_its_earlier_result(copy_of):
    folder = copy_of("sweep")
    with pytest.warns(ca.CellcaWarning, match=r"start over.*result-0\.1\.0\.nc"):
        assert run(arguments_of("sweep", days=1.5, out=folder, extend=True)).time[-1] == 1.5
    xr.testing.assert_identical(ca.load(folder / "result-0.1.0.nc"), as_written("sweep"))


@pytest.mark.parametrize("name", ["colony", "box", "disc"])
def test_a_finished_run_extends_and_keeps_what_was_saved(name, copy_of):
    old = as_written(name)
    days = float(old.time[-1]) + 0.5
    changes = {"maps": "last", "cells": "last"} if name == "box" else {}
    new = run(arguments_of(name, days=days, replicas=3, out=copy_of(name), extend=True, **changes))
    assert new.attrs["status"] == "complete"
    assert (new.replica.size, new.time[-1]) == (3, days)
    assert_same(new[SERIES].sel(replica=old.replica, time=old.time), old[SERIES])
    assert new.attrs["computed_by"] == f"0.1.0, {ca.__version__}"
    was_saved = (new.replica < 2) & (new.time < days)
    np.testing.assert_array_equal(new.computed_by, np.where(was_saved, 1, 2))
    assert (new.cell_count.diff("time") >= 0).all()


def test_a_fit_gives_its_parameters_to_a_run():
    fitted = json.loads((RELEASED / "division" / "fit.json").read_text())["parameters"]
    arguments = ca.read_config(RELEASED / "division" / "parameters.toml")
    assert {name: getattr(arguments["parameters"], name) for name in fitted} == {
        name: pytest.approx(found["value"]) for name, found in fitted.items()
    }
    assert ca.simulate(**arguments, days=0.5, replicas=1, progress=False).attrs["status"] == "complete"


@pytest.mark.slow
def test_a_killed_fit_goes_on_with_its_seed_and_its_saved_runs(copy_of, monkeypatch):
    for name in ("_SCOUTING_STEPS", "_FINAL_STEPS", "_MOST_STEPS"):
        monkeypatch.setattr(waves, name, 40)
    folder, started, real = copy_of("killed_fit"), [], stages.Replica
    monkeypatch.setattr(stages, "Replica", lambda job, *others: started.append(job) or real(job, *others))
    saved = len(list(folder.glob("checkpoints/wave-*/batch-*")))
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        fit = ca.fit_colony(folder / "areas.csv", free="alpha", simulations=40, out=folder, progress=False)
    assert fit.details["seed"] == 5
    assert 0 < saved <= fit.details["runs"] - len(started)


def test_a_killed_run_carries_on_from_its_saved_cells(copy_of):
    folder, saved = copy_of("killed_run"), saved_arrays("killed_run")
    with pytest.warns(ca.CellcaWarning, match="partial"):
        assert ca.load(folder).attrs["runs_done"] == 0
    result = ca.simulate(ca.Box(grid=30), days=15, replicas=1, seed=3, track=True, out=folder, progress=False)
    series, lines = saved["0/0/series"], saved["0/0/divisions.line"]
    np.testing.assert_array_equal(result.cell_count[0, : len(series)], series[:, 1])
    np.testing.assert_array_equal(result.rms_velocity[0, : len(series)], series[:, 5])
    np.testing.assert_array_equal(result.division_line[: lines.size], lines)
    assert result.rms_velocity[0, 1:].notnull().all()
    assert result.division_line.size == result.cell_count[0, -1] - 450


def test_a_killed_sweep_keeps_its_saved_runs(copy_of):
    folder = copy_of("killed_sweep")
    with pytest.warns(ca.CellcaWarning, match="4 of 60"):
        partial = ca.load(folder)
    vary = {"v_max": "20:100:10", "alpha": [1, 1.3]}
    result = ca.sweep(ca.Disc(radius=300), vary, days=2, replicas=3, seed=2, out=folder, progress=False)
    assert result.attrs["runs_done"] == 60
    was_saved = partial.burn_in.notnull()
    assert_same(result[SERIES].where(was_saved), partial[SERIES].where(was_saved))
