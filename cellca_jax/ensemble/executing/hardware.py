"""The cores, devices and memory that this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
import psutil

from cellca_jax.devices import devices, free_bytes, why_no_gpu
from cellca_jax.errors import DeviceError
from cellca_jax.runtime.port import Port

DEVICES = ("auto", "cpu", "gpu")
USABLE_SHARE = 0.8
_LEAST_FREE_BYTES = 2**29  # On a GPU. With less, CUDA's own libraries fail to start.
_CGROUP_ROOT, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# With this variable set, a CPU runs the programs that are meant for a GPU. That is slow, and is for checks.
GPU_PATH_VARIABLE = "CELLCA_GPU_PATH"


class Worker(NamedTuple):
    """A thread's way to its device (None for the sequential engine), and its share of the memory."""

    port: Port | None
    memory: float

    @property
    def platform(self) -> str:
        return "cpu" if self.port is None else self.port.platform


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders that may limit this process, from its own cgroup upward, in version 2 and in version 1."""
    lines = []
    with contextlib.suppress(OSError):
        lines = _OWN_CGROUPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            # In a container the own group is often mounted as the root, which is among its parents.
            for mount in {controllers, controller} if controllers else {""}:
                yield from (_CGROUP_ROOT / mount / group for group in (own, *own.parents))


def _limits(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each group that sets a limit. No limit is "max" or -1."""
    for group in _cgroups(controller):
        with contextlib.suppress(OSError, ValueError):
            numbers = [float(word) for name in names for word in (group / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def core_count() -> int:
    process = psutil.Process()
    allowed = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas)])


def host_memory() -> float:
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return USABLE_SHARE * min([float(psutil.virtual_memory().available), *(limit for (limit,) in limits)])


@cache
def _port(device: jax.Device, accelerator: bool) -> Port:
    """It lasts, so that all calls share its lock and what it has learnt of the memory."""
    return Port(device, accelerator)


def usable_gpus() -> list[jax.Device]:
    return [gpu for gpu in devices().gpus if free_bytes(gpu) >= _LEAST_FREE_BYTES]


def why_no_usable_gpu() -> str:
    if devices().gpus:
        return "other programs hold nearly all its memory. Wait for them; nvidia-smi lists them"
    return why_no_gpu()


def _ports(device: str) -> list[Port]:
    """With "auto", those of the GPUs if there are any."""
    if gpus := [] if device == "cpu" else usable_gpus():
        return [_port(gpu, True) for gpu in gpus]
    if device == "gpu":
        raise DeviceError(f"No GPU can be used: {why_no_usable_gpu()}. Or use --device cpu.")
    if not (cpus := devices().cpus):
        raise DeviceError("JAX_PLATFORMS leaves out the CPU. Unset it, or add cpu to it.")
    is_forced = os.environ.get(GPU_PATH_VARIABLE, "0") not in ("", "0")
    return [_port(cpu, is_forced) for cpu in cpus]


def platform_of(device: str) -> str:
    return _ports(device)[0].platform


def local_workers(engine: str, count: int | None = None, device: str = "auto") -> list[Worker]:
    """One worker per accelerator, or else per core."""
    ports = [] if engine == "sequential" else _ports(device)
    if ports and not ports[0].on_cpu:
        free = min(free_bytes(port.device) for port in ports)
        # The host holds a copy of a batch whenever it saves one.
        return [Worker(port, min(USABLE_SHARE * free, host_memory() / len(ports))) for port in ports[:count]]
    count = count or max(core_count(), len(ports))
    memory = host_memory() / count
    return [Worker(ports[index % len(ports)] if ports else None, memory) for index in range(count)]
