"""Lengths of time as text: "12 h", "day 6", "1 days 12:00:00", "01d12h30m" or "36:00"."""

import re

from cellca_jax.data.units import SECONDS_PER_DAY, conversion_factor, plainly

CLOCK_UNITS = ("d", "h", "min", "s")
_NUMBER = r"\d+(?:\.\d+|,(?!\d{3}(?!\d))\d+|,\d{3}(?<=0,\d{3}))?"  # 1,440 may be a thousand.
_UNIT = r"(?:weeks?|wk|days?|d|hours?|hrs?|h|minutes?|mins?|seconds?|secs?|ms|s|m)(?![a-z])"
_COUNTED = rf"(?:day|hour|week|d)[ _]?{_NUMBER}"
_AMOUNT = rf"{_NUMBER}[ _]?{_UNIT}"
_PART = re.compile(
    rf"[ _,]*(?:(?P<word>day|hour|week|d)[ _]?(?P<count>{_NUMBER})"
    rf"|(?P<amount>{_NUMBER})[ _]?(?P<unit>{_UNIT}))"
)
_CLOCK = re.compile(r"(?:(\d+)[.-](?=\d+:\d+:))?(\d+(?::[0-5]?\d){1,3}(?:[.,]\d+)?) ?(h|min)?")
_ZERO = re.compile(r"(?:t ?=? ?)?0+(?:[.,]0+)?")
CELL_LINES = re.compile(r"(?<![a-z])t-?47d|(?<=mb.)435s")  # They spell 47 days and 435 seconds.
_IN_A_NAME = re.compile(
    rf"(?:(?<![a-z])t ?= ?|(?<![a-z])t(?=\d))?(?:(?<![\w)])-(?=\d))?"
    rf"(?:(?<![a-z]){_COUNTED}|(?<![\d.,^])(?!\d+[ _](?:day|hour|week)[ _]?\d){_AMOUNT})(?:[ _]?{_AMOUNT})*"
)


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _days(amount: float, unit: str) -> float:
    return amount * (conversion_factor(unit, "s") or 0) / SECONDS_PER_DAY


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(plainly(text).lstrip("+-")))


def _clock(text: str, first: str) -> float | None:
    """`first` is the unit of the first part, if that is known. 12:30 alone may be hours or minutes."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    parts = match[2].split(":")
    first = match[3] or first or {3: "h", 4: "d"}.get(len(parts), "")
    units = CLOCK_UNITS[CLOCK_UNITS.index(first) :] if first else ()
    if len(parts) > len(units):
        return None
    return int(match[1] or 0) + sum(map(_days, map(_float, parts), units))


def duration(text: str, first: str = "") -> float | None:
    """The days that the whole text spells. Zero needs no unit."""
    text = plainly(text)
    if _ZERO.fullmatch(text):
        return 0.0
    if re.fullmatch(r"p(?=.*\d)[\d.d]*(t[\d.hms]+)?", text):  # ISO 8601, as in P1DT12H.
        text = re.sub(r"(?<=\d)m", "min", text[1:].replace("t", ""))
    text = re.sub(r"^t ?=? ?(?=[-+\d])", "", text)
    sign, text = -1 if text.startswith("-") else 1, text.lstrip("+-")
    total, position, last = 0.0, 0, float("inf")
    while part := _PART.match(text, position):
        # Alone, m may be months.
        unit = part["word"] or ("min" if part["unit"] == "m" and position else part["unit"])
        if not 0 < _days(1, unit) < last:
            return None
        total += _days(_float(part["count"] or part["amount"]), unit)
        position, last = part.end(), _days(1, unit)
    if position == len(text):
        return sign * total if position else None
    clock = _clock(text[position:].lstrip(" ,+"), "h" if position else first)
    if clock is None or last < 1:
        return None
    # Python and pandas write minus twelve hours as "-1 day, 12:00:00".
    return sign * total + clock if position else sign * clock


def time_in_name(name: str) -> tuple[float | None, str]:
    """The one time that a column's or a file's name gives, and the name without it."""
    text = plainly(name)
    searched = CELL_LINES.sub(lambda line: "~" * len(line[0]), text)
    if (whole := duration(searched)) is not None:
        return whole, ""
    found = list(_IN_A_NAME.finditer(searched)) or list(re.finditer(r"(?<![a-z])t ?=? ?0+(?![\d.,])", text))
    if len(found) != 1:
        return None, text
    before, after = text[: found[0].start()], text[found[0].end() :]
    # 0-12 h is a range, 0_5h and 0p5h hide a decimal point, and 12h30 goes on.
    if (
        re.search(r"(?<![a-z\d])\d\d?(?: ?- ?| to |p|:|/)$|(?<![a-z\d])0_$", before)
        and found[0][0][0].isdigit()
    ):
        return None, text
    if re.match(r"\d|[:^]|-\d+(?!\w)", after) or (time := duration(found[0][0])) is None:
        return None, text
    return time, f"{before} {after}"


def may_be_no_time(name: str) -> bool:
    """D2 is also a well of a plate, and 2D a number of dimensions."""
    if re.search(r"(?<![\d.,])[23]D(?![a-z])", name):
        return True
    return bool(re.search(r"(?<![A-Za-z])D0?(?:[1-9]|1\d|2[0-4])(?![\d.,]?\d)", name)) and not re.search(
        _AMOUNT, plainly(name)
    )
