"""A real Dask scheduler and two worker processes, on loopback."""

import os
import signal
import subprocess

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same, command, simulate, sweep, wait_until
from PIL import Image

import cellca_jax as ca
from cellca_jax.core.window import Shape
from cellca_jax.ensemble.executing.cluster.dispatch import Dispatcher
from cellca_jax.ensemble.executing.cluster.remote import Description
from cellca_jax.ensemble.executing.cluster.roster import Roster
from cellca_jax.ensemble.executing.work import Watcher, Work


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_client_gives_the_local_numbers(client):
    options = {"days": 3, "replicas": 4, "track": True}
    assert_same(simulate(ca.Colony(), client=client, **options), simulate(ca.Colony(), **options))
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4


def test_a_pattern_reaches_the_workers_without_its_file(client, tmp_path):
    Image.fromarray(np.tri(60, 90, dtype=bool)).save(tmp_path / "mask.png")
    pattern = ca.Pattern(image=tmp_path / "mask.png", pixel_size=8)
    (tmp_path / "mask.png").unlink()
    assert_same(simulate(pattern, client=client, days=1, replicas=3), simulate(pattern, days=1, replicas=3))


def test_tasks_hand_their_state_back_without_changing_a_number(client, tmp_path):
    options = {"days": 2, "replicas": 2, "track": True}
    found = simulate(ca.Colony(), client=client, checkpoint_every=0, out=tmp_path, **options)
    assert_same(found, simulate(ca.Colony(), **options))
    assert len(list(tmp_path.glob("checkpoints/batch-*"))) > 8


def test_workers_on_one_gpu_share_it_and_each_gets_tasks_of_its_own_size():
    roster = Roster(None, 0)
    roster.present = {"a": 1, "b": 1, "c": 2}
    roster.running = set(roster.present)
    devices = {"a": ("first", 8e9), "b": ("first", 8e9), "c": ("second", 80e9)}
    roster._described = {
        name: Description("gpu", "node", 1e12, 1e12, *device) for name, device in devices.items()
    }
    roster._kind = "gpu"
    members = roster.members(uses_device=True)
    assert [member.memory for member in members] == [4e9, 4e9, 40e9]
    work = Work(iter(()), 10**5, "cells", [Shape((512, 512), 2**19)], False, None)
    small, _, large = (Dispatcher(roster, work, Watcher(), 60)._size(member, 4) for member in members)
    assert small == 4e9 // work.bytes_per_replica < large <= 1024


@pytest.mark.slow
def test_a_sweep_survives_a_killed_worker_and_the_coordinator_needs_no_device(client, tmp_path):
    flags = ["--vary", "v_max=50,100", "--replicas", 6, "--days", 8, "--seed", 1, "--out", tmp_path]
    arguments = command("sweep", "colony", *flags, "--scheduler", client.scheduler.address)
    victim = next(iter(client.run(os.getpid).values()))
    # Starting any device would fail under this platform.
    with subprocess.Popen(arguments, env={**os.environ, "JAX_PLATFORMS": "none"}) as process:
        wait_until(lambda: list(tmp_path.glob("checkpoints/batch-*")), process)
        os.kill(victim, signal.SIGKILL)
    assert process.returncode == 0
    assert_same(ca.load(tmp_path), sweep(ca.Colony(), {"v_max": [50, 100]}, replicas=6, days=8))
