"""A rule's trees as machine code, by the walk and the vocabulary that JAX uses too."""

from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import TypeVar, cast

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from cellca_jax.model.formulas.evaluation import compute
from cellca_jax.model.formulas.tree import Name, Number
from cellca_jax.model.formulas.vocabulary import OPERATIONS
from cellca_jax.model.outline import Outline

Function = TypeVar("Function", bound=Callable[..., object])
# It takes the number of a formula, the cell's type, and the one argument that the readers of its names take.
Formula = Callable[[int, int, object], float]
Readers = Callable[[str], Callable[..., float]]


def inlined(function: Function) -> Function:
    """Only compiled functions may call it: entries from outside take long to compile, and are left out.

    Without reference counts on the arrays that are passed around, a loop runs as fast as C.
    """
    jit = cast(Callable[..., Callable[[Function], Function]], numba.njit)
    no_entries = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return jit(error_model="numpy", _nrt=False, forceinline=True, **no_entries)(function)


# NumPy for single numbers. Its own `where` would make an array.
_SCALARS = ModuleType("scalars")
vars(_SCALARS).update({name: value for name, value in vars(np).items() if not name.startswith("_")})
vars(_SCALARS)["where"] = inlined(lambda condition, if_so, if_not: if_so if condition else if_not)


@cache
def _compiled(operation: str) -> Callable[..., float]:
    of_scalars = inlined(OPERATIONS[operation].compute)
    return cast(Callable[..., float], inlined(lambda arguments: float(of_scalars(_SCALARS, *arguments))))


def _emit(
    outline: Outline,
    name: str,
    reader_of: Readers,
    context: BaseContext,
    builder: IRBuilder,
    signature: Signature,
    given: list[Value],
) -> Value:
    _, own_type, asked = given

    def apply(function: object, argument_types: tuple[types.Type, ...], arguments: list[Value]) -> Value:
        typed = context.typing_context.resolve_value_type(function)
        found = context.typing_context.resolve_function_type(typed, argument_types, {})
        return context.get_function(typed, found)(builder, arguments)

    @cache
    def read(name: str) -> Value:
        return apply(reader_of(name), signature.args[2:], [asked])

    def leaf(found: Number | Name) -> Value:
        return (
            context.get_constant(types.float64, found.value)
            if isinstance(found, Number)
            else read(found.name)
        )

    def call(operation: str, arguments: list[Value]) -> Value:
        packed = types.UniTuple(types.float64, len(arguments))
        return apply(_compiled(operation), (packed,), [context.make_tuple(builder, packed, arguments)])

    (first, _), *others = outline.cases(name)
    value = compute(first, leaf, call)
    for tree, followers in others:
        follows = builder.trunc(
            builder.lshr(own_type.type(followers), own_type), context.get_value_type(types.boolean)
        )
        value = builder.select(follows, compute(tree, leaf, call), value)
    return value


def formula_of(outline: Outline, names: Sequence[str], reader_of: Readers) -> Formula:
    """For use within compiled functions. One that the outline lacks gives 0."""

    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, given: list[Value]) -> Value:
        found = cgutils.alloca_once(builder, context.get_value_type(types.float64))
        builder.store(context.get_constant(types.float64, 0), found)
        for number, name in enumerate(names):
            if name in outline.named(name):
                with builder.if_then(builder.icmp_signed("==", given[0], given[0].type(number))):
                    builder.store(_emit(outline, name, reader_of, context, builder, signature, given), found)
        return builder.load(found)

    def typed(
        _: object, which: types.Type, own_type: types.Type, asked: types.Type
    ) -> tuple[Signature, Callable[..., Value]]:
        return types.float64(types.intp, types.intp, asked), emit

    return cast(Formula, intrinsic(typed))
