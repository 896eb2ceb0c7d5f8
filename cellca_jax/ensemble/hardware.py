"""The cores, devices and memory that this process may use."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_USABLE_SHARE = 0.8


class Worker(NamedTuple):
    """A thread's device (None for the sequential engine), and its share of the memory."""

    device: Any
    memory: float

    @property
    def platform(self) -> str:
        return "cpu" if self.device is None else str(self.device.platform)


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
    return _USABLE_SHARE * min([float(psutil.virtual_memory().available), *limits])


def default_platform() -> str:
    import jax

    return str(jax.default_backend())


def local_workers(engine: str, count: int | None = None) -> list[Worker]:
    """One worker per accelerator, or else per core."""
    devices: list[Any] = [None]
    if engine != "sequential":
        import jax

        devices = jax.local_devices()
        if devices[0].platform != "cpu":
            limits = [(device.memory_stats() or {}).get("bytes_limit", math.inf) for device in devices]
            # The host holds a copy of each batch, too.
            memory = min(_USABLE_SHARE * min(limits), host_memory() / len(devices))
            return [Worker(device, memory) for device in devices[:count]]
    count = count or max(core_count(), len(devices))
    memory = host_memory() / count
    return [Worker(devices[index % len(devices)], memory) for index in range(count)]
