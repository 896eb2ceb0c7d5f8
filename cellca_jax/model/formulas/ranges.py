"""What values a formula can take, by interval arithmetic. A range may be too wide, but never too narrow."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellca_jax.model.formulas.tree import Name, Number, Tree, fold
from cellca_jax.model.formulas.vocabulary import OPERATIONS


class Range(NamedTuple):
    """The ends are NaN if the value always is."""

    low: float
    high: float
    may_be_nan: bool = False

    def lies_within(self, other: "Range") -> bool:
        return not self.may_be_nan and other.low <= self.low and self.high <= other.high

    def misses(self, other: "Range") -> bool:
        """Whether no value can lie in the other."""
        return math.isnan(self.low) or (
            not self.may_be_nan and (self.high < other.low or other.high < self.low)
        )

    def __str__(self) -> str:
        low, high = (f"{end:.6g}".replace("nan", "NaN") for end in self[:2])
        return low if low == high else f"from {low} to {high}"


def _telling_values(span: Range) -> list[float]:
    """The ends, both zeros, and a number that is not whole, for a negative base has no such power."""
    if not span.low < span.high:
        return [span.low]
    fraction = min(max(min(max(span.low, -1e3), span.high) + 0.3, span.low), span.high)
    return [span.low, span.high, fraction, *([0.0, -0.0] if span.low <= 0 <= span.high else [])]


def _range_of_call(name: str, arguments: list[Range]) -> Range:
    operation = OPERATIONS[name]
    if not operation.is_monotonic and any(span.low < span.high for span in arguments):
        return Range(-math.inf, math.inf, True)
    # In single precision, which overflows where the JAX engines would.
    grid = np.meshgrid(*(np.array(_telling_values(span), np.float32) for span in arguments))
    with np.errstate(all="ignore"):
        values = np.asarray(operation.compute(np, *grid), np.float32)
    numbers = values[~np.isnan(values)]
    may_be_nan = numbers.size < values.size or any(span.may_be_nan for span in arguments)
    if not numbers.size:
        return Range(math.nan, math.nan, True)
    return Range(float(numbers.min()), float(numbers.max()), may_be_nan)


def range_of(tree: Tree, range_of_name: Callable[[str], Range]) -> Range:
    def leaf(found: Number | Name) -> Range:
        return Range(found.value, found.value) if isinstance(found, Number) else range_of_name(found.name)

    return fold(tree, leaf, _range_of_call)
