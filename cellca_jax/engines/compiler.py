"""Compiling each shape once per process, with the XLA options that suit the device."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax

from cellca_jax.engines.disk_cache import enable_disk_cache

_executables: dict[Hashable, Any] = {}
_locks: dict[Hashable, threading.Lock] = {}


def _cpu_options() -> dict[str, Any]:
    # Each core runs replicas of its own, so splitting one operation over cores only adds waiting.
    skipped = ["cpu-parallel-task-assigner"]
    if jax.__version_info__ < (0, 12):
        # These versions drop optimization barriers before fusing, and cannot hoist a loop that
        # still holds one.
        skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
    return {"xla_disable_hlo_passes": ",".join(skipped), "xla_cpu_prefer_vector_width": 512}


def compile_once(
    name: Hashable, build: Callable[[], Callable[..., Any]], example: tuple[Any, ...], device: Any
) -> Any:
    """The executable for `name` on `device`. Threads that want the same one wait for the first."""
    key = name, device
    with _locks.setdefault(key, threading.Lock()):
        if key not in _executables:
            enable_disk_cache()
            options = _cpu_options() if device.platform == "cpu" else None
            _executables[key] = jax.jit(build()).lower(*example).compile(options)
    return _executables[key]
