"""Workers that come late, differ or die, and a scheduler that is lost: real processes, on loopback."""

import os
import signal
import subprocess
import sys
from functools import cache

import pytest
from distributed import Client, LocalCluster
from helpers import assert_same, command, free_port, simulate, sweep, wait_until

import cellca_jax as ca
from cellca_jax.ensemble.executing.cluster import dispatch
from cellca_jax.ensemble.executing.hardware import GPU_PATH_VARIABLE

pytestmark = pytest.mark.slow
FLAGS = ["--vary", "v_max=50,100", "--replicas", 6, "--days", 8, "--seed", 1, "--no-progress"]
WORKER = "import sys; {}; from distributed.cli.dask_worker import main; main()"


@cache
def local():
    return sweep(ca.Colony(), {"v_max": [50, 100]}, replicas=6, days=8)


class Cluster:
    def __init__(self, folder):
        self.address, self.folder, self.processes = f"tcp://127.0.0.1:{free_port()}", folder, []
        line = ["-m", "distributed.cli.dask_scheduler", "--host", self.address, "--no-dashboard"]
        self.scheduler = self.start([sys.executable, *line, "--dashboard-address", "127.0.0.1:0"])
        self.client = Client(self.address, timeout=60, set_as_default=False)

    def start(self, line, **options):
        self.processes.append(subprocess.Popen(line, **{"stderr": subprocess.DEVNULL, **options}))
        return self.processes[-1]

    def worker(self, memory="4GB", prelude="pass", **environment):
        flags = [
            "--host",
            "127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
            "--nthreads",
            "1",
            "--memory-limit",
            memory,
        ]
        line = [sys.executable, "-c", WORKER.format(prelude), self.address, *flags]
        known = set(self.client.nthreads())
        process = self.start(line, env={**os.environ, **environment})
        wait_until(lambda: set(self.client.nthreads()) - known, process)
        (process.address,) = set(self.client.nthreads()) - known
        return process

    def sweep(self, *flags):
        line = command("sweep", "colony", *FLAGS, "--out", self.folder, "--scheduler", self.address, *flags)
        return self.start(line, stderr=subprocess.PIPE, text=True)

    def batches(self):
        return set(self.folder.glob("checkpoints/batch-*"))

    def assert_finishes(self, process):
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
        assert_same(ca.load(self.folder), local())
        return errors

    def tasks_of(self, worker):
        def count(dask_worker):
            return sum(
                entry[0].startswith("run_parcel") and entry[1] == "put-in-memory"
                for entry in dask_worker.state.log
            )

        return self.client.run(count, workers=[worker.address])[worker.address]


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path / "out")
    yield cluster
    cluster.scheduler.send_signal(signal.SIGCONT)
    cluster.client.close(timeout=5)
    for process in cluster.processes:
        process.kill()
        process.communicate()


def test_late_workers_are_waited_for_aloud_and_all_get_work(cluster):
    process = cluster.sweep("--checkpoint-every", 0)
    assert process.stderr.readline().startswith(f"Waiting for a worker at {cluster.address}: it has none.")
    cluster.worker()
    wait_until(cluster.batches, process)
    later = cluster.worker()
    cluster.assert_finishes(process)
    assert cluster.tasks_of(later) > 0


def test_all_workers_are_killed_and_replaced_again_and_again(cluster):
    process = cluster.sweep("--checkpoint-every", 0)
    for _ in range(4):  # Dask itself gives up on a task after three.
        saved, worker = cluster.batches(), cluster.worker()
        wait_until(lambda saved=saved: len(cluster.batches() - saved) > 2, process)
        worker.kill()
    cluster.worker()
    cluster.assert_finishes(process)


