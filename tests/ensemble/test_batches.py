"""How wide batches are, and that no lack of memory or room changes a replica."""

import itertools

import jax
import pytest
from helpers import assert_same, simulate

import cellca_jax as ca
from cellca_jax.ensemble.executing import hardware, stages
from cellca_jax.ensemble.executing.hardware import Worker
from cellca_jax.ensemble.executing.work import Task, Watcher
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.runtime import cells
from cellca_jax.runtime.engines import get_engine
from cellca_jax.runtime.port import Port


@pytest.fixture(autouse=True)
def forget_what_was_learnt_of_the_memory():
    yield
    hardware._port.cache_clear()


def fail_when(monkeypatch, condition):
    """Returns the widths that ran."""
    widths, run, calls = [], Port.run, itertools.count()

    def run_or_fail(port, key, *arguments, **options):
        if condition(key.context.backend.width, next(calls)):
            raise jax.errors.JaxRuntimeError(
                "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 2GiB."
            )
        widths.append(key.context.backend.width)
        return run(port, key, *arguments, **options)

    monkeypatch.setattr(Port, "run", run_or_fail)
    return widths


@pytest.mark.parametrize("good_calls", [0, 6, 9, 10, 11])
def test_running_out_of_memory_halves_the_batch_and_changes_nothing(good_calls, monkeypatch):
    options = {"days": 2, "replicas": 2, "track": True, "workers": 1}
    expected = simulate(ca.Colony(), **options)
    widths = fail_when(monkeypatch, lambda width, call: width > 1 and call >= good_calls)
    assert_same(simulate(ca.Colony(), batch_size=2, **options), expected)
    assert (widths.count(2), widths[-1]) == (good_calls, 1)
    widths.clear()
    simulate(ca.Colony(), batch_size=2, **options)
    assert set(widths) == {1}, "The next call ran out of memory anew."


def test_no_memory_for_a_single_replica_is_one_clear_error(monkeypatch):
    fail_when(monkeypatch, lambda width, call: True)
    with pytest.raises(ca.LimitError, match="ran out of memory for a single replica"):
        simulate(ca.Colony(), days=1, replicas=2, batch_size=2)


@pytest.mark.parametrize(
    ("replicas", "gigabytes", "widths"),
    [(2, 30, [16]), (17, 30, [32]), (1000, 30, [1024]), (1030, 30, [1024, 16]), (300, 3, [256, 64])],
)
def test_an_accelerators_batch_is_as_wide_as_work_and_memory_justify(
    replicas, gigabytes, widths, monkeypatch
):
    found = []
    monkeypatch.setattr(
        stages._Stages, "_run_within_memory", lambda _, replicas, shape, width: found.append(width)
    )
    jobs = list(Plan(ca.Colony(), ca.Parameters(), Outputs(1), replicas, 1, "cells").jobs())
    worker = Worker(Port(jax.devices()[0], accelerator=True), gigabytes * 1e9)
    stages.run_task(Task(jobs, {}, "cells", False), worker, Watcher())
    assert found == widths


@pytest.mark.slow
def test_a_colony_is_the_same_when_it_outgrows_its_list_and_its_window(monkeypatch):
    options = {"days": 6, "replicas": 2, "track": True}
    expected, outgrown, larger_shape = (
        simulate(ca.Colony(), **options),
        set(),
        get_engine("cells").larger_shape,
    )

    def noting(engine, overflow, shape):
        outgrown.update({overflow & cells.NO_ROOM, overflow & cells.EDGE_REACHED})
        return larger_shape(overflow, shape)

    monkeypatch.setattr(cells, "_OPEN_WINDOW", 128)
    monkeypatch.setattr(cells, "_OPEN_CAPACITY", 4096)
    monkeypatch.setattr(cells.CellsEngine, "larger_shape", noting)
    assert_same(simulate(ca.Colony(), **options), expected)
    assert {cells.NO_ROOM, cells.EDGE_REACHED} <= outgrown
