"""Steering XLA's CPU compiler. Neither function changes a result.

XLA makes a kernel of every few operations, and starting one costs as much as a pass over 500 cells.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")

_within_one_kernel = ContextVar("within_one_kernel", default=False)


def _call(function: Callable[[], Tree], **attributes: str) -> Tree:
    """A call that XLA leaves as it is. The attributes go to the operation that made the first result."""
    leaves, tree = jax.tree.flatten(jax.jit(function)())
    leaves[0] = set_xla_metadata(leaves[0], inlineable="false", **attributes)
    result: Tree = jax.tree.unflatten(tree, leaves)
    return result


def keep(values: Tree) -> Tree:
    """Have `values` computed once. Fusion would compute them again for every use."""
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
    token = _within_one_kernel.set(True)
    try:
        return _call(function, xla_cpu_small_call="true")
    finally:
        _within_one_kernel.reset(token)
