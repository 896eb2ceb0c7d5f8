"""Steering XLA's CPU compiler. Nothing here changes a result.

XLA makes a kernel of every few operations, and starting one costs as much as a pass over 500 cells.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxpr_as_fun

Tree = TypeVar("Tree")

_within_one_kernel = ContextVar("within_one_kernel", default=False)


@contextmanager
def _within() -> Iterator[None]:
    token = _within_one_kernel.set(True)
    try:
        yield
    finally:
        _within_one_kernel.reset(token)


def _call(function: Callable[[], Tree], **attributes: str) -> Tree:
    """A call that XLA leaves as it is. The attributes go to the operation that made the first result."""
    leaves, tree = jax.tree.flatten(jax.jit(function)())
    leaves[0] = set_xla_metadata(leaves[0], inlineable="false", **attributes)
    result: Tree = jax.tree.unflatten(tree, leaves)
    return result


def keep(values: Tree) -> Tree:
    """Have `values` computed once. Fusion would compute them again for every use."""
    if not jax.tree.leaves(values):
        return values
    if _within_one_kernel.get():  # There, XLA cannot compile a barrier. A call hides as much.
        return _call(lambda: jax.tree.map(jnp.copy, values))
    return lax.optimization_barrier(values)


def in_one_kernel(function: Callable[[], Tree]) -> Tree:
    """Compile `function`, loops included, into one piece of machine code.

    It may hold no scatter and no constant of over 10 kB, and must need every array that it is given: XLA
    aborts otherwise. An index into an axis of length 1 is not needed, so it has to be a Python number.
    """
    if _within_one_kernel.get():
        return function()
    with _within():
        return _call(function, xla_cpu_small_call="true")


def in_lenient_kernel(function: Callable[[], Tree], may_ignore: Sequence[Array] = ()) -> Tree:
    """As `in_one_kernel`, for a function that may ignore arrays, as a formula like density**0 does.

    A further result depends on them all. Left out are those, but for `may_ignore`, that have the shape and
    the type of a result: they may be changed in place, and would then be copied.
    """
    if _within_one_kernel.get():
        return function()
    with _within():
        traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    results, tree = jax.tree.flatten(shapes)
    looks = {(result.shape, result.dtype) for result in results if result.ndim}
    given = [array for array in traced.consts if isinstance(array, Tracer) and array.size]
    read = [
        array
        for array in given
        if (array.shape, array.dtype) not in looks or any(array is one for one in may_ignore)
    ]

    def with_proof() -> tuple[list[Array], Array]:
        firsts = (jnp.asarray(array)[(0,) * array.ndim].astype(jnp.float32) for array in read)
        return jaxpr_as_fun(traced)(), sum(firsts, jnp.float32(0))

    (first, *others), proof = in_one_kernel(with_proof)
    result: Tree = jax.tree.unflatten(tree, [lax.optimization_barrier((first, proof))[0], *others])
    return result
