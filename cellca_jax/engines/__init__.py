"""How a step is computed."""

from cellca_jax.engines.protocol import Engine
from cellca_jax.errors import InputError, unknown_name

ENGINES = ("squares", "cells", "sequential")


def get_engine(name: str) -> Engine:
    """Engines are imported on demand, because JAX and Numba each take a while to load."""
    if name == "squares":
        from cellca_jax.engines.squares import SquaresEngine

        return SquaresEngine()
    if name == "cells":
        from cellca_jax.engines.cells import CellsEngine

        return CellsEngine()
    if name != "sequential":
        raise unknown_name("engine", name, ("auto", *ENGINES))
    try:
        from cellca_jax.engines.sequential import SequentialEngine
    except ImportError as error:
        raise InputError(
            "The sequential engine needs Numba. In the project's folder, run: pip install '.[reference]'"
        ) from error
    return SequentialEngine()
