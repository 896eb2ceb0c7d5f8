"""Accelerators, random bits, and the compilation cache."""

import os
import sys

import jax
import numpy as np
import pytest
from helpers import SMALL_DISC, assert_same, command, run_process, simulate, sweep
from reference import JAX_ENGINES
from scipy import stats

import cellca_jax as ca
from cellca_jax.core.bits import Stream
from cellca_jax.model.formulas.tree import Number
from cellca_jax.runtime import compiler
from cellca_jax.runtime.disk_cache import tidy


@pytest.mark.parametrize("engine", JAX_ENGINES)
@pytest.mark.parametrize("scenario", [ca.Box(), ca.Colony()], ids=lambda scenario: scenario.name)
def test_another_replica_count_compiles_nothing_new(engine, scenario):
    simulate(scenario, days=0.5, replicas=3, engine=engine)
    known = set(compiler._executables)
    for replicas in (1, 5, 17):
        simulate(scenario, days=0.5, replicas=replicas, engine=engine)
    assert set(compiler._executables) == known


@pytest.mark.slow
def test_only_the_models_that_ran_last_stay_in_memory(monkeypatch):
    monkeypatch.setattr(compiler, "MOST_MODELS", 2)

    def run(growth):
        model = ca.Model({"growth": growth})
        return simulate(ca.Box(grid=4), model=model, days=0.1, replicas=1, engine="cells")

    first = run("0.25")
    of_first = {
        key for key in compiler._executables if key[0].context.outline.of("growth") == (Number(0.25),)
    }
    for growth in ("0.5", "0.25", "0.75"):
        run(growth)
    assert of_first < set(compiler._executables)
    assert len(compiler._executables) == 2 * len(of_first)
    run("0.5")
    assert of_first.isdisjoint(compiler._executables)
    assert_same(run("0.25"), first)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The limit is Linux's.")
def test_old_programs_make_way_before_the_memory_mappings_run_out(monkeypatch, tmp_path):
    def run(**options):
        return simulate(ca.Box(grid=4), days=0.1, replicas=1, engine="cells", **options)

    monkeypatch.setattr(compiler, "_executables", {})
    first, oldest = run(), next(iter(compiler._executables))
    run(track=True)
    assert oldest in compiler._executables
    (tmp_path / "limit").write_text("100\n")
    monkeypatch.setattr(compiler, "_MOST_MAPPINGS", tmp_path / "limit")
    run(model=ca.Model({"growth": "0.25"}))
    assert oldest not in compiler._executables
    assert_same(run(), first)


@pytest.mark.parametrize(
    "engine",
    [pytest.param("cells", marks=pytest.mark.slow), pytest.param("squares", marks=pytest.mark.verify)],
)
def test_several_devices_give_the_numbers_of_one(engine, tmp_path):
    script = (
        "import cellca_jax as ca; from cellca_jax.runtime import compiler;"
        f"ca.sweep(ca.{SMALL_DISC!r}, {{'v_max': [50, 100]}}, replicas=6, days=0.5, seed=1, "
        f"engine={engine!r}, out='out');"
        "print(len({device for _, device in compiler._executables}))"
    )
    done = run_process([sys.executable, "-c", script], tmp_path, JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")
    assert int(done.stdout) == 2, done.stderr
    assert_same(
        ca.load(tmp_path / "out"),
        sweep(SMALL_DISC, {"v_max": [50, 100]}, replicas=6, days=0.5, engine=engine, workers=1),
    )


@pytest.mark.parametrize("engine", JAX_ENGINES)
def test_a_sweep_over_rates_compiles_nothing_beyond_its_shapes(engine):
    simulate(ca.Box(), days=0.5, replicas=16, engine=engine)
    known, compilations = len(compiler._executables), []

    def listen(event, duration, **_):
        compilations.extend([event] * ("compile" in event or "jaxpr" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = sweep(
            ca.Box(), {"v_max": "20:300:10", "alpha": "0.5:2:10"}, days=0.5, replicas=1, engine=engine
        )
        assert compilations == []
        jax.jit(lambda x: x + 1)(1.0)
        assert compilations, "The listener hears nothing."
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert len(compiler._executables) == known
    assert np.unique(result.total_cell_area.isel(time=-1)).size == 100


def test_random_bits_are_uniform_and_unrelated_across_places_ticks_and_keys():
    key, places = Stream(np.uint32(1), np.uint32(2)), np.arange(2**18)
    numbers = np.asarray(key.fold(7).uniform(places))
    assert stats.kstest(numbers, "uniform").pvalue > 1e-4
    others = [
        key.fold(7).uniform(places + 1),
        key.fold(7).uniform(places + 2**16),
        key.fold(8).uniform(places),
        Stream(np.uint32(2), np.uint32(2)).fold(7).uniform(places),
    ]
    for other in others:
        assert stats.chisquare(np.histogram2d(numbers, other, 32)[0].ravel()).pvalue > 1e-4


@pytest.mark.slow
def test_the_cache_is_private_and_heals_after_damage(tmp_path):
    def run(out, cache):
        arguments = command(
            "run", "colony", "--days", 1, "--replicas", 1, "--seed", 1, "--no-progress", "--out", out
        )
        done = run_process(arguments, tmp_path, CELLCA_CACHE=str(cache))
        assert done.returncode == 0
        assert "cache" not in done.stderr.lower()
        return (tmp_path / out / "replicas.csv").read_text()

    first = run("first", tmp_path / "cache")
    entries = [
        max((tmp_path / "cache").glob(f"*/*-{kind}"), key=os.path.getsize) for kind in ("cache", "trace")
    ]
    assert entries[0].parent.stat().st_mode & 0o077 == 0
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert run("damaged", tmp_path / "cache") == first
    assert min(map(os.path.getsize, entries)) > 100
    assert run("unwritable", tmp_path / "first" / "replicas.csv" / "cache") == first


def test_the_cache_drops_its_oldest_entries_beyond_the_bound(tmp_path):
    for age in range(4):
        (tmp_path / f"{age}-cache").write_bytes(bytes(100))
        os.utime(tmp_path / f"{age}-cache", (1000 - age, 1000 - age))
    (tmp_path / "checked").touch()
    tidy(tmp_path, most_bytes=250)
    assert sorted(path.name for path in tmp_path.glob("*-cache")) == ["0-cache", "1-cache"]
