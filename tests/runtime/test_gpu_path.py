"""The programs that are meant for a GPU, run on whatever device there is."""

import numpy as np
import pytest
from helpers import GPU_PATH, SMALL_DISC, assert_same, simulate
from reference import JAX_ENGINES, RUNS, assert_agrees, table

import cellca_jax as ca
from cellca_jax.runtime import cells
from cellca_jax.runtime.port import Port

CELLS, SQUARES = "cells" + GPU_PATH, "squares" + GPU_PATH


@pytest.mark.slow
def test_colonies_agree_with_the_reference_and_stay_on_the_device(monkeypatch):
    crossed, get = {}, Port.get

    def counting_get(port, array):
        crossed[id(array)] = array
        return get(port, array)

    options = {"days": 3, "engine": CELLS, "batch_size": 2, "maps": "none", "workers": 1}
    monkeypatch.setattr(Port, "get", counting_get)
    # A short list with three extents compiles quickly, and a small colony passes through them.
    small = {
        "_OPEN_WINDOW": 256,
        "_OPEN_CAPACITY": 2048,
        "_EXTENT_SHARES": (1 / 14, 1 / 4, 1),
        "_CELLS_PER_LAUNCH": 64,
    }
    for name, value in small.items():
        monkeypatch.setattr(cells, name, value)
    result = simulate(ca.Colony(), replicas=6, **options)
    assert 0 < sum(array.nbytes for array in crossed.values()) < 6 * 5000
    assert result.attrs["device"] == "cpu, GPU path"
    assert_agrees(result, table("colony"))
    # Other company in the batch, and other chunks.
    assert_same(
        simulate(ca.Colony(), replicas=5, every=0.1, **options).sel(time=result.time),
        result.isel(replica=range(5)),
    )


@pytest.mark.slow
def test_a_box_has_the_same_cells_on_either_path():
    options = {"days": 4, "replicas": 3, "track": True, "cells": "none"}
    ours, on_cpu = (simulate(ca.Box(), engine=engine, **options) for engine in (SQUARES, "squares"))
    assert_same(ours, on_cpu)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("engine", "name", "days"),
    [
        (CELLS, "colony", 7),
        (CELLS, "disc", 3),
        (CELLS, "box", 8),
        (SQUARES, "box", 20),
        (SQUARES, "disc", 1),
        *((engine, name, RUNS[name][2]) for engine in (CELLS, SQUARES) for name in ("sheet", "scratch")),
    ],
)
def test_the_tables_agree_with_the_reference_velocities_included(engine, name, days):
    scenario, parameters, _ = RUNS[name]
    result = simulate(
        scenario, parameters, days=days, replicas=16, engine=engine, track=True, cells="none", workers=1
    )
    assert_agrees(result, table(name))


@pytest.mark.verify
@pytest.mark.parametrize("engine", JAX_ENGINES)
@pytest.mark.parametrize("scenario", [ca.Colony(), SMALL_DISC, ca.Box(grid=5)], ids=lambda each: each.name)
@pytest.mark.parametrize("path", ["", GPU_PATH], ids=["CPU path", "GPU path"])
def test_a_tracked_replica_ignores_the_width_of_its_batch(engine, scenario, path):
    options = {"days": 1, "replicas": 4, "engine": engine + path, "track": True, "workers": 1}
    narrow, wide = (simulate(scenario, batch_size=size, **options) for size in (1, 4))
    assert np.unique(wide.total_cell_area.isel(time=1)).size == 4
    assert_same(narrow, wide)
