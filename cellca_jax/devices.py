"""Starting JAX's devices, and finding out why there is no GPU among them."""

import logging
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import jax

from cellca_jax import nvidia

INSTALL_CUDA = "in the project's folder, run: pip install '.[cuda]'"
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_starting = threading.Lock()


class Devices(NamedTuple):
    cpus: list[jax.Device]  # Empty only if JAX_PLATFORMS leaves them out.
    gpus: list[jax.Device]
    complaint: str  # The first that JAX made of CUDA.


def first_line(error: BaseException | str) -> str:
    return (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")[:200]


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """JAX logs a traceback if its plugin cannot start, also where only the GPU compiler is wanted."""
    heard: list[str] = []

    def is_about_other_things(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or "cuda" not in record.getMessage().lower():
            return True
        heard.append(first_line((record.exc_info and record.exc_info[1]) or record.getMessage()))
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(is_about_other_things)
    try:
        yield heard
    finally:
        logger.removeFilter(is_about_other_things)


@contextmanager
def _memory_on_demand() -> Iterator[None]:
    """By default JAX takes three quarters of every GPU at once, and a second program on it fails."""
    is_ours = _PREALLOCATE not in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        yield
    finally:
        if is_ours:
            del os.environ[_PREALLOCATE]


@cache
def _started() -> Devices:
    with _complaints() as heard, _memory_on_demand():
        try:
            usual = jax.local_devices()
        except (RuntimeError, AssertionError) as error:  # JAX would start nothing else, either.
            heard.append(first_line(error))
            jax.config.update("jax_platforms", "cpu")
            usual = jax.local_devices()
    cpus = []
    with suppress(RuntimeError):
        cpus = jax.local_devices(backend="cpu")
    return Devices(list(cpus), [one for one in usual if one.platform != "cpu"], next(iter(heard), ""))


def devices() -> Devices:
    with _starting:
        return _started()


def cuda_plugins() -> list[int]:
    """The versions of CUDA for which JAX's plugin is installed."""
    return [version for version in (12, 13) if find_spec(f"jax_cuda{version}_plugin")]


def why_no_gpu() -> str:
    """The cause and the remedy."""
    complaint, plugins, platforms = devices().complaint, cuda_plugins(), os.environ.get("JAX_PLATFORMS")
    if not nvidia.has_card():
        return f"no NVIDIA card is visible. On a machine that has one, {INSTALL_CUDA}"
    if not plugins:
        return f"JAX's CUDA libraries are not installed. To add them, {INSTALL_CUDA}"
    if platforms == "cpu":
        return f"JAX_PLATFORMS is set to cpu. Unset it, and if the cuda extra is missing, {INSTALL_CUDA}"
    if len(plugins) > 1:
        return (
            "JAX's plugins for CUDA 12 and 13 are both installed, and they clash. "
            f"Run pip uninstall jax-cuda12-plugin jax-cuda12-pjrt, and then, {INSTALL_CUDA}"
        )
    return (
        f"CUDA did not start{f' ({complaint})' * bool(complaint)}. See whether nvidia-smi shows free memory "
        f"and a driver of version 580 or newer, and, {INSTALL_CUDA}"
    )


def free_bytes(gpu: jax.Device) -> float:
    """What JAX may use of it: its own share, as far as other programs have left that."""
    known = gpu.memory_stats() or {}
    free = nvidia.free_bytes(gpu.local_hardware_id) + known.get("pool_bytes", 0)
    return float(min(known.get("bytes_limit", math.inf), free))