def test_without_workers_it_ends_in_time_and_resumes(cluster):
    worker, process = cluster.worker(), cluster.sweep("--worker-timeout", 3, "--checkpoint-every", 0)
    wait_until(cluster.batches, process)
    worker.kill()
    errors = process.communicate(timeout=120)[1].splitlines()
    assert process.returncode == 1
    assert [line.split(" at ")[0] for line in errors] == [
        "Waiting for a worker",
        "Error: Waited 3 s for a worker",
    ]
    assert cluster.batches()
    cluster.worker()
    cluster.assert_finishes(cluster.sweep())


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_scheduler_ends_it_with_one_line(cluster, fate):
    cluster.worker()
    process = cluster.sweep("--worker-timeout", 10, "--checkpoint-every", 0)
    wait_until(cluster.batches, process)
    cluster.scheduler.send_signal(fate)
    errors = process.communicate(timeout=120)[1]
    assert errors == "Error: The Dask scheduler was lost. Restart it and repeat the command to carry on.\n"
    assert process.returncode == 1
    assert_same(sweep(ca.Colony(), {"v_max": [50, 100]}, replicas=6, days=8, out=cluster.folder), local())


def test_a_worker_of_another_version_or_device_gets_no_work(cluster):
    old = cluster.worker(prelude="import cellca_jax.version; cellca_jax.version.__version__ = '0.0.1'")
    done = cluster.sweep("--worker-timeout", 1)
    assert "runs cellca_jax 0.0.1" in done.communicate(timeout=120)[1]
    assert done.returncode == 1
    cluster.worker()
    process = cluster.sweep("--checkpoint-every", 0)
    wait_until(cluster.batches, process)
    other = cluster.worker(**{GPU_PATH_VARIABLE: "1"})
    errors = cluster.assert_finishes(process)
    assert f"{old.address} is not used: it runs cellca_jax 0.0.1" in errors
    assert f"{other.address} is not used: its device is 'cpu, GPU path'" in errors
    assert cluster.tasks_of(old) == cluster.tasks_of(other) == 0


def test_what_a_small_worker_cannot_hold_goes_to_a_large_one_or_fails_with_the_cause(cluster, monkeypatch):
    # Its limit leaves 2 MB for replicas, and Dask is told not to mind the limit itself.
    careless = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{name}": "False" for name in ("PAUSE", "SPILL", "TARGET")}
    cluster.worker("20MB", **careless)
    with pytest.raises(ca.LimitError, match=r"needs at least .* the largest worker has 0\.002 GB"):
        simulate(ca.Colony(), replicas=1, client=cluster.client, worker_timeout=1)
    process = cluster.sweep()
    assert "none has the" in process.stderr.readline()
    cluster.worker()
    cluster.assert_finishes(process)


def test_a_worker_that_dask_has_paused_is_not_waited_for_in_silence(cluster):
    cluster.worker("20MB")
    with pytest.raises(ca.ClusterError, match="paused"):
        simulate(ca.Colony(), client=cluster.client, worker_timeout=2)


def test_a_replica_that_kills_its_workers_is_given_up_without_blaming_memory(cluster, monkeypatch):
    monkeypatch.setattr(dispatch, "_MOST_LOSSES", 3)
    fault = (
        "import os; from cellca_jax.ensemble.executing.cluster import remote as r; real = r.run_task; "
        "r.run_task = lambda task, *more: os._exit(1) if task.jobs[0].key[0] else real(task, *more)"
    )
    for _ in range(4):
        cluster.worker(prelude=fault)
    with pytest.warns(ca.CellcaWarning, match="1 of 2 runs"):
        result = sweep(ca.Colony(), {"v_max": [50, 100]}, replicas=1, days=1, client=cluster.client)
    assert "lost 3 times in a row" in result.failure.sel(v_max=100).item()


def test_an_adaptive_cluster_starts_its_workers():
    options = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(maximum=1)
        found = simulate(ca.Colony(), days=2, replicas=2, client=client, worker_timeout=100)
    assert_same(found, simulate(ca.Colony(), days=2, replicas=2))
