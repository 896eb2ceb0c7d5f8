"""Keeping our JAX code apart from the settings of the program that calls it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

_NVIDIA_DEVICE_FILES = ("/dev/nvidiactl", "/dev/dxg")


def _is_news(record: logging.LogRecord) -> bool:
    """That CUDA cannot start is no news where there is no GPU, as with only its compiler installed."""
    return "cuda" not in record.getMessage().lower() or any(
        Path(name).exists() for name in _NVIDIA_DEVICE_FILES
    )


def local_devices() -> list[jax.Device]:
    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(_is_news)
    try:
        return list(jax.local_devices())
    finally:
        logger.removeFilter(_is_news)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """Let arrays of unequal rank or type meet in this thread, also where the caller forbids that."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings(x64: bool) -> Iterator[None]:
    """Fix the precision and the promotion rules for this thread, so the numbers never depend on them."""
    local_devices()
    with jax.enable_x64(x64), usual_promotion():
        yield
