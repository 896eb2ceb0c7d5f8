"""The value of a formula, in any kind of number."""

from collections.abc import Callable
from types import ModuleType

from cellca_jax.model.formulas.tree import Call, Name, Number, Tree, Value
from cellca_jax.model.formulas.vocabulary import OPERATIONS, Values

# Up to this exponent, a whole power is taken by multiplying, which is exact and quicker.
_MOST_FACTORS = 16


def compute(
    tree: Tree, leaf: Callable[[Number | Name], Value], call: Callable[[str, list[Value]], Value]
) -> Value:
    """As `tree.fold`, with whole powers as products."""
    if not isinstance(tree, Call):
        return leaf(tree)
    if tree.operation == "**" and tree.arguments[1] in [Number(n) for n in range(1, _MOST_FACTORS + 1)]:
        base, exponent = tree.arguments
        assert isinstance(exponent, Number)
        product = factor = compute(base, leaf, call)
        for _ in range(int(exponent.value) - 1):
            product = call("*", [product, factor])
        return product
    return call(tree.operation, [compute(argument, leaf, call) for argument in tree.arguments])


def evaluate(tree: Tree, value_of: Callable[[str], Values], xp: ModuleType) -> Values:
    """With NumPy or jax.numpy. Numbers become arrays, so that 1/0 is infinite and raises nothing."""

    def leaf(found: Number | Name) -> Values:
        return xp.asarray(found.value if isinstance(found, Number) else value_of(found.name)) * 1.0

    return compute(tree, leaf, lambda operation, arguments: OPERATIONS[operation].compute(xp, *arguments))
