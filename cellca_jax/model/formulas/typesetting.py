"""A formula in LaTeX. It is set from the tree, so none of a user's text but checked names gets there."""

from typing import NamedTuple

from cellca_jax.model.formulas.tree import Name, Number, Tree, fold
from cellca_jax.model.formulas.vocabulary import NEGATION, OPERATIONS

_SUM, _PRODUCT, _POWER, _WHOLE = range(4)
# How tightly an operator holds together, and how tightly each of its arguments must, to need no brackets.
_BINDING = {
    "+": (_SUM, [_SUM, _SUM]),
    "-": (_SUM, [_SUM, _PRODUCT]),
    NEGATION: (_SUM, [_PRODUCT]),
    "*": (_PRODUCT, [_PRODUCT, _PRODUCT]),
    "/": (_POWER, [_SUM, _SUM]),
    "**": (_POWER, [_WHOLE, _SUM]),
}


class _Set(NamedTuple):
    latex: str
    binding: int


def _leaf(leaf: Number | Name) -> _Set:
    if isinstance(leaf, Name):
        return _Set(r"\mathrm{" + leaf.name.replace("_", r"\_") + "}", _WHOLE)
    digits, _, exponent = f"{leaf.value:.12g}".partition("e")
    return _Set(rf"{digits} \cdot 10^{{{int(exponent)}}}", _PRODUCT) if exponent else _Set(digits, _WHOLE)


def _call(operation: str, arguments: list[_Set]) -> _Set:
    if operation not in OPERATIONS:
        listed = ", ".join(part.latex for part in arguments)
        return _Set(rf"\mathrm{{{operation}}}\left({listed}\right)", _WHOLE)
    binding, needed = _BINDING.get(operation, (_WHOLE, [_SUM] * len(arguments)))
    parts = (
        part.latex if part.binding >= least else rf"\left({part.latex}\right)"
        for part, least in zip(arguments, needed, strict=True)
    )
    return _Set(OPERATIONS[operation].latex.format(*parts), binding)


def latex(tree: Tree) -> str:
    return fold(tree, _leaf, _call).latex
