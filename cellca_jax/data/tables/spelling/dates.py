"""Dates, with or without a time of day."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
from dateutil import parser

from cellca_jax.arrays import Floats

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(?:\d{4}|\d\d)(?!\d)")
_PLAIN = re.compile(
    rf"\d{{4}}([./-])\d\d?\1\d\d?|(?:[a-z]+,? )?(?:\d\d?[ .-]+{_MONTH}|{_MONTH} \d\d?)[ ,-]+\d\d",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d\d?(?::\d\d){1,2} ?[ap]\.?m\.?", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)


def is_date(text: str) -> bool:
    return bool(_PLAIN.match(text.strip()) or _DAY_AND_MONTH.match(text.strip()))


def is_time_of_day(text: str) -> bool:
    """With AM or PM, so that it cannot be a duration."""
    return bool(_TIME_OF_DAY.fullmatch(" ".join(text.split())))


def possible_orders(texts: Sequence[str]) -> list[str]:
    """3/1/2024 allows both. With dots the day always comes first."""
    found = [match for text in texts if (match := _DAY_AND_MONTH.match(text.strip()))]
    orders = ["dmy"] * all(int(match[3]) <= 12 for match in found)
    return orders + ["mdy"] * (bool(found) and all(int(m[1]) <= 12 and m[2] != "." for m in found))


def _parsed(text: str, order: str) -> float:
    if not is_date(text) and not is_time_of_day(text):
        return np.nan
    try:
        # The parser would apply `dayfirst` to 2024/03/01 too.
        day_first = order == "dmy" and bool(_DAY_AND_MONTH.match(text))
        moment = parser.parse(" ".join(text.split()), default=_EPOCH, dayfirst=day_first, ignoretz=True)
    except (ValueError, OverflowError):
        return np.nan
    return (moment - _EPOCH).total_seconds()


def seconds_of(texts: Sequence[str], order: str) -> Floats:
    """Since 1970, or for a time of day since midnight. NaN for what is no date."""
    stripped = pd.Series(texts, dtype=object).str.strip()
    stamps = pd.to_datetime(
        stripped.where(stripped.str.match(_ISO.pattern)), errors="coerce", format="ISO8601", utc=True
    )
    seconds = (stamps - pd.Timestamp(_EPOCH, tz="UTC")).dt.total_seconds().to_numpy(copy=True)
    others = np.isnan(seconds)
    seconds[others] = [_parsed(text, order) for text in stripped[others]]
    return np.asarray(seconds)
