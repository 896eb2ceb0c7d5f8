"""Compiling each program once per process, with the XLA options that suit the device."""

import itertools
import threading
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
from jax import export
from jax.errors import JaxRuntimeError
from jax.stages import Compiled, Lowered

from cellca_jax.core.context import Context
from cellca_jax.jax_settings import own_settings
from cellca_jax.model.outline import Outline
from cellca_jax.runtime.disk_cache import enable_disk_cache
from cellca_jax.runtime.traces import traced_once

MOST_MODELS = 8  # Whose programs stay in memory.
_AUTOTUNER = "xla_gpu_experimental_enable_fusion_autotuner"
_MAPPINGS, _MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")

_executables: dict[tuple["ProgramKey", jax.Device], Compiled] = {}
_last_used: dict[Outline, int] = {}
_clock = itertools.count()
_locks: dict[Hashable, threading.Lock] = {}


class ProgramKey(NamedTuple):
    """All that a program depends on."""

    name: tuple[Hashable, ...]  # What it does, and any details beyond the context.
    engine: str
    context: Context


class Program(NamedTuple):
    key: ProgramKey
    function: Callable[..., object]
    donates: bool

    def lower(self, arguments: Sequence[object], platform: str, traces: Path | None) -> Lowered:
        """By way of the folder `traces`, if there is one."""
        with own_settings(x64=False):
            function = self.function
            if traces is not None:
                function = traced_once(function, arguments, repr(self.key), platform, traces)
            return jax.jit(function, donate_argnums=(0,) * self.donates).lower(*arguments)


def _cpu_options() -> dict[str, str | bool]:
    # Each core runs replicas of its own, so splitting one operation over cores only adds waiting.
    # Sums are of integers, and need no tree to be exact.
    skipped = ["cpu-parallel-task-assigner", "tree_reduction_rewriter"]
    if jax.__version_info__ < (0, 12):
        # These versions drop optimization barriers before fusing, and cannot hoist a loop that
        # still holds one.
        skipped += ["cse_barrier_expander", "small-while-loop-hoisting"]
    return {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_prefer_vector_width": 512,  # type: ignore[dict-item]
        "xla_cpu_enable_fast_min_max": True,
    }


def compile_for_gpu(lowered: Lowered) -> Compiled:
    """Without timing variants of each kernel. That takes long, and picks others than were counted."""
    try:
        return lowered.compile({_AUTOTUNER: False})
    except JaxRuntimeError as error:
        if _AUTOTUNER not in str(error):
            raise
        return lowered.compile()  # This XLA no longer knows the option.


def _forget_old_models() -> None:
    """Or a notebook in which rules are edited would fill the memory with their programs."""
    for outline, _ in sorted(_last_used.copy().items(), key=lambda used: used[1])[:-MOST_MODELS]:
        del _last_used[outline]
    for key in list(_executables):
        if key[0].context.outline not in _last_used:
            del _executables[key]


def _forget_old_programs() -> None:
    """Each kernel for a CPU takes memory mappings. Linux limits their number, and XLA crashes there."""
    try:
        is_crowded = 2 * _MAPPINGS.read_bytes().count(b"\n") > int(_MOST_MAPPINGS.read_text())
    except OSError:
        return
    if is_crowded:
        for key in list(_executables)[: len(_executables) // 2]:
            del _executables[key]


def _compiled(
    program: Program, example: Sequence[object], device: jax.Device, folder: Path | None
) -> Compiled:
    if device.platform == "cpu":
        return program.lower(example, "cpu", folder).compile(_cpu_options())
    # To JAX's export, a "gpu" is "cuda" or "rocm".
    return compile_for_gpu(program.lower(example, export.default_export_platform(), folder))


def compile_once(program: Program, example: Sequence[object], device: jax.Device) -> Compiled:
    """The executable for `program` on `device`.

    Threads that want the same one wait for the first. Those of other GPUs then find it in JAX's cache.
    """
    key = program.key, device
    _last_used[program.key.context.outline] = next(_clock)
    if (compiled := _executables.get(key)) is not None:
        return compiled
    with _locks.setdefault("caches", threading.Lock()):
        folder = enable_disk_cache()
        _forget_old_models()
        _forget_old_programs()
    is_shared = jax.config.values["jax_compilation_cache_dir"]
    with _locks.setdefault(program.key if is_shared else key, threading.Lock()):
        if (compiled := _executables.get(key)) is None:
            compiled = _executables[key] = _compiled(program, example, device, folder)
    return compiled
