"""Quantities as users write them: a bare number in the documented unit, or "2 mm/d"."""

import math
import numbers
import re
import unicodedata
from functools import cache
from typing import Any

from cellca_jax.errors import InputError

MINUTES_PER_DAY = 1440.0
HOURS_PER_DAY = 24.0
UM2_PER_MM2 = 1e6

_NUMBER_THEN_UNIT = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)", re.IGNORECASE
)
# pint evaluates arithmetic and drops commas ("1,3" is 13), so it only gets to see plain units.
_FACTOR = r"[^\W\d]+(?:\^-?\d)?"
_PLAIN_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR}){{0,3}}")


@cache
def _registry() -> Any:
    import pint  # Half a second to load, and most runs have only bare numbers.

    return pint.UnitRegistry()


def _spell_for_pint(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip().replace("−", "-").replace("·", "*")
    text = text.replace("μ", "u").replace("**", "^")
    text = re.sub(r"\bcells?\b", "count", text)
    text = re.sub(r"^per\s+", "1/", text)
    text = re.sub(r"\s+per\s+", "/", text)
    return re.sub(r"(?<=[a-zA-Z])(-?\d)", r"^\1", text)


def conversion_factor(source: str, target: str) -> float | None:
    """What turns numbers in `source` into `target`; None if it is no unit of that kind."""
    source, target = _spell_for_pint(source), _spell_for_pint(target)
    if source == target:
        return 1.0
    if not _PLAIN_UNIT.fullmatch(source):
        return None
    try:
        factor = _registry().Quantity("1 " + source.removeprefix("1")).to(target).magnitude
    except Exception:  # pint's parser raises many unrelated types.
        return None
    return float(f"{factor:.14g}")


def to_number(value: Any, unit: str, name: str) -> float:
    """`value` as a finite number in `unit` ("" for a pure number)."""
    remedy = f"Give a number in {unit}, or one with its unit." if unit else "Give a plain number."
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:D}".removesuffix("dimensionless")
    elif getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, str):
        match = _NUMBER_THEN_UNIT.fullmatch(value.strip().replace("−", "-"))
        if match is None:
            raise InputError(f"{name}={value!r} is not a number. {remedy}")
        if match[2].startswith(","):
            raise InputError(f"{name}={value!r} has a comma. Write one number, with a decimal point.")
        factor = conversion_factor(match[2], unit) if match[2] else 1.0
        if factor is None:
            raise InputError(f"{name}={value!r} has the wrong unit. {remedy}")
        number = float(match[1]) if factor == 1 else float(f"{float(match[1]) * factor:.13g}")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise InputError(f"{name}={value!r} is not a number. {remedy}")
    if not math.isfinite(number):
        raise InputError(f"{name}={value} is not a finite number. {remedy}")
    return number


def to_positive(value: Any, unit: str, name: str) -> float:
    """As `to_number`, for a quantity that must exceed zero."""
    number = to_number(value, unit, name)
    if number <= 0:
        raise InputError(f"{name}={value} is out of range. Give a value above 0.")
    return number


def to_count(value: Any, name: str, least: int = 1, most: int = 10**9) -> int:
    """`value` as a whole number within bounds."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    number = int(value) if exact else to_number(value, "", name)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"{name}={value} is out of range. Give a whole number from {least} to {most:,}.")
    return int(number)
