"""The `cellca` process. What is tuned here would be rude to change in a program that imports us."""

import gc
import sys

# Imports make some 10⁶ lasting objects, which Python would otherwise search for cycles again and again.
_OBJECTS_PER_COLLECTION = 100_000


def start() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if not any(word.startswith(("--scheduler", "--rate")) for word in sys.argv):
        # xarray loads Dask wherever it is installed, only to ask whether an array is Dask's.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    from cellca_jax.cli import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
