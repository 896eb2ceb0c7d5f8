"""Watching a run, and stopping it."""

import threading

import pytest
from helpers import SMALL_DISC, assert_same, simulate

import cellca_jax as ca
from cellca_jax.ensemble.executing.replica import Replica


def test_each_result_so_far_has_the_final_numbers_of_the_finished_replicas():
    seen = []
    whole = simulate(SMALL_DISC, days=1, replicas=4, watch=lambda now: seen.append((now.done, now.result())))
    assert [done for done, _ in seen] == [1, 2, 3, 4]
    for done, so_far in seen:
        counts = so_far.cell_count.dropna("replica")
        assert counts.replica.size == done
        assert_same(counts, whole.cell_count.sel(replica=counts.replica))


def test_a_stop_ends_a_replica_midway_and_its_folder_carries_on(tmp_path, monkeypatch):
    stop, goals, next_goal = threading.Event(), [], Replica.next_goal

    def stop_at_the_third_goal(replica, tick):
        goals.append(tick)
        if len(goals) == 3:
            stop.set()
        return next_goal(replica, tick)

    options = {"days": 2, "every": 0.1, "replicas": 3, "workers": 1}
    monkeypatch.setattr(Replica, "next_goal", stop_at_the_third_goal)
    with pytest.raises(ca.Stopped):
        simulate(SMALL_DISC, stop=stop, out=tmp_path, **options)
    assert len(goals) == 3
    assert_same(simulate(SMALL_DISC, out=tmp_path, **options), simulate(SMALL_DISC, **options))


def test_a_fit_is_followed_and_stopped():
    stop, seen = threading.Event(), []

    def watch(progress):
        seen.append(progress)
        stop.set()

    with pytest.raises(ca.Stopped):
        ca.fit_colony(ca.datasets.puliafito_area(), seed=1, progress=False, watch=watch, stop=stop)
    assert [(progress.done, progress.result) for progress in seen] == [(1, None)]
