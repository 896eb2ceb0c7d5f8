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
from cellca_jax.analysis import results
from cellca_jax.calibration.automaton import waves
from cellca_jax.ensemble.executing import stages
from cellca_jax.storage.batches import FolderStore

RELEASED = DATA / "released"
VERSIONS = {"1": "0.1.0", "2": "0.2.0"}
RUNS = ["1/colony", "1/box", "1/disc", "2/colony", "2/box", "2/types", "2/pattern"]
SWEEPS = ["1/sweep", "2/sweep"]
FINISHED = RUNS + SWEEPS


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


def as_written(name):
    return xr.load_dataset(RELEASED / name / "result.nc", engine="h5netcdf", decode_timedelta=False)


def series_of(result):
    return result[[name for name in result if "time" in result[name].dims and name != "computed_by"]]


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


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("1/box", "1/sweep", "2/sweep") else pytest.param(name, marks=pytest.mark.verify)
        for name in FINISHED
    ],
)
def test_a_result_plots(name, tmp_path):
    paths = ca.save_figures(ca.load(RELEASED / name), tmp_path)
    assert paths[0].name == "overview.png"
    assert all(path.stat().st_size > 5000 for path in paths)


@pytest.mark.parametrize("name", ["1/colony", "1/box", "2/colony", "2/box", "2/types"])
def test_a_result_exports_every_cell(name, tmp_path):
    result = ca.load(RELEASED / name)
    ca.export(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "cells.csv")) == result.cell_count.isel(time=-1).sum()
    if "founders" in result:
        assert (
            len(pd.read_csv(tmp_path / "lineage.csv")) == (2 * result.division_rows + result.founders).sum()
        )


@pytest.mark.parametrize("name", FINISHED)
def test_a_config_replays(name):
    old, new = as_written(name), run(arguments_of(name))
    assert set(new.variables) == set(old.variables)
    assert new.cell_count.sizes == old.cell_count.sizes
    np.testing.assert_allclose(new.cell_count.mean("replica"), old.cell_count.mean("replica"), rtol=0.5)
    if old.attrs["engine"] == "sequential":
        assert_same(new, old)


@pytest.mark.parametrize("name", [name for name in FINISHED if name != "1/disc"])
def test_a_replay_says_beforehand_that_it_will_differ(name):
    with pytest.warns(ca.CellcaWarning, match=rf"version {VERSIONS[name[0]]}.*will differ"):
        ca.read_config(RELEASED / name / "config.toml")


