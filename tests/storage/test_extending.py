"""Extending computes only what is missing, and a checkpoint writes only what is new."""

import re
import shutil
import warnings
from collections import Counter

import numpy as np
import pytest
from helpers import SMALL_DISC, assert_same, simulate, sweep

import cellca_jax as ca
from cellca_jax.ensemble.executing import stages
from cellca_jax.storage import batches

QUICK = {"days": 1, "replicas": 2}


@pytest.fixture
def started(monkeypatch):
    """The (v_max, replica, first tick) of every replica that is computed."""
    found, real = [], stages.Replica

    def spy(job, *others):
        replica = real(job, *others)
        found.append((job.parameters.v_max, job.key[1], replica.member.tissue.tick))
        return replica

    monkeypatch.setattr(stages, "Replica", spy)
    return found


@pytest.mark.parametrize("track", [False, True])
def test_a_sweep_takes_more_days_replicas_and_points_at_once(track, tmp_path, started):
    options = {"every": 0.25, "track": track, "maps": "last"}
    longer = {"vary": {"v_max": [25, 100, 50]}, "days": 1.5, "replicas": 2, **options}
    expected = sweep(SMALL_DISC, **longer)
    sweep(SMALL_DISC, {"v_max": [50, 100]}, days=1, replicas=1, out=tmp_path, **options)
    with pytest.raises(ca.InputError, match="Add --extend"):
        sweep(SMALL_DISC, out=tmp_path, **longer)
    started.clear()
    assert_same(sweep(SMALL_DISC, out=tmp_path, extend=True, **longer), expected)
    assert sorted(started) == [(25, 0, 0), (25, 1, 0), (50, 0, 240), (50, 1, 0), (100, 0, 240), (100, 1, 0)]


@pytest.mark.parametrize("keeps_checkpoints", [True, False])
@pytest.mark.parametrize(
    ("before", "after", "new_points"),
    [
        ({"vary": {"v_max": "20:100:4"}}, {"vary": {"v_max": "20:100:7"}}, 3),
        ({"vary": {"v_max": [50]}}, {"vary": {"alpha": [1, 1.3], "v_max": [50]}}, 1),
        ({"vary": {"a_max": [990]}}, {"vary": {"a_max": [700, 990, 1500]}}, 2),
        ({"points": {"v_max": [50, 50]}}, {"points": {"v_max": [70, 50, 50]}}, 1),
        ({"vary": {"v_max": "20:100"}, "sample": "sobol", "samples": 2}, {"samples": 4}, 2),
    ],
    ids=["finer", "another name", "other size bins", "a table", "a sample"],
)
def test_only_new_points_are_computed(before, after, new_points, keeps_checkpoints, tmp_path, started):
    expected = sweep(SMALL_DISC, **before | after, **QUICK)
    sweep(SMALL_DISC, out=tmp_path, **before, **QUICK)
    if not keeps_checkpoints:
        shutil.rmtree(tmp_path / "checkpoints")
    started.clear()
    assert_same(sweep(SMALL_DISC, out=tmp_path, extend=True, **before | after, **QUICK), expected)
    assert len(started) == 2 * new_points


def test_independent_points_keep_their_random_numbers_and_the_config_replays(tmp_path, started):
    options = {"independent": True, "out": tmp_path, **QUICK}
    old = sweep(SMALL_DISC, {"v_max": [50, 100]}, **options)
    new = sweep(SMALL_DISC, {"v_max": [25, 50, 100]}, extend=True, **options)
    assert_same(new.sel(v_max=[50, 100]), old)
    assert_same(sweep(SMALL_DISC, {"v_max": [25, 50, 100]}, **options), new)
    assert len(started) == 6
    assert np.unique(new.total_cell_area.isel(time=-1)).size == 6
    assert_same(ca.sweep(**ca.read_config(tmp_path / "config.toml"), progress=False), new)


def test_without_its_manifest_a_grown_sweep_confuses_no_points(tmp_path):
    for speeds in ([50], [25, 50]):
        sweep(SMALL_DISC, {"v_max": speeds}, out=tmp_path, extend=len(speeds) > 1, **QUICK)
    (tmp_path / "checkpoints" / "manifest.json").unlink()
    vary = {"v_max": [25, 50, 100]}
    assert_same(sweep(SMALL_DISC, vary, out=tmp_path, extend=True, **QUICK), sweep(SMALL_DISC, vary, **QUICK))


def test_no_point_is_dropped_and_starting_over_is_announced(tmp_path):
    options = {"replicas": 1, "out": tmp_path}
    sweep(SMALL_DISC, {"v_max": [50, 100]}, days=0.5, keep_cells=False, **options)
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["manifest.json"]
    with pytest.raises(ca.InputError, match="can only add"):
        sweep(SMALL_DISC, {"v_max": [50, 70]}, days=0.5, extend=True, **options)
    with pytest.warns(ca.CellcaWarning, match="start over"):
        sweep(SMALL_DISC, {"v_max": [50, 100]}, days=1, extend=True, **options)


@pytest.mark.slow
def test_a_point_that_fails_on_its_way_to_more_days_loses_nothing(tmp_path):
    options = {"vary": {"a0": [0, 80]}, "replicas": 1, "out": tmp_path, "engine": "cells"}
    old = sweep(ca.Box(), days=1, **options)
    with (
        pytest.warns(ca.CellcaWarning, match="partial"),
        pytest.warns(ca.CellcaWarning, match="result-1d.nc"),
    ):
        sweep(ca.Box(), days=15, extend=True, **options)
    assert_same(ca.load(tmp_path / "result-1d.nc"), old)


def test_each_output_and_each_division_is_written_once(tmp_path, monkeypatch):
    written, write = Counter(), batches._write

    def counting(path, entries):
        for arrays in entries.values():
            written.update(
                {name: len(values) for name, values in arrays.items() if name in ("series", "divisions.line")}
            )
            written.update(name for name in arrays if re.fullmatch(r"maps.*counts|tables.*area", name))
        write(path, entries)

    monkeypatch.setattr(batches, "_write", counting)
    options = {"days": 3, "replicas": 1, "track": True, "cells": "all"}
    result = simulate(SMALL_DISC, out=tmp_path, checkpoint_every=0, **options)
    assert_same(result, simulate(SMALL_DISC, **options))
    assert (written.pop("series"), written.pop("divisions.line")) == (7, result.division_line.size)
    assert list(written.values()) == [1] * 14
    assert len(list(tmp_path.glob("checkpoints/batch-*"))) > 7
    assert len(list(tmp_path.glob("checkpoints/cells-*"))) == 1


@pytest.mark.parametrize("lost", ["batch-000000003-*", "cells-*"])
def test_a_lost_part_costs_time_and_no_number(lost, tmp_path):
    options = {"replicas": 1, "track": True}
    simulate(SMALL_DISC, days=2, out=tmp_path, checkpoint_every=0, **options)
    (path,) = tmp_path.glob(f"checkpoints/{lost}")
    path.write_bytes(path.read_bytes()[:300])
    with warnings.catch_warnings(action="ignore", category=ca.CellcaWarning):
        extended = simulate(SMALL_DISC, days=2.5, out=tmp_path, extend=True, **options)
    assert_same(extended, simulate(SMALL_DISC, days=2.5, **options))
    assert not path.exists()
