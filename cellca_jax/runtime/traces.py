"""Traced programs on disk. JAX's own cache spares only the compiling, and tracing a step takes seconds."""

import contextlib
import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import jax
from jax import export

from cellca_jax.core.layouts.cells.state import CellList, Sleep
from cellca_jax.core.layouts.squares.state import SquareSlots
from cellca_jax.core.step import Moment
from cellca_jax.errors import CellcaError
from cellca_jax.files.atomic import atomic
from cellca_jax.runtime.tally import Tally

_CHECKSUM_BYTES = 32
_PACKAGE = Path(__file__).parents[1]

# What programs on disk can return.
for _kind in (Moment, CellList, Sleep, SquareSlots, Tally):
    export.register_namedtuple_serialization(_kind, serialized_name=f"{_kind.__module__}.{_kind.__name__}")


@cache
def _fingerprint() -> bytes:
    """Of the whole package, so that it holds all that a trace can depend on, wherever that moves."""
    sources = sorted(_PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"".join([jax.__version__.encode(), *map(Path.read_bytes, sources)])).digest()


def _read(path: Path) -> export.Exported | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_CHECKSUM_BYTES:]).digest() == content[:_CHECKSUM_BYTES]:
            return export.deserialize(bytearray(content[_CHECKSUM_BYTES:]))
    return None


def traced_once(
    function: Callable[..., object], example: Sequence[object], name: str, platform: str, folder: Path
) -> Callable[..., object]:
    """`function`, from the trace that `folder` holds under this name, or now comes to hold."""
    leaves, tree = jax.tree.flatten(example)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in map(jax.typeof, leaves)]
    path = (
        folder / f"{hashlib.sha256(_fingerprint() + f'{name}{platform}{shapes}'.encode()).hexdigest()}-trace"
    )
    trace = _read(path)
    if trace is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
        trace = export.export(flat, platforms=[platform])(*shapes)
        content = bytes(trace.serialize())
        with contextlib.suppress(OSError, CellcaError), atomic(path) as draft:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
    return lambda *arguments: trace.call(*jax.tree.leaves(arguments))