@pytest.mark.filterwarnings("error")
def test_a_replay_that_will_not_differ_says_nothing(tmp_path):
    assert ca.read_config(RELEASED / "1/disc/config.toml")["engine"] == "sequential"
    (tmp_path / "by_hand.toml").write_text("seed = 1")
    assert ca.read_config(tmp_path / "by_hand.toml")["seed"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_result_takes_more_replicas_and_keeps_all_its_own_without_checkpoints(name, copy_of):
    old, folder = as_written(name), copy_of(name)
    shutil.rmtree(folder / "checkpoints")
    for replicas in (3, 4):
        new = run(arguments_of(name, replicas=replicas, out=folder, extend=True))
        rows = {dim: slice(size) for dim, size in old.sizes.items() if dim.endswith("_row")}
        assert_same(new[list(old)].isel(rows).sel(old.indexes), old)
        assert (new.computed_by == 1 + (new.replica >= 2)).all()
    if name != "1/disc":
        with pytest.warns(ca.CellcaWarning, match="will differ"):
            ca.read_config(folder / "config.toml")


def test_a_finished_sweep_that_must_start_over_keeps_its_earlier_result(copy_of):
    folder = copy_of("1/sweep")
    with pytest.warns(ca.CellcaWarning, match=r"start over.*result-0\.1\.0\.nc"):
        assert run(arguments_of("1/sweep", days=1.5, out=folder, extend=True)).time[-1] == 1.5
    xr.testing.assert_identical(ca.load(folder / "result-0.1.0.nc"), as_written("1/sweep"))


@pytest.mark.parametrize("name", [*RUNS, "2/sweep"])
def test_a_finished_run_extends_and_keeps_what_was_saved(name, copy_of):
    old = as_written(name)
    days = float(old.time[-1]) + 0.5
    changes = {"maps": "last", "cells": "last"} if "box" in name else {}
    new = run(arguments_of(name, days=days, replicas=3, out=copy_of(name), extend=True, **changes))
    assert new.attrs["status"] == "complete"
    assert (new.replica.size, new.time[-1]) == (3, days)
    assert_same(series_of(new)[list(series_of(old))].sel(replica=old.replica, time=old.time), series_of(old))
    assert new.attrs["computed_by"] == f"{VERSIONS[name[0]]}, {ca.__version__}"
    assert (new.computed_by == 2 - ((new.replica < 2) & (new.time < days))).all()
    assert ((new.cell_count + new.get("deaths", 0)).diff("time") >= 0).all()


@pytest.mark.parametrize("replica", [0, 1])
def test_saved_cells_keep_their_places_types_and_stages(replica):
    listed = ca.cell_table(as_written("2/types"), replica=replica)
    tissue = FolderStore(RELEASED / "2/types/checkpoints").get((0, replica)).tissue
    assert listed.type.nunique() == 2 and listed.stage.nunique() == 3
    np.testing.assert_allclose(tissue.area, listed.area_um2, rtol=1e-6)
    np.testing.assert_array_equal(tissue.columns["stage"], listed.stage)
    np.testing.assert_array_equal(np.array(["winner", "loser"])[tissue.columns["type"]], listed.type)
    lattice = results.geometry(as_written("2/types"))
    np.testing.assert_allclose(lattice.y.position(lattice.y.wrap(tissue.y), 990**0.5), listed.y_um, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1/division", "2/division", "2/scratch_fit"])
def test_a_fit_gives_its_parameters_to_a_run(name):
    fitted = json.loads((RELEASED / name / "fit.json").read_text())["parameters"]
    fitted = {name: pytest.approx(found["value"]) for name, found in fitted.items()}
    arguments = ca.read_config(RELEASED / name / "parameters.toml")
    assert {name: getattr(arguments["parameters"], name) for name in fitted} == fitted
    assert {name: found.value for name, found in ca.load_fit(RELEASED / name).estimates.items()} == fitted
    assert run(arguments | {"days": 0.5, "replicas": 1, "progress": False}).attrs["status"] == "complete"


def test_a_fit_opens_with_its_posterior_and_its_points():
    folder = RELEASED / "2/scratch_fit"
    fit = ca.load_fit(folder)
    pd.testing.assert_frame_equal(fit.samples, pd.read_csv(folder / "samples.csv"))
    assert len(fit.curves["prediction"]) == len(pd.read_csv(folder / "compared.csv"))


@pytest.mark.slow
def test_a_killed_fit_goes_on_with_its_seed_and_its_saved_runs(copy_of, monkeypatch):
    for name in ("_SCOUTING_STEPS", "_FINAL_STEPS", "MOST_STEPS"):
        monkeypatch.setattr(waves, name, 40)
    folder, started, real = copy_of("1/killed_fit"), [], stages.Replica
    monkeypatch.setattr(stages, "Replica", lambda job, *others: started.append(job) or real(job, *others))
    saved = len(list(folder.glob("checkpoints/wave-*/batch-*")))
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        fit = ca.fit_colony(folder / "areas.csv", free="alpha", simulations=40, out=folder, progress=False)
    assert fit.details["seed"] == 5
    assert 0 < saved <= fit.details["runs"] - len(started)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("1/killed_run", {"scenario": ca.Box(grid=30), "days": 15, "replicas": 1}),
        ("2/killed_run", ca.example("turnover") | {"days": 40, "replicas": 2}),
    ],
)
def test_a_killed_run_carries_on_from_its_saved_cells(name, arguments, copy_of, monkeypatch):
    folder, saved = copy_of(name), saved_arrays(name)
    with pytest.warns(ca.CellcaWarning, match="partial"):
        assert ca.load(folder).attrs["runs_done"] == 0
    monkeypatch.setattr(type(arguments["scenario"]), "seed", None)
    result = ca.simulate(**arguments, seed=3, track=True, out=folder, progress=False).isel(replica=0)
    series, lines = saved["0/0/series"], saved["0/0/divisions.line"]
    np.testing.assert_array_equal(result.cell_count[: len(series)], series[:, 1])
    np.testing.assert_array_equal(result.rms_velocity[: len(series)], series[:, 5])
    np.testing.assert_array_equal(result.division_line[: lines.size], lines)
    assert result.rms_velocity[1:].notnull().all()
    assert result.division_rows == (result.cell_count + result.get("deaths", 0))[-1] - series[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "scenario", "speeds", "saved"),
    [
        ("1/killed_sweep", ca.Disc(radius=300), 10, "4 of 60"),
        ("2/killed_sweep", ca.Scratch(width=600, height=300, gap=200), 20, "2 of 120"),
    ],
)
def test_a_killed_sweep_keeps_its_saved_runs(name, scenario, speeds, saved, copy_of):
    folder = copy_of(name)
    with pytest.warns(ca.CellcaWarning, match=saved):
        partial = ca.load(folder)
    vary = {"v_max": f"20:100:{speeds}", "alpha": [1, 1.3]}
    result = ca.sweep(scenario, vary, days=2, replicas=3, seed=2, out=folder, progress=False)
    assert result.attrs["runs_done"] == 6 * speeds
    was_saved = partial.burn_in.notnull()
    assert_same(series_of(result).where(was_saved), series_of(partial).where(was_saved))
