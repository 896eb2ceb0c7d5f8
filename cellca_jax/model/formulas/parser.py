"""From text to a tree, by recursive descent. Precedence is Python's."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

from cellca_jax.errors import FormulaError, name_hint
from cellca_jax.model.formulas.tree import Call, Name, Number, Tree
from cellca_jax.model.formulas.vocabulary import COMPARISONS, FORMS, FUNCTIONS, NEGATION

MOST_CHARACTERS, MOST_NESTING, MOST_OPERATIONS = 1000, 30, 150
LARGEST_NUMBER = 1e38  # The JAX engines compute in single precision.
_QUOTED = 60  # Characters on each side of a mistake.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|//|&&|\|\||[<>=!]=|\S)"
)
_AS_TYPED = str.maketrans("−–×·⋅", "--***")
_AND, _OR = "Multiply the conditions, as in (x > 0) * (y > 0).", "Write max(x > 0, y > 0)."
_EQUAL = "Compare with <, <=, > or >=."
_HINTS = {
    "^": "Write ** for a power.",
    **dict.fromkeys(("=", "==", "!=", "≤", "≥"), _EQUAL),
    **dict.fromkeys(("and", "&", "&&", "if"), _AND),
    **dict.fromkeys(("or", "|", "||"), _OR),
    **dict.fromkeys("[]{}", "Use round brackets."),
    ",": "Write numbers with a decimal point.",
    "ln": "The natural logarithm is log.",
    "pow": "Write ** for a power.",
    "t": "Did you mean 'time'?",
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class Scope(NamedTuple):
    """The forms that may stand in a formula, each with the names that it takes, or None for any formula."""

    forms: Mapping[str, Collection[str] | None] = {}
    within_sums: Collection[str] = ()  # The names and forms that may stand only in sum and mean.
    axes: int = 2


class _Parser:
    def __init__(
        self, text: str, title: str, names: Collection[str], barred: Mapping[str, str], scope: Scope
    ) -> None:
        self._text, self._title, self._names, self._barred, self._scope = text, title, names, barred, scope
        if len(text) > MOST_CHARACTERS:
            raise FormulaError(
                f"{title} has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. Shorten it.",
                MOST_CHARACTERS,
            )
        found = _TOKEN.finditer(text.translate(_AS_TYPED))
        tokens = [_Token(str(match.lastgroup), match[0], match.start()) for match in found]
        self._ahead = [_Token("end", "", len(text)), *reversed(tokens)]
        self._nesting = self._operations = self._open_sums = 0

    def _fail(self, token: _Token, reason: str) -> NoReturn:
        start, end = max(0, token.position - _QUOTED), token.position + _QUOTED
        quoted = "…" * (start > 0) + self._text[start:end] + "…" * (end < len(self._text))
        place = f"character {token.position + 1}, {token.text[:30]!r}" if token.text else "its end"
        raise FormulaError(f"{self._title} = {quoted!r} has a mistake at {place}: {reason}", token.position)

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._ahead[-1]
        if token.text in _HINTS and (token.kind == "sign" or token.text in ("and", "or", "if")):
            self._fail(token, f"it cannot stand here. {_HINTS[token.text]}")
        if token.kind == "sign" and token.text not in ("+", "-", "*", "/", "**", "(", ")", *COMPARISONS):
            self._fail(token, "formulas have no such sign. Use + - * / ** < <= > >= and round brackets.")
        self._fail(token, wanted)

    def _take(self, *signs: str) -> _Token | None:
        return self._ahead.pop() if self._ahead[-1].text in signs else None

    def _call(self, token: _Token, *arguments: Tree, operation: str = "") -> Call:
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            self._fail(token, f"a formula may have {MOST_OPERATIONS} operations. Shorten it.")
        return Call(operation or token.text, arguments)

    @contextmanager
    def _nested(self, token: _Token) -> Iterator[None]:
        self._nesting += 1
        if self._nesting > MOST_NESTING:
            self._fail(token, f"a formula may be nested {MOST_NESTING} deep. Simplify it.")
        yield
        self._nesting -= 1

    def formula(self) -> Tree:
        tree = self._comparison()
        if closing := self._take(")"):
            self._fail(closing, "this bracket was never opened. Remove it, or add a '('.")
        if self._ahead[-1].kind != "end":
            self._unexpected("an operator is missing before it. Write * for a product, and no units.")
        return tree

    def _comparison(self) -> Tree:
        tree = self._sum()
        if sign := self._take(*COMPARISONS):
            tree = self._call(sign, tree, self._sum())
            if second := self._take(*COMPARISONS):
                self._fail(second, "comparisons cannot be chained. Multiply them, as in (0 < x) * (x < 9).")
        return tree

    def _sum(self) -> Tree:
        tree = self._product()
        while sign := self._take("+", "-"):
            tree = self._call(sign, tree, self._product())
        return tree

    def _product(self) -> Tree:
        tree = self._signed()
        while sign := self._take("*", "/"):
            tree = self._call(sign, tree, self._signed())
        return tree

    def _signed(self) -> Tree:
        if sign := self._take("+", "-"):
            with self._nested(sign):
                tree = self._signed()
            return tree if sign.text == "+" else self._call(sign, tree, operation=NEGATION)
        tree = self._operand()
        if sign := self._take("**"):
            with self._nested(sign):
                return self._call(sign, tree, self._signed())
        return tree

    def _operand(self) -> Tree:
        if opening := self._take("("):
            return self._bracketed(opening, is_list=False)[0]
        if self._ahead[-1].kind not in ("number", "name"):
            self._unexpected("a value is missing. Write a number, a name or a '(' there.")
        token = self._ahead.pop()
        if token.kind == "number":
            if float(token.text) > LARGEST_NUMBER:
                self._fail(token, f"the number is too large. Keep it below {LARGEST_NUMBER:g}.")
            return Number(float(token.text))
        if token.text in self._barred:
            self._fail(token, self._barred[token.text])
        if token.text in self._scope.within_sums and not self._open_sums:
            self._fail(token, "each cell has its own. Put it within sum(…) or mean(…).")
        if not (opening := self._take("(")):
            return self._name(token)
        return self._form(token, opening) if token.text in FORMS else self._function(token, opening)

    def _bracketed(self, opening: _Token, is_list: bool) -> list[Tree]:
        with self._nested(opening):
            trees = [self._comparison()]
            while is_list and self._take(","):
                trees.append(self._comparison())
        if self._ahead[-1].kind == "end":
            self._fail(opening, "this bracket is never closed. Add a ')'.")
        if not self._take(")"):
            self._unexpected("an operator or a ')' is missing before it. Write * for a product.")
        return trees

    def _form(self, token: _Token, opening: _Token) -> Tree:
        form, first, is_sum = FORMS[token.text], self._ahead[-1], token.text in ("sum", "mean")
        if token.text not in self._scope.forms:
            self._fail(token, f"only {form.home} can have it. Use it there.")
        takes = self._scope.forms[token.text]
        if takes is not None and (first.text not in takes or self._ahead[-2].text != ")"):
            self._fail(token, f"it takes one name, as in {form.usage}. {name_hint(first.text, takes)}")
        self._open_sums += is_sum
        arguments = self._bracketed(opening, is_list=True)
        self._open_sums -= is_sum
        if token.text == "along" and len(arguments) != (axes := self._scope.axes):
            usage = f"along({', '.join('abc'[:axes])})"
            self._fail(token, f"it is given {len(arguments)}. Write {usage}, with one for each axis.")
        if token.text != "along" and len(arguments) != 1:
            self._fail(token, f"it is given {len(arguments)}. Write {form.usage}.")
        return self._call(token, *arguments)

    def _function(self, token: _Token, opening: _Token) -> Tree:
        if token.text in self._names:
            self._fail(token, f"it is no function. For a product, write {token.text} * (…).")
        if token.text not in FUNCTIONS:
            self._fail(
                token, f"there is no such function. {_hint(token.text, [*FUNCTIONS, *self._scope.forms])}"
            )
        function, arguments = FUNCTIONS[token.text], self._bracketed(opening, is_list=True)
        count, further = function.arguments, arguments[function.arguments :]
        if len(arguments) < count or (further and not function.takes_more):
            wanted = f"{count}{' or more' * function.takes_more} argument{'s' * (count > 1)}"
            self._fail(token, f"it is given {len(arguments)}. Give it {wanted}.")
        tree = self._call(token, *arguments[:count])
        for argument in further:
            tree = self._call(token, tree, argument)
        return tree

    def _name(self, token: _Token) -> Name:
        if token.text in FUNCTIONS or (token.text in FORMS and token.text not in self._names):
            self._fail(token, f"it is a function. Write {token.text}(…).")
        if token.text not in self._names:
            declare = "A name of your own is declared in [constants], or by --constant."
            self._fail(token, f"this name is unknown. {_hint(token.text, self._names)} {declare}")
        return Name(token.text)


def _hint(name: str, known: Collection[str]) -> str:
    return _HINTS.get(name) or name_hint(name, known)


def parse(
    text: str,
    names: Collection[str],
    title: str = "The formula",
    barred: Mapping[str, str] = {},
    scope: Scope | None = None,
) -> Tree:
    """`barred` gives the reason why a name may not be used here. Any mistake raises a `FormulaError`."""
    return _Parser(text, title, names, barred, scope or Scope()).formula()
