"""A column that fixes one of the model's values for its rows, as a dose does."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.doses import AMOUNT
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError

_MOLAR = "µM"


class Setting(NamedTuple):
    name: str
    values: Floats
    unit: str  # That of a constant is whatever the table has.
    meaning: str


def _amount(text: str, name: str, unit: str, place: str) -> tuple[float, str]:
    found = list(AMOUNT.finditer(text.strip()))
    if len(found) == 1 and not re.fullmatch(
        r"[1-9]\d*,\d{3}", number := found[0]["number"] or found[0]["bare"]
    ):
        return float(number.replace(",", ".")), (found[0]["unit"] or "").replace("μ", "µ")
    if not found and not unit and header_of(text).has(vocabulary.UNTREATED):
        return 0.0, ""
    raise InputError(
        f"{place} sets {name}, but {f'{text[:40]!r} is no number' if text.strip() else 'has an empty cell'}. "
        f"Write a number in each row, or give --setting {name}=none."
    )


def _setting(
    values: Floats, texts: "pd.Series[str]", stated: str, name: str, unit: str, place: str
) -> Setting:
    """Where `values` is NaN, the text is read. `stated` is the unit of plain numbers."""
    values, is_text = values.copy(), np.isnan(values)
    amounts = {text: _amount(text, name, unit, place) for text in texts[is_text].unique()}
    units = np.full(values.size, stated, object)
    values[is_text] = [amounts[text][0] for text in texts[is_text]]
    units[is_text] = [amounts[text][1] or stated for text in texts[is_text]]
    used = sorted(set(units[values != 0]))
    goal = unit or (used[0] if len(used) == 1 else _MOLAR * bool(used))
    for one in used:
        if (factor := 1 if one == goal or (unit and not one) else conversion_factor(one, goal)) is None:
            raise InputError(
                f"{place} gives {name} in {one or 'no unit'}, which does not convert to {goal}. "
                "Write all its values in one unit."
            )
        values[units == one] *= factor
    values = np.array([float(f"{value:.12g}") for value in values])
    levels = np.unique(values)
    shown = (
        ", ".join(f"{level:g}" for level in levels)
        if levels.size <= 10
        else f"{levels[0]:g} to {levels[-1]:g}"
    )
    return Setting(
        name, values, goal, f"{name} is set by {place[0].lower()}{place[1:]}, to {shown} {goal}".rstrip()
    )


def setting_of_column(table: Table, index: int, name: str, unit: str, keep: Mask) -> Setting:
    table.used.add(index)
    header, texts = table.headers[index], table.labels(index)
    stated = "" if header.name == name else header.unit
    values = table.parse(texts, index) * (1 if header.name == name else header.scale)
    return _setting(values[keep], texts[keep], stated, name, unit, f"The column {table.column_name(index)!r}")


def setting_of_labels(
    labels: "pd.Series[str]", name: str, unit: str, source: str, stated: str = ""
) -> Setting:
    return _setting(np.full(len(labels), np.nan), labels, stated, name, unit, f"The label {source}")
