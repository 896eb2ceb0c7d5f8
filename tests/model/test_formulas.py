"""The language: what is parsed, what is refused, and what a formula is worth in each compiler."""

import math
import re

import jax
import jax.numpy as jnp
import numba
import numpy as np
import pytest
from formulas import formulas
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import cellca_jax as ca
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.parser import MOST_CHARACTERS, MOST_NESTING, MOST_OPERATIONS, parse
from cellca_jax.model.formulas.ranges import Range, range_of
from cellca_jax.model.formulas.tree import Call, Name, Number
from cellca_jax.model.formulas.typesetting import latex
from cellca_jax.sequential.formulas import formula_of, inlined

NAMES = ["area", "fill", "k"]
PIECES = [
    *"()+-*/<>=,.^ 019e_\n[]'\"\\$%",
    "**",
    "area",
    "k",
    "exp",
    "min(",
    "1e999",
    "lambda",
    "²",
    "٣",
    "\0",
]


def value_of(text, **values):
    with np.errstate(all="ignore"):
        return evaluate(parse(text, NAMES), values.__getitem__, np)


@settings(max_examples=1500)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | formulas(NAMES, 4))
def test_any_text_gives_a_tree_or_one_line_that_points_into_it(text):
    try:
        assert isinstance(parse(text, NAMES), Number | Name | Call)
    except ca.FormulaError as error:
        assert len(str(error).splitlines()) == 1
        assert str(error).endswith((".", "?"))
        assert 0 <= error.position <= len(text)


@settings(max_examples=300)
@given(formulas(NAMES), st.floats(0.1, 5), st.floats(-3, 3))
def test_a_formula_means_what_it_means_in_python(text, area, k):
    values = {"area": area, "fill": 0.625, "k": k}
    functions = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "abs": abs, "min": min, "max": max}
    in_floats = re.sub(r"(?<![\w.-])(\d+)(?![\w.])", r"\1.0", text).replace("-17", "-17.0")
    try:
        expected = eval(in_floats, {"__builtins__": {}}, functions | values)  # The test's own text.
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    found = value_of(text, **values)
    assume(isinstance(expected, float | int) and abs(expected) < 1e100)
    # Python's complex powers may come back to the real numbers, through abs.
    assume(not (np.isnan(found) and "abs" in text and "**" in text))
    assert found == pytest.approx(float(expected), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2**2", -4),
        ("2**3**2", 512),
        ("2**-1", 0.5),
        ("(-2)**k", -8),
        ("(-2)**(k + 1)", 16),
        ("0**0 + 0**k", 1),
        ("1 − 2 × k", -5),
        ("1 + 1 <= 2", 1),
        ("1/0", math.inf),
        *((text, math.nan) for text in ("(-2)**0.5", "min(0/0, 1)", "min(1, 0/0)", "max(0, 0/0)", "0/0 > 1")),
    ],
)
def test_edges_of_arithmetic(text, expected):
    assert value_of(text, k=3.0) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "position", "message"),
    [
        ("fill^4", 4, r"\*\* for a power"),
        ("1 - aera/k", 4, "Did you mean 'area'"),
        ("exq(k)", 0, "Did you mean 'exp'"),
        ("ln(k)", 0, "is log"),
        ("k(1 - fill)", 0, r"k \* \("),
        ("2 area", 2, "operator is missing"),
        ("0,5 * k", 1, "decimal point"),
        ("exp(-k", 3, "never closed"),
        ("k)", 1, "never opened"),
        ("k *", 3, "value is missing"),
        ("", 0, "value is missing"),
        ("min(k)", 0, "2 or more"),
        ("exp(k, 2)", 0, "1 argument"),
        ("0 < k < 1", 6, "chained"),
        ("k == 1", 2, "Compare with"),
        ("k > 1 and k < 2", 6, "Multiply"),
        ("1e39", 0, "too large"),
        ("area.real", 4, "no such sign"),
        ("area[0]", 4, "round brackets"),
        ("__import__('os')", 0, "no such function"),
        ("(lambda: 1)()", 1, "unknown"),
    ],
)
def test_a_mistake_is_pointed_at(text, position, message):
    with pytest.raises(ca.FormulaError, match=message) as caught:
        parse(text, NAMES)
    assert caught.value.position == position
    assert repr(text) in str(caught.value)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: "1" + " " * (n - 1), MOST_CHARACTERS),
        (lambda n: "(" * n + "1" + ")" * n, MOST_NESTING),
        (lambda n: "-" * n + "1", MOST_NESTING),
        (lambda n: "1**" * n + "1", MOST_NESTING),
        (lambda n: "1*" * n + "1", MOST_OPERATIONS),
        (lambda n: "max(" + "1," * n + "1)", MOST_OPERATIONS),
    ],
)
def test_the_limits_are_those_stated(make, limit):
    assert value_of(make(limit)) == 1
    for count in (limit + 1, 10**6):
        with pytest.raises(ca.FormulaError, match=f"{limit:,}|{MOST_CHARACTERS:,}"):
            parse(make(count), NAMES)


