"""Keeping our JAX code apart from the settings of the program that calls it."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from cellca_jax.devices import devices


@contextmanager
def usual_promotion() -> Iterator[None]:
    """Let arrays of unequal rank or type meet in this thread, also where the caller forbids that."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings(x64: bool) -> Iterator[None]:
    """Fix the precision and the promotion rules for this thread, so the numbers never depend on them."""
    devices()
    with jax.enable_x64(x64), usual_promotion():
        yield


@contextmanager
def precisely_on_cpu() -> Iterator[None]:
    """For the division equation. It is small, and on a GPU each turn of its loops would wait for the host."""
    with own_settings(x64=True), jax.default_device(next(iter(devices().cpus), None)):
        yield
