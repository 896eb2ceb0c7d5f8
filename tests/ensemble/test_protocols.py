"""Results of a model with variables, drift and events: what they hold, and that the seed decides them."""

import signal
import sys
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import GPU_PATH, KILLED_AT_A_CHECKPOINT, assert_same, run_process, simulate, sweep
from PIL import Image
from reference import JAX_ENGINES

import cellca_jax as ca

PROTOCOL = ca.Model(
    rules={
        "death": "min(1, dose * age)",
        "drift": "max(-1, min(1, along(around(p), 0) - slope(density) / 50))",
    },
    constants={"dose": 0, "washout": 1.3},
    types={
        "red": {"share": 1, "becomes": {"blue": "age > 0.3", "red": "0.1"}, "switch_max": 0.5},
        "blue": {},
    },
    variables={
        "age": {"rate": "1", "daughters": "0"},
        "p": {"start": "normal", "rate": "-p", "noise": "1", "daughters": "p + 0.1 * normal"},
    },
    events=[
        {"at": 0.4, "every": 1.2, "remove": "abs(x) < 60", "become": {"blue": "y > 100"}},
        {"at": "15 h", "set": {"dose": 1}},
        {"at": "washout", "set": {"dose": "dose / 4"}},
    ],
    observables={"mean_age_d": "mean(age)", "size_um": "radius", "level": "dose"},
)
GIVEN = (
    ca.Disc(radius=250, density=3030.303, cell_area=200),
    ca.Parameters(death_max=1, v_max=40, drift_max=10, reach=50),
)
OPTIONS = {"model": PROTOCOL, "days": 2, "replicas": 3, "track": True, "cells": "all", "maps": "all"}
every_engine = pytest.mark.parametrize(
    "engine",
    [
        "cells",
        *(pytest.param(engine, marks=pytest.mark.slow) for engine in ("squares", "sequential")),
        *(pytest.param(engine + GPU_PATH, marks=pytest.mark.verify) for engine in JAX_ENGINES),
    ],
)


def given(engine):
    """The GPU path of squares works on all of an open plane's window, which takes a CPU half an hour."""
    sheet = ca.Sheet(width=600, height=600, density=1515.152, cell_area=200)
    return (sheet, GIVEN[1]) if engine == "squares" + GPU_PATH else GIVEN


@cache
def tracked(engine):
    return simulate(*given(engine), engine=engine, **OPTIONS)


@every_engine
def test_observables_maps_tables_and_lineages_tell_one_story(engine):
    result = tracked(engine).isel(replica=1, map_replica=1)
    tree = ca.lineage(result)
    assert set(tree.fate) == {"alive", "died", "divided", "removed"}
    assert set(tree.removal_time_d.dropna().round(6)) == {0.4, 1.6}
    assert tree.death_time_d.min() > 15 / 24 and tree.death_time_d.count() == result.deaths[-1]
    end = tree[["division_time_d", "death_time_d", "removal_time_d"]].min(axis=1)
    np.testing.assert_allclose(tree.age, end.fillna(2) - tree.birth_time_d.fillna(0), atol=1.01 / 240)
    daughters = tree[tree.mother >= 0]
    assert not daughters.age_at_birth.any() and tree.p_at_birth[tree.mother < 0].isna().all()
    steps = (daughters.p_at_birth.values - tree.p[daughters.mother].values).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(steps.T), 0.01 * np.eye(2), atol=0.002)
    for time in result.time.values:
        cells, now = ca.cell_table(result, time), result.sel(time=time, map_time=time)
        assert sorted(cells.cell) == list(
            tree.cell[~(tree.birth_time_d > time + 1e-9) & ~(end <= time + 1e-9)]
        )
        assert now.mean_age_d == pytest.approx(cells.age.mean(), rel=1e-5)
        places, weights = cells[["x_um", "y_um"]].values, cells.area_um2.values
        distance = np.hypot(*(places - np.average(places, 0, weights)).T)
        assert now.size_um == pytest.approx(1.5 * np.average(distance, weights=weights), rel=1e-5)
        means = cells.groupby(["y_um", "x_um"]).p.mean()
        np.testing.assert_allclose(now.variable_map_p.to_series().dropna(), means, atol=1e-5)
    np.testing.assert_array_equal(cells[["age", "p"]], tree.loc[cells.cell, ["age", "p"]])
    assert result.level.values.tolist() == [0, 0, 1, 0.25, 0.25]
    assert (result.size_um.units, result.mean_age_d.units) == ("µm", "d")


@every_engine
@pytest.mark.filterwarnings("ignore:.*lies outside the run")
def test_a_run_goes_on_from_its_folder_between_two_events(engine, tmp_path):
    options = {**OPTIONS, "engine": engine, "out": tmp_path, "checkpoint_every": 0}
    simulate(*given(engine), **options | {"days": 1, "replicas": 2})
    simulate(*given(engine), **options | {"replicas": 2, "extend": True, "keep_cells": False})
    for path in (tmp_path / "checkpoints").iterdir():  # So that the first two come back from the result.
        path.unlink()
    assert_same(simulate(*given(engine), **options, extend=True), tracked(engine))
    assert ca.model_of(ca.load(tmp_path)) == ca.read_config(tmp_path / "config.toml")["model"] == PROTOCOL
    with pytest.raises(ca.InputError, match="events"):
        simulate(
            *given(engine),
            **options | {"model": PROTOCOL.replace(events=[{"at": 1, "remove": 0.5}])},
            extend=True,
        )


