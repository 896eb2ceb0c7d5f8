"""The `cellca` process. What is tuned here would be rude to change in a program that imports us."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import pairwise

from cellca_jax.interrupts import leave_if_interrupted, listen

# Imports make some 10⁶ lasting objects, which Python would otherwise search for cycles again and again.
_OBJECTS_PER_COLLECTION = 100_000


def _dask_is_a_burden() -> bool:
    """Older xarray loads Dask wherever it is installed, only to ask whether an array is Dask's.

    Newer xarray doesn't, and would fail if Dask were hidden from it.
    """
    from importlib.util import find_spec

    if any(word.startswith(("--scheduler", "--rate")) for word in sys.argv) or not find_spec("dask"):
        return False
    from importlib.metadata import version

    return tuple(map(int, version("xarray").split(".")[:2])) <= (2026, 9)


def _spare_the_gpu() -> None:
    """JAX starts every device that it finds, which takes a GPU's time and some of its memory."""
    words = [part for word in sys.argv for part in word.split("=", 1)]
    if [value.lower() for flag, value in pairwise(words) if flag == "--device"][-1:] == ["cpu"]:
        os.environ["JAX_PLATFORMS"] = "cpu"


@contextmanager
def _ready_to_simulate() -> Iterator[None]:
    if sys.argv[1:2] not in (["run"], ["sweep"]) or {"--help", "-h", "--dry-run", "--preview"} & {*sys.argv}:
        yield
        return
    gc.disable()
    # Where it is installed, xarray would load it only to ask whether an array has units.
    sys.modules.setdefault("pint", None)  # type: ignore[arg-type]
    from cellca_jax.api import draughtsman

    draughtsman.hire()
    try:
        # To call a saved trace, JAX would load SciPy for linear algebra, of which a simulation has none.
        with suppress(ImportError):
            vars(import_module("jax._src.lax.linalg"))["initialize_lapack"] = lambda: None
        import_module("cellca_jax.api.running")
        gc.freeze()
        gc.enable()
        yield
    except SystemExit as end:
        if not end.code:  # All is on disk, and to take JAX apart would be a fiftieth of a short run.
            draughtsman.dismiss()
            with suppress(OSError):
                sys.stdout.flush()
                os._exit(0)
        raise
    finally:
        draughtsman.dismiss()


def _unraisable(failure: "sys.UnraisableHookArgs") -> None:
    """Python drops an interruption that falls into a callback, as during imports."""
    if isinstance(failure.exc_value, KeyboardInterrupt):
        leave_if_interrupted(failure.exc_value)
    sys.__unraisablehook__(failure)


def start() -> None:
    try:
        listen()
        sys.unraisablehook = _unraisable
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        if _dask_is_a_burden():
            sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
        _spare_the_gpu()
        from cellca_jax.cli import main

        with _ready_to_simulate():
            main()
    except (KeyboardInterrupt, Exception) as error:
        leave_if_interrupted(error)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()


if __name__ == "__main__":
    start()
