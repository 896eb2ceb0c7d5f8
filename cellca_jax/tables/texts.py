"""Quantities written as text, such as "12 h", "day 6", clock times and dates."""

import re
from typing import Any

import pandas as pd

from cellca_jax.model.units import conversion_factor
from cellca_jax.tables.headers import unit_named


def quantity_in(text: str, unit: str) -> float | None:
    """The value of a text such as "12 h", "t=0.5d" or "day 6" in `unit`; None if it has no such unit."""
    number = r"(\d+(?:[.,]\d+)?)"
    after = re.findall(rf"(?<![\d.,]){number}[ _]?([^\W\d_]+[2²]?)", text)
    before = [(value, word) for word, value in re.findall(rf"(?i)(?<![a-z])(day|d(?=\d))[ _]?{number}", text)]
    found = [
        float(value.replace(",", ".")) * factor
        for value, word in after + before
        if (named := unit_named(word)) and (factor := conversion_factor(named, unit))
    ]
    return found[0] if len(found) == 1 else None


def with_units_in_cells(column: "pd.Series[Any]", unit: str) -> "pd.Series[float] | None":
    """A column of texts such as "12 h", "0:30:00" or dates, in `unit`; None if it is not one."""
    codes, distinct = pd.factorize(column)
    values = pd.Series([quantity_in(text, unit) for text in distinct], dtype=float)
    if unit == "d" and values.isna().all():
        texts = pd.Series(distinct, dtype=object).str.strip()
        if texts.str.match(r"\d{4}-\d\d-\d\d").any():
            stamps = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
            values = (stamps - stamps.min()).dt.total_seconds() / 86400
        elif (clock := texts.str.contains(r"\d:\d\d:\d\d")).any():
            values = pd.to_timedelta(texts.where(clock), errors="coerce").dt.total_seconds() / 86400
    return pd.Series(values.to_numpy()[codes]) if values.notna().any() else None
