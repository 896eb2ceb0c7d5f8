"""The cores, devices and memory that this process may use."""

import contextlib
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import psutil

if TYPE_CHECKING:
    from cellca_jax.engines.port import Port

USABLE_SHARE = 0.8
# With this variable set, a CPU runs the programs that are meant for a GPU. That is slow, and is for checks.
GPU_PATH_VARIABLE = "CELLCA_GPU_PATH"


class Worker(NamedTuple):
    """A thread's way to its device (None for the sequential engine), and its share of the memory."""

    port: "Port | None"
    memory: float

    @property
    def platform(self) -> str:
        return "cpu" if self.port is None else self.port.platform


def _cgroup_values(name: str) -> list[list[float]]:
    """The limits that a container or a scheduler set, from this process's cgroup upward."""
    root, found = Path("/sys/fs/cgroup"), []
    with contextlib.suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2].lstrip("/"))
        for group in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):
                found.append([float(word) for word in (root / group / name).read_text().split()])
    return found


def core_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota / period) for quota, period in _cgroup_values("cpu.max"))])


def host_memory() -> float:
    limits = [limit for (limit,) in _cgroup_values("memory.max")]
    return USABLE_SHARE * min([float(psutil.virtual_memory().available), *limits])


def _ports() -> "list[Port]":
    from cellca_jax.engines.port import Port
    from cellca_jax.jax_settings import local_devices

    forced = os.environ.get(GPU_PATH_VARIABLE, "0") not in ("", "0")
    return [Port(device, forced or device.platform != "cpu") for device in local_devices()]


def default_platform() -> str:
    return _ports()[0].platform


def local_workers(engine: str, count: int | None = None) -> list[Worker]:
    """One worker per accelerator, or else per core."""
    ports = [] if engine == "sequential" else _ports()
    if ports and not ports[0].on_cpu:
        limits = [(port.device.memory_stats() or {}).get("bytes_limit", math.inf) for port in ports]
        # The host holds a copy of a batch whenever it saves one.
        memory = min(USABLE_SHARE * min(limits), host_memory() / len(ports))
        return [Worker(port, memory) for port in ports[:count]]
    count = count or max(core_count(), len(ports))
    memory = host_memory() / count
    return [Worker(ports[index % len(ports)] if ports else None, memory) for index in range(count)]
