"""How fast a formula changes with one of its names, as a formula."""

from collections.abc import Callable, Iterable
from functools import reduce

from cellca_jax.model.formulas.tree import Call, Number, Tree, names_in
from cellca_jax.model.formulas.vocabulary import COMPARISONS, LOCAL_MEAN, NEGATION

ZERO: Tree = Number(0)
ONE: Tree = Number(1)


def _call(operation: str, *arguments: Tree) -> Call:
    return Call(operation, arguments)


def _plus(a: Tree, b: Tree) -> Tree:
    return b if a == ZERO else a if b == ZERO else _call("+", a, b)


def total(terms: Iterable[Tree]) -> Tree:
    return reduce(_plus, terms, ZERO)


def times(a: Tree, b: Tree) -> Tree:
    return ZERO if ZERO in (a, b) else b if a == ONE else a if b == ONE else _call("*", a, b)


def _less_one(tree: Tree) -> Tree:
    return Number(tree.value - 1) if isinstance(tree, Number) else _call("-", tree, ONE)


# By each of its arguments in turn.
_PARTIALS: dict[str, Callable[..., list[Tree]]] = {
    "+": lambda a, b: [ONE, ONE],
    "-": lambda a, b: [ONE, Number(-1)],
    NEGATION: lambda a: [Number(-1)],
    "*": lambda a, b: [b, a],
    "/": lambda a, b: [_call("/", ONE, b), _call(NEGATION, _call("/", _call("/", a, b), b))],
    "**": lambda a, b: [times(b, _call("**", a, _less_one(b))), times(_call("**", a, b), _call("log", a))],
    "exp": lambda a: [_call("exp", a)],
    "log": lambda a: [_call("/", ONE, a)],
    "sqrt": lambda a: [_call("/", Number(0.5), _call("sqrt", a))],
    "abs": lambda a: [_call("-", _call(">", a, ZERO), _call("<", a, ZERO))],
    "min": lambda a, b: [_call("<", a, b), _call(">=", a, b)],
    "max": lambda a, b: [_call(">", a, b), _call("<=", a, b)],
    LOCAL_MEAN: lambda total, cells, own: [ONE, ZERO, ZERO],  # The name of the total stands for the mean.
    **dict.fromkeys(COMPARISONS, lambda a, b: [ZERO, ZERO]),
}


def derivative(tree: Tree, name: str) -> Tree:
    """A jump counts for nothing. A function that is not listed above is taken to have the slope 1."""
    if name not in names_in(tree):
        return ZERO
    if not isinstance(tree, Call):
        return ONE
    partials = _PARTIALS.get(tree.operation, lambda *arguments: [ONE] * len(arguments))(*tree.arguments)
    return total(map(times, partials, (derivative(argument, name) for argument in tree.arguments)))