@pytest.mark.parametrize(
    "engine",
    [
        pytest.param(one, marks=pytest.mark.slow if one == "cells" else pytest.mark.verify)
        for one in ("cells", "squares", "sequential")
    ],
)
def test_a_run_that_is_killed_between_two_events_resumes_to_the_same_numbers(engine, tmp_path):
    ca.write_config(tmp_path / "run.toml", *GIVEN, **OPTIONS, seed=1, engine=engine)
    line = ["run", "run.toml", "--out", "out", "--checkpoint-every", "0", "--workers", "1"]
    done = run_process([sys.executable, "-c", KILLED_AT_A_CHECKPOINT, *line], tmp_path)
    assert done.returncode == -signal.SIGKILL, done.stderr
    assert_same(simulate(**ca.read_config(tmp_path / "run.toml"), out=tmp_path / "out"), tracked(engine))


@pytest.mark.slow
@pytest.mark.parametrize("engine", [*JAX_ENGINES, pytest.param("cells" + GPU_PATH, marks=pytest.mark.verify)])
def test_each_member_of_a_batch_has_its_own_events(engine, monkeypatch):
    monkeypatch.setenv("CELLCA_GPU_PATH", "1" * engine.endswith(GPU_PATH))
    options = {
        "model": PROTOCOL,
        "days": 2,
        "replicas": 2,
        "engine": engine.removesuffix(GPU_PATH),
        "workers": 1,
    }
    swept = sweep(GIVEN[0], {"washout": [0.7, 1.3]}, parameters=GIVEN[1], batch_size=4, **options)
    names = ["cell_count_blue", "deaths", "mean_age_d", "size_um", "level"]
    assert_same(swept[names].sel(washout=1.3, drop=True), tracked(engine)[names].isel(replica=[0, 1]))
    assert swept.level.sel(washout=0.7, replica=0).values.tolist() == [0, 0, 0.25, 0.25, 0.25]


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None) as client:
        assert_same(simulate(*GIVEN, engine="cells", client=client, **OPTIONS), tracked("cells"))


def test_observing_changes_nothing_and_needs_no_map_in_the_step():
    watched = ca.Model(observables={"crowding": "mean(density)"})
    plain, seen = (simulate(GIVEN[0], model=model, days=0.5, replicas=2) for model in (None, watched))
    assert_same(seen.drop_vars("crowding"), plain)
    assert 1500 < seen.crowding[0, 0] < 3030


@pytest.mark.slow
def test_gradients_pass_through_events_variables_and_drift():
    model = ca.Model(
        {"drift": "along(p, 0)"},
        {"level": 0, "dose": 0.4, "begin": 0.5},
        variables={"p": {"rate": "level"}},
        events=[{"at": "begin", "set": {"level": "dose"}}],
        observables={"mean_x": "mean(x)"},
    )
    given = (
        ca.Disc(radius=400, density=3030.303, cell_area=1),
        ca.Parameters(gamma_max=0, alpha=0, v_max=0, drift_max=20),
    )
    means = ca.core.expected(ca.core.System(*given, model, 2), observables="mean_x")
    values = {"dose": 0.4, "begin": 0.5, "drift_max": 20.0}
    slopes = jax.grad(lambda values: means(values, jax.random.key(1))["mean_x"][0])(values)
    # x = 24 drift_max · dose · (2 − begin)² / 2
    assert slopes == pytest.approx({"dose": 540, "begin": -288, "drift_max": 10.8}, rel=0.03)
    found = ca.elasticities(
        *given, model=model, times=2, observables="mean_x", seed=1, replicas=8, progress=False
    )
    assert found.elasticity.sel(value="begin").item() == pytest.approx(-2 / 3, abs=0.04)


def test_figures_and_exports_show_variables_and_events(tmp_path):
    result = tracked("cells")
    marks = ca.plots.plot_curve(result, "mean_age_d").collections[-1]
    assert [segment[0, 0] for segment in marks.get_segments()] == pytest.approx([0.4, 0.625, 1.3, 1.6])
    drawn = ca.plots.plot_variable_map(result, "age").images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn, result.variable_map_age[0, -1])
    np.testing.assert_array_equal(drawn, ca.tissue_maps(result)["mean"].sel(variable_name="age")[-1])
    ca.plots.save_movie(result, tmp_path / "p.gif", colour="p")
    assert Image.open(tmp_path / "p.gif").n_frames == 5
    with pytest.raises(ca.InputError, match="Did you mean 'age'"):
        ca.save_figures(result, tmp_path, colour="ages")
    ca.export(result, tmp_path)
    assert {"age", "p"} <= set(pd.read_csv(tmp_path / "cells.csv"))
    assert {"age_at_birth", "p", "removal_time_d"} <= set(pd.read_csv(tmp_path / "lineage.csv"))
    assert {"mean_age_d", "size_um", "level"} <= set(ca.replica_table(result))
