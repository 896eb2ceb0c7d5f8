"""Quantities as users write them: a bare number in the documented unit, or "2 mm/d"."""

import math
import numbers
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from cellca_jax.errors import InputError

SECONDS_PER_DAY = 86_400
MINUTES_PER_DAY = 1440.0
HOURS_PER_DAY = 24.0
UM2_PER_MM2 = 1e6


class Unit(NamedTuple):
    """`size` is in µm and days, to the powers `length` and `time`."""

    symbol: str
    size: float
    length: int = 0
    time: int = 0


# All units that are known, with their other names. A general library also knows px as 1/96 inch, and a
# cycle as 2π.
_UNITS = {
    Unit("nm", 1e-3, length=1): "nanometer nanometre",
    Unit("µm", 1, length=1): "um micron micrometer micrometre",
    Unit("mm", 1e3, length=1): "millimeter millimetre",
    Unit("cm", 1e4, length=1): "centimeter centimetre",
    Unit("m", 1e6, length=1): "meter metre",
    Unit("ms", 1 / (1000 * SECONDS_PER_DAY), time=1): "msec millisecond",
    Unit("s", 1 / SECONDS_PER_DAY, time=1): "sec second",
    Unit("min", 1 / MINUTES_PER_DAY, time=1): "minute",
    Unit("h", 1 / HOURS_PER_DAY, time=1): "hr hour",
    Unit("d", 1, time=1): "day",
    Unit("week", 7, time=1): "wk",
    Unit("cells", 1): "cell count",
}
_BY_NAME = {
    name + plural: unit
    for unit, names in _UNITS.items()
    for name in (unit.symbol, *names.split())
    for plural in ("", "s" * (len(name) > 1 and name not in ("nm", "mm", "cm", "ms")))
}
_SUPERSCRIPTS = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FACTOR = re.compile(
    r" ?(?P<over>/|per )? ?\*? ?(?P<square>sq(?:uare)?\.? ?)?(?P<name>[a-z]+)"
    r"(?: ?\^? ?(?P<power>-?[23]|-1)(?!\d)|(?P<squared> squared))?"
)
_NUMBER_THEN_UNIT = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)", re.IGNORECASE
)


def plainly(text: str) -> str:
    """In lower case, with u for µ, ^ for powers, and single spaces."""
    text = _SUPERSCRIPTS.sub(lambda raised: f"^{raised[0]}", text)
    text = unicodedata.normalize("NFKC", text).lower().replace("**", "^")
    return " ".join(text.translate(str.maketrans("μ−–·⋅×", "u--**x")).split())


@lru_cache(maxsize=4096)
def unit_spelled(text: str) -> Unit | None:
    """The unit that the whole text spells, as in "µm²", "mm per day" or "cells mm-2"."""
    text = re.sub(r"^1 ?(?=/|per )", "", plainly(text))
    size, length, time, position = 1.0, 0, 0, 0
    above, below = list[str](), list[str]()
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None or factor["name"] not in _BY_NAME:
            return None
        unit, position = _BY_NAME[factor["name"]], factor.end()
        power = int(factor["power"] or 1) * (2 if factor["square"] or factor["squared"] else 1)
        power *= -1 if factor["over"] else 1
        if abs(power) > 1 and not unit.length:
            return None
        size, length, time = size * unit.size**power, length + unit.length * power, time + unit.time * power
        (above if power > 0 else below).append(unit.symbol + {2: "²", 3: "³"}.get(abs(power), ""))
        if len(above + below) > 4:
            return None
    return Unit("/".join([" ".join(above) or "1", *below]), size, length, time) if text else None


def conversion_factor(source: str, target: str) -> float | None:
    """What turns numbers in `source` into `target`; None if it is no unit of that kind."""
    have, want = unit_spelled(source), unit_spelled(target)
    if have is None or want is None or (have.length, have.time) != (want.length, want.time):
        return None
    return float(f"{have.size / want.size:.15g}")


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


def to_flag(value: object, name: str) -> bool:
    """`value` as true or false."""
    spelled = str(value).strip().lower()
    if spelled not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name}={value!r} is neither true nor false. Give one of them.")
    return spelled in ("true", "yes", "on", "1")


def to_count(value: Any, name: str, least: int = 1, most: int = 10**9) -> int:
    """`value` as a whole number within bounds."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    number = int(value) if exact else to_number(value, "", name)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"{name}={value} is out of range. Give a whole number from {least} to {most:,}.")
    return int(number)
