"""A parsed formula, and the one walk over it that every compiler shares."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

Value = TypeVar("Value")
_MOST_DEPTH, _MOST_PARTS = 200, 10_000


class Number(NamedTuple):
    value: float


class Name(NamedTuple):
    name: str


class Call(NamedTuple):
    """Of an operator or a function, by its key in `vocabulary.OPERATIONS`."""

    operation: str
    arguments: "tuple[Tree, ...]"


Tree = Number | Name | Call


def fold(
    tree: Tree, leaf: Callable[[Number | Name], Value], call: Callable[[str, list[Value]], Value]
) -> Value:
    """From the leaves upward."""
    if isinstance(tree, Call):
        return call(tree.operation, [fold(argument, leaf, call) for argument in tree.arguments])
    return leaf(tree)


def names_in(tree: Tree) -> Iterator[str]:
    if isinstance(tree, Call):
        for argument in tree.arguments:
            yield from names_in(argument)
    elif isinstance(tree, Name):
        yield tree.name


def is_within_limits(tree: Tree) -> bool:
    """Formulas that are put into each other may double with each, and are walked by recursion."""
    level, size = [tree], 0
    for _ in range(_MOST_DEPTH):
        level = [argument for one in level if isinstance(one, Call) for argument in one.arguments]
        if (size := size + len(level)) > _MOST_PARTS or not level:
            break
    return not level


def substituted(tree: Tree, replacement: Callable[[str], Tree]) -> Tree:
    return fold(
        tree,
        lambda leaf: replacement(leaf.name) if isinstance(leaf, Name) else leaf,
        lambda operation, arguments: Call(operation, tuple(arguments)),
    )
