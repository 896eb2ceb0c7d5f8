"""Quantities as users write them: a bare number in the documented unit, or "2 mm/d"."""

import math
import numbers
import re
import sys
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from cellca_jax.errors import InputError

SECONDS_PER_DAY = 86_400
MINUTES_PER_DAY = 1440.0
HOURS_PER_DAY = 24.0
UM2_PER_MM2 = 1e6


class Unit(NamedTuple):
    """`size` is in µm, days and µM, to the powers `length`, `time` and `dose`."""

    symbol: str
    size: float
    length: int = 0
    time: int = 0
    dose: int = 0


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
    Unit("pM", 1e-6, dose=1): "picomolar",
    Unit("nM", 1e-3, dose=1): "nanomolar",
    Unit("µM", 1, dose=1): "micromolar",
    Unit("mM", 1e3, dose=1): "millimolar",
}
_BY_NAME = {
    name + plural: unit
    for unit, names in _UNITS.items()
    for name in (unit.symbol, *names.split())
    for plural in ("", "s" * (len(name) > 1 and name not in ("nm", "mm", "cm", "ms")))
}
# Only its case tells µM from µm. Squared, it is a mistyped area.
_MOLAR = re.compile(r"(?<![A-Za-z])([pnuµμm])M(?![A-Za-z]| ?(?:\^|\*\*)?-?[2²](?!\d))")
_PREFIXES = {"p": "pico", "n": "nano", "m": "milli"}
_SUPERSCRIPTS = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FACTOR = re.compile(
    r" ?(?P<over>/|per )? ?\*? ?(?P<square>sq(?:uare)?\.? ?)?(?P<name>[a-z]+)"
    r"(?: ?\^? ?(?P<power>-?[23]|-1)(?!\d)|(?P<squared> squared))?"
)
_NUMBER_THEN_UNIT = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))\s*(.*)", re.IGNORECASE
)


def plainly(text: str) -> str:
    """In lower case, with u for µ, ^ for powers, molar for M, and single spaces."""
    text = _SUPERSCRIPTS.sub(lambda raised: f"^{raised[0]}", text)
    text = _MOLAR.sub(lambda unit: _PREFIXES.get(unit[1], "micro") + "molar", text.replace("^⁻", "^-"))
    text = re.sub(r"(?<![^\W_])M([23])(?![^\W_])", r"M0\1", text)  # Wells, which are not m² and m³.
    text = unicodedata.normalize("NFKC", text).lower().replace("**", "^")
    return " ".join(text.translate(str.maketrans("μ−–·⋅×", "u--**x")).split())


@lru_cache(maxsize=4096)
def unit_spelled(text: str) -> Unit | None:
    """The unit that the whole text spells, as in "µm²", "mm per day" or "cells mm-2"."""
    text = re.sub(r"^1 ?(?=/|per )", "", plainly(text))
    size, powers, position = 1.0, [0, 0, 0], 0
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
        size *= unit.size**power
        powers = [total + own * power for total, own in zip(powers, unit[2:], strict=True)]
        (above if power > 0 else below).append(unit.symbol + {2: "²", 3: "³"}.get(abs(power), ""))
        if len(above + below) > 4:
            return None
    return Unit("/".join([" ".join(above) or "1", *below]), size, *powers) if text else None


def conversion_factor(source: str, target: str) -> float | None:
    """What turns numbers in `source` into `target`; None if it is no unit of that kind."""
    have, want = unit_spelled(source), unit_spelled(target)
    if have is None or want is None or have[2:] != want[2:]:
        return None
    return float(f"{have.size / want.size:.15g}")


def refuse_traced(value: object, name: str) -> None:
    """Taking the number out of one of JAX's tracers would make its gradient 0."""
    # JAX may not be loaded, or another thread may be halfway through that.
    if isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ())):
        raise InputError(
            f"{name} is being traced by JAX, but this function runs outside it, so jax.grad, jit and vmap "
            "cannot pass through. For gradients use ca.core.expected, or ca.solve_division for division "
            "alone. For jit and vmap, use ca.core.System."
        )


def shown(value: object) -> str:
    """Short enough for a message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a number of over 60 digits"
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:59] + "…"


def to_number(value: Any, unit: str, name: str) -> float:
    """`value` as a finite number in `unit` ("" for a pure number)."""
    remedy = f"Give a number in {unit}, or one with its unit." if unit else "Give a plain number."
    refuse_traced(getattr(value, "magnitude", value), name)
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:D}".removesuffix("dimensionless")
    elif getattr(value, "shape", None) == () and "key" not in str(getattr(value, "dtype", "")):
        value = value.item()
    if isinstance(value, str):
        match = _NUMBER_THEN_UNIT.fullmatch(value.strip().replace("−", "-"))
        if match is None:
            raise InputError(f"{name}={shown(value)} is not a number. {remedy}")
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
        raise InputError(f"{name}={shown(value)} is not a number. {remedy}")
    if not math.isfinite(number):
        raise InputError(
            f"{name}={value if isinstance(value, float) else shown(value)} is not a finite number. {remedy}"
        )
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
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 99:
        value = int(value)
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    number = int(value) if exact else to_number(value, "", name)
    if number != int(number) or not least <= number <= most:
        raise InputError(
            f"{name}={shown(number) if exact else value} is out of range. Give a whole number from {least} "
            f"to {most:,}."
        )
    return int(number)
