"""Numbers as spreadsheets write them: 1234.5, 1234,5, 1.234,5, 1,234.5 or 1 234,5."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.errors import InputError

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_WITH_POINT = re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}")
_WITH_COMMA = re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_LOOKALIKES = str.maketrans("\u00a0\u202f\u2009−–－＋．，", "   ---+.,")
EMPTY = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "—", "?", "."})


def clean(text: str) -> str:
    """Without padding, spreadsheet quoting, and spaces or apostrophes between thousands."""
    text = (text if text.isascii() else text.translate(_LOOKALIKES)).strip().strip("=\"'").strip()
    return _GROUPING.sub("", text) if " " in text or "'" in text or "’" in text else text


def is_number(text: str) -> bool:
    text = clean(text)
    return bool(_WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these texts prove. 1,5 proves a comma; 1,234 proves nothing."""
    marks = set()
    for text in map(clean, texts):
        point, comma = _WITH_POINT.fullmatch(text), _WITH_COMMA.fullmatch(text)
        if bool(point) != bool(comma):
            marks.add("." if point else ",")
    return marks


def _decimal_mark(open_texts: list[str], column: list[str], hint: str | None, name: str) -> str:
    marks = marks_shown(column)
    if len(marks) == 1:
        return marks.pop()
    if hint and not marks:
        return hint
    # Image tools print three decimals throughout. Mixed with small whole numbers, they may be thousands.
    if (
        not marks
        and "." in open_texts[0]
        and not any(clean(text).isdecimal() and int(clean(text)) for text in column)
    ):
        return "."
    raise InputError(
        f"In column {name!r}, {open_texts[0]} may be about one or about a thousand. Give --decimal . "
        "or --decimal ,"
    )


def parse(texts: "pd.Series[Any]", name: str, decimal: str | None, hint: str | None) -> "pd.Series[float]":
    """NaN where there is no number. `decimal` is the user's word, and `hint` what the file shows."""
    if (decimal or hint) == ".":
        try:
            return texts.replace("", "nan").astype(float)
        except ValueError:
            pass
    codes, distinct = pd.factorize(texts)
    column = [clean(text) for text in distinct.tolist()]
    if decimal is None and (open_texts := [text for text in column if _EITHER_WAY.fullmatch(text)]):
        decimal = _decimal_mark(open_texts, column[:20_000], hint, name)

    def number(text: str) -> float:
        if decimal != "," and _WITH_POINT.fullmatch(text):
            return float(text.replace(",", ""))
        if _WITH_COMMA.fullmatch(text):
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else np.nan

    return pd.Series(np.array([number(text) for text in column], float)[codes], texts.index)
