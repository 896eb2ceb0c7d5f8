"""What runs on a Dask worker."""

import os
import socket
from typing import NamedTuple

import psutil

from cellca_jax import version
from cellca_jax.ensemble.executing import hardware
from cellca_jax.ensemble.executing.stages import run_task
from cellca_jax.ensemble.executing.work import Task, Watcher
from cellca_jax.ensemble.record import Records
from cellca_jax.errors import ClusterError

# Dask pauses a worker at 80% of its limit. One that is near that already may still try small replicas.
_BELOW_PAUSE, _LEAST_SHARE = 0.8, 0.1


class Description(NamedTuple):
    """Memory is in bytes. Workers with the same `machine` or `device` share that one's."""

    platform: str
    machine: str
    machine_memory: float
    own_memory: float
    device: str
    device_memory: float


class Parcel:
    """A task, and what its worker must be. As a class it keeps Dask from searching tuples for graph keys."""

    def __init__(self, task: Task, memory: float, version: str, platform: str) -> None:
        self.task, self.memory, self.version, self.platform = task, memory, version, platform


def other_device(found: str, wanted: str) -> str:
    return f"its device is {found!r}, and this work is done on {wanted!r}"


def describe(device: str) -> Description | str:
    """Or why this worker cannot be used."""
    from distributed import get_worker

    if device == "gpu" and not hardware.usable_gpus():
        return f"it has no GPU to use, as {hardware.why_no_usable_gpu()}"
    worker, free = hardware.local_workers("cells", 1, device)[0], hardware.host_memory()
    limit = get_worker().memory_manager.memory_limit
    own = (
        max(_BELOW_PAUSE * limit - psutil.Process().memory_info().rss, _LEAST_SHARE * limit)
        if limit
        else free
    )
    # Jobs on one node have limits of their own, and each calls its GPU number 0.
    machine = f"{socket.gethostname()} {os.environ.get('SLURM_JOB_ID', '')}"
    card = f"{machine} {os.environ.get('CUDA_VISIBLE_DEVICES', '0').split(',')[0]}"
    return Description(worker.platform, machine, free, own, card, worker.memory)


def run_parcel(parcel: Parcel) -> Records:
    """A worker may have been replaced by another under the same address."""
    device = "cpu" if parcel.platform.startswith("cpu") else "auto"
    worker = hardware.local_workers(parcel.task.engine, 1, device)[0]
    if version.__version__ != parcel.version:
        raise ClusterError(f"it runs cellca_jax {version.__version__}, and this is {parcel.version}")
    if worker.port is not None and worker.platform != parcel.platform:
        raise ClusterError(other_device(worker.platform, parcel.platform))
    return run_task(parcel.task, worker._replace(memory=parcel.memory), Watcher())
