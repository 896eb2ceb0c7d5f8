"""The `cellca` process. What is tuned here would be rude to change in a program that imports us."""

import gc
import sys
from importlib.util import find_spec

# Imports make some 10⁶ lasting objects, which Python would otherwise search for cycles again and again.
_OBJECTS_PER_COLLECTION = 100_000


def _dask_is_a_burden() -> bool:
    """Older xarray loads Dask wherever it is installed, only to ask whether an array is Dask's.

    Newer xarray doesn't, and would fail if Dask were hidden from it.
    """
    if any(word.startswith(("--scheduler", "--rate")) for word in sys.argv) or not find_spec("dask"):
        return False
    from importlib.metadata import version

    return tuple(map(int, version("xarray").split(".")[:2])) <= (2026, 9)


def start() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if _dask_is_a_burden():
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    from cellca_jax.cli import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
