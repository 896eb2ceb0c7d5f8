"""Numbers as spreadsheets write them: 1234.5, 1234,5, 1.234,5, 1,234.5 or 1 234,5."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.errors import InputError

Texts = NDArray[np.object_]

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_WITH_POINT = re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}")
_WITH_COMMA = re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_NUMBER = re.compile(r"[a-df-zA-DF-Zµ±:]")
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


def roughly(text: str) -> float:
    """A number's value, with a lone comma taken as the decimal mark."""
    text = clean(text)
    has_comma = bool(_WITH_COMMA.fullmatch(text)) and ("," in text or text.count(".") > 1)
    return float(text.replace(".", "").replace(",", ".") if has_comma else text.replace(",", ""))


def ungrouped(text: str, decimal: str | None) -> str:
    """A whole number without the marks between its thousands, and any other text as it is."""
    mark = {".": ",", ",": "."}.get(decimal or "", " ")
    is_whole = re.fullmatch(rf"[1-9]\d{{0,2}}(?:[ '’{mark}]\d{{3}})+", text)
    return re.sub(r"\D", "", text) if is_whole else text


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these texts prove. 1,5 proves a comma; 1,234 proves nothing."""
    marks = set()
    for text in map(clean, texts):
        point, comma = _WITH_POINT.fullmatch(text), _WITH_COMMA.fullmatch(text)
        if bool(point) != bool(comma):
            marks.add("." if point else ",")
    return marks


class Marks(NamedTuple):
    """What is known of a file's decimal mark."""

    given: str | None  # By the user.
    shown: str | None  # By its other numbers.
    likely: str | None  # By its separator.


def _decimal_mark(open_texts: list[str], column: list[str], known: Marks, name: str) -> tuple[str, bool]:
    """The mark, and whether it is a guess."""
    marks = marks_shown(column)
    if len(marks) == 1:
        return marks.pop(), False
    if known.shown and not marks:
        return known.shown, False
    # Image tools print three decimals throughout. Mixed with small whole numbers, they may be thousands.
    if (
        not marks
        and known.likely == "."
        and "." in open_texts[0]
        and not any(clean(text).isdecimal() and int(clean(text)) for text in column)
    ):
        return ".", True
    raise InputError(
        f"In column {name!r}, {open_texts[0]} may be about one or about a thousand. Give --decimal . "
        "or --decimal ,"
    )


def _at_once(texts: Texts, mark: str | None) -> Floats | None:
    """Most columns need no look at each cell."""
    if mark == "," and "." not in (joined := "\n".join(texts.tolist())) and joined.count("\n") < texts.size:
        texts, mark = np.array(joined.replace(",", ".").split("\n"), object), "."
    with suppress(ValueError):
        return texts.astype(float) if mark == "." else None
    return None


def _one_by_one(texts: Texts, name: str, marks: Marks, notes: list[str]) -> Floats:
    column, decimal = [clean(text) for text in texts.tolist()], marks.given
    if decimal is None and (open_texts := [text for text in column if _EITHER_WAY.fullmatch(text)]):
        decimal, is_guess = _decimal_mark(open_texts, column[:20_000], marks, name)
        guess = f"in {name!r}, {open_texts[0]} is read with a decimal point; --decimal , says otherwise"
        notes += [guess] * is_guess

    def number(text: str) -> float:
        if decimal != "," and _WITH_POINT.fullmatch(text):
            return float(text.replace(",", ""))
        if _WITH_COMMA.fullmatch(text):
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else np.nan

    return np.array([number(text) for text in column], float)


def parse(texts: Texts, name: str, marks: Marks, notes: list[str]) -> Floats:
    """NaN where there is no number."""
    mark = marks.given or marks.shown
    are_repeated = len(set(texts[:1000].tolist())) < 100
    if not are_repeated and (values := _at_once(texts, mark)) is not None:
        return values
    codes, distinct = pd.factorize(texts)
    rows = np.array([bool(text) and not _NO_NUMBER.search(text) for text in distinct.tolist()], bool)
    values, found = np.full(rows.size, np.nan), _at_once(distinct[rows], mark)
    values[rows] = _one_by_one(distinct[rows], name, marks, notes) if found is None else found
    return values[codes]
