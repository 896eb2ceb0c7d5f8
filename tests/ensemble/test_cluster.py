"""A real Dask scheduler and two worker processes, on loopback."""

import os
import signal
import subprocess

import pytest
from distributed import Client, LocalCluster
from helpers import assert_same, command, simulate, sweep, wait_until

import cellca_jax as ca


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_client_gives_the_local_numbers(client):
    options = {"days": 3, "replicas": 4, "track": True}
    assert_same(simulate(ca.Colony(), client=client, **options), simulate(ca.Colony(), **options))
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4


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