@settings(max_examples=300)
@given(formulas(NAMES, 6), st.sampled_from([(0, 1), (-2, 3), (2, 4), (-5, -1), (3, 3)]))
def test_no_value_lies_outside_the_range_that_was_proved(text, ends):
    spans = {"area": Range(1e-3, 990), "fill": Range(0, 1), "k": Range(*ends)}
    proved, rng = range_of(parse(text, NAMES), spans.__getitem__), np.random.default_rng(0)
    points = {name: np.r_[low, high, rng.uniform(low, high, 200)] for name, (low, high, _) in spans.items()}
    values = np.ravel(value_of(text, **points))
    assert proved.may_be_nan or not np.isnan(values).any()
    if not proved.may_be_nan and max(map(abs, proved[:2])) < 1e6:
        slack = 1e-4 * (1 + max(map(abs, proved[:2])))
        assert proved.low - slack <= values.min() <= values.max() <= proved.high + slack


@settings(max_examples=15)
@given(formulas(NAMES, 6))
def test_any_formula_is_typeset(text):
    MathTextParser("path").parse("$" + re.sub(r"\\([lg]e) ", r"\\\1q ", latex(parse(text, NAMES))) + "$")


def test_typesetting_keeps_the_brackets_that_matter():
    def plain(text):
        return re.sub(r"\\left|\\right|\\mathrm|[{} ]", "", latex(parse(text, NAMES)))

    assert plain("(k) - (1 - k)*(-k)") == r"k-(1-k)\cdot(-k)"
    assert plain("(-k)**2 - (k - 1)") == "(-k)^2-(k-1)"


def assert_same_in_jax_and_numba(text):
    behaviour = behaviour_of(ca.Parameters(), ca.Model({"growth": text}, {"k": -1.5}))
    (tree,), names = behaviour.outline.of("growth"), ["area", "fill", *behaviour.outline.values]

    def reader_of(name):
        index = names.index(name)
        return inlined(lambda row: row[index])

    formula = formula_of(behaviour.outline, ["growth"], reader_of)
    area, fill = np.random.default_rng(0).uniform(0.05, [[3], [1]], (2, 64))

    @numba.njit(error_model="numpy")
    def in_numba(rows):
        return [formula(0, 0, row) for row in rows]

    with jax.enable_x64():
        in_jax = jax.jit(lambda **values: evaluate(tree, values.__getitem__, jnp))(
            area=area, fill=fill, k=-1.5
        )
    found = in_numba(np.c_[area, fill, behaviour.values().repeat(area.size, axis=0)])
    np.testing.assert_allclose(found, np.broadcast_to(in_jax, area.shape), rtol=1e-9, atol=1e-12)


@settings(max_examples=6)
@given(formulas(NAMES).filter(lambda text: len(text) > 15))
def test_jax_and_numba_agree_on_some_random_formulas(text):
    assert_same_in_jax_and_numba(text)


@pytest.mark.slow
@settings(max_examples=120)
@given(formulas(NAMES, 14))
def test_jax_and_numba_agree_on_many_random_formulas(text):
    assert_same_in_jax_and_numba(text)
