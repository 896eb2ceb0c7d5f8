"""The engines by name. Each is imported on demand, because JAX and Numba take a while to load."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cellca_jax.core.window import Shape
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.runtime.protocol import Batch, Engine, Member

if TYPE_CHECKING:
    from cellca_jax.runtime.port import Port

ENGINES = ("squares", "cells", "sequential")


def get_engine(name: str) -> Engine:
    if name == "squares":
        from cellca_jax.runtime.squares import SquaresEngine

        return SquaresEngine()
    if name == "cells":
        from cellca_jax.runtime.cells import CellsEngine

        return CellsEngine()
    if name != "sequential":
        raise unknown_name("engine", name, ("auto", *ENGINES))
    try:
        from cellca_jax.runtime.sequential import SequentialEngine
    except ImportError as error:
        raise InputError(
            "The sequential engine needs Numba. In the project's folder, run: pip install '.[reference]'"
        ) from error
    return SequentialEngine()


def load(engine: Engine, members: Sequence[Member], shape: Shape, width: int, port: "Port | None") -> Batch:
    """Only the sequential engine has no port."""
    if port is None:
        from cellca_jax.runtime.sequential import SequentialBatch

        return SequentialBatch(members[0], shape)
    from cellca_jax.runtime.batch import JaxBatch
    from cellca_jax.runtime.jax_engine import JaxEngine

    assert isinstance(engine, JaxEngine)
    return JaxBatch(engine, members, shape, width, port)
