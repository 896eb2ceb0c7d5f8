"""A column's values in the model's units, with all that its header, its cells and a column of units say."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.data.quantities import OPEN_SHARE
from cellca_jax.data.reading_options import flag
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.durations import duration
from cellca_jax.data.tables.spelling.headers import (
    FRAMES,
    INCHES,
    PER_PIXEL,
    PIXELS,
    Header,
    scaled_unit,
    unit_named,
)
from cellca_jax.data.tables.spelling.roles import COUNTED_IN, ROLES, VALUE, Role
from cellca_jax.data.units import (
    MINUTES_PER_DAY,
    UM2_PER_MM2,
    conversion_factor,
    plainly,
    to_positive,
    unit_spelled,
)
from cellca_jax.errors import InputError

_EXAMPLE_UNITS = {"µm²": "um2", "d": "h", "cells/mm²": "1/mm2", "µm": "um", "µm/h": "um/h"}
_SCALE_OPTIONS = {"d": "frame_interval", "µm²": "pixel_size", "µm": "pixel_size", "cells/mm²": "pixel_size"}
_NUMBER = r"[-+−]?(?:\d|[.,]\d)(?:[\d.,]|[ '’\u00a0\u202f](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?"
_VALUE = re.compile(
    rf"\s*\(?(?P<value>{_NUMBER})\s*(?:(?P<first>[^\s±+\d]\S*?)\s*)??"
    rf"(?:(?:±|Â±|\+/?-)\s*(?P<error>{_NUMBER})\s*(?P<percent>%)?\)?\s*)?(?P<unit>(?:[^\d\s.,:±+(-]|10\^)[^±]*?)?\s*"
)


class Values(NamedTuple):
    """NaN where a cell is not understood. `error` is what followed ±."""

    value: Floats
    error: Floats | None = None


class _Conversion(NamedTuple):
    factor: float | None  # None if the user must say more.
    words: str


def counts_frames(header: Header) -> bool:
    return header.unit == FRAMES or (not header.unit and header.has(vocabulary.FRAME - {"timepoint", "tp"}))


def _conversion(table: Table, name: str, stated: str, role: Role) -> _Conversion:
    if not role.unit:
        if not role.allows_unit(stated):
            raise InputError(f"Column {name!r} is in {stated}, so it is no {role.noun}. Check the columns.")
        is_percent = stated == "%" and role not in (ROLES[OPEN_SHARE], ROLES[VALUE])
        return (
            _Conversion(0.01, "per cent")
            if is_percent
            else _Conversion(1.0, stated or ("as it stands" if role is ROLES[VALUE] else "a number"))
        )
    if stated == INCHES:
        raise InputError(
            f"Column {name!r} of {table.name} is in inches, so an image's dpi was taken for its scale. Set "
            "the scale, or remove it (in ImageJ, Analyze > Set Scale), and measure again."
        )
    scale, option, counted = 1.0, role.unit_option, COUNTED_IN.get(role.unit)
    if (given := table.options.text(option)) is not None:
        given, scale = scaled_unit(given) or (given, 1.0)
        known = conversion_factor(stated, role.unit)
        if known not in (None, conversion_factor(given, role.unit)) or not role.allows_unit(stated):
            raise InputError(
                f"Column {name!r} is in {stated}, not in {given}. Drop {flag(option)}, or mend the header."
            )
        if stated == counted != given and counted != FRAMES:
            raise InputError(
                f"Column {name!r} is in {stated}, not in {given}. Give --pixel-size in place of "
                f"{flag(option)}."
            )
        stated = given
    scaling = _SCALE_OPTIONS.get(role.unit, "")
    # A density with no unit is seldom per pixel.
    if stated == counted or (not stated and counted != PER_PIXEL):
        if (size := table.options.take(scaling)) is None:
            return _Conversion(None, stated or "no unit")
        if role.unit == "d":
            minutes = to_positive(size, "min", scaling)
            return _Conversion(scale * minutes / MINUTES_PER_DAY, f"frames of {minutes:g} min")
        side = np.float64(to_positive(size, "µm", scaling))
        with np.errstate(all="ignore"):
            per_unit = {"µm": side, "µm²": side**2, "cells/mm²": UM2_PER_MM2 / side**2}[role.unit]
        return _Conversion(float(scale * per_unit), f"{counted} of {side:g} µm")
    if (factor := conversion_factor(stated, role.unit)) is None:
        return _Conversion(None, f"the unit {stated!r}" if stated else "no unit")
    is_idle = scaling in table.options.given and counted != PER_PIXEL
    return _Conversion(factor * scale, stated + f", so {flag(scaling)} is not applied" * is_idle)


def conversion(table: Table, name: str, stated: str, role: str) -> tuple[float, str]:
    """The factor to the role's unit, and the words for it. Unless it is strict, an unknown unit stays."""
    wanted = ROLES[role]
    factor, words = _conversion(table, name, stated, wanted)
    if factor is not None:
        return factor, words
    if table.in_pixels is not None and stated in ("", PIXELS) and wanted.unit in ("µm", "µm²"):
        table.in_pixels.add(name)
        return 1.0, "in pixels"
    counted = COUNTED_IN.get(wanted.unit)
    is_scalable = stated == counted or (not stated and counted in (PIXELS, FRAMES))
    remedies = [flag(_SCALE_OPTIONS[wanted.unit])] if is_scalable else []
    remedies += [f"{flag(wanted.unit_option)} (as in {_EXAMPLE_UNITS[wanted.unit]})"] * (
        stated not in (PIXELS, PER_PIXEL)
    )
    remedy = " or ".join(remedies)
    message = f"Column {name!r} of {table.name} has {words}, which does not convert to {wanted.unit}. "
    message += f"Give {remedy}."
    if table.is_strict:
        raise InputError(message)
    table.unconverted.append(message)
    return 1.0, f"{words}; shown as it is, and a fit needs {remedy}"


def _unit_column(table: Table, index: int, role: Role) -> int | None:
    """One headed "Unit" or "Area unit", or one without a name that holds only units."""
    for other, header in enumerate(table.headers):
        subject = set(header.words) - {"unit", "units"}
        is_next = other == index + 1
        if not table.is_label(other) or not (header.has({"unit", "units"}) or (is_next and not header.words)):
            continue
        units = [unit_named(text) for text in table.texts(other).unique()[:50] if text.strip()]
        suits = any(unit and role.allows_unit(unit) for unit in units) and bool(role.unit)
        follows = is_next and (any(units) or (header.has({"unit", "units"}) and role.unit != "d"))
        if subject <= set(table.headers[index].words) and (suits or (follows and role.unit)):
            return other
    return None


def _with_title(table: Table, header: Header, role: str) -> Header:
    """A title may give the unit or the scale of all that stands below it."""
    title = table.title_for(role) if ROLES[role].unit not in ("", "d") else None
    # Under such a title, a name that says nothing of the quantity is just a name.
    is_of_a_well = (
        role not in ("time", "count")
        and not ROLES[role].named_by(header)
        and not ROLES[role].converts(header)
    )
    if is_of_a_well and table.metric:
        transforms = tuple(part for part in header.left_over if part in vocabulary.TRANSFORMS)
        return header._replace(unit=table.metric.unit, scale=table.metric.scale, left_over=transforms)
    if title is None:
        return header
    transforms = tuple(
        part for part in title.left_over if part in ("log", "ln", "sqrt", "normalized", "normalised")
    )
    header = header._replace(left_over=header.left_over + transforms)
    lends_unit = not header.unit and (ROLES[role].converts(title) or title.unit == PIXELS)
    if lends_unit or (title.scale != 1 and header.scale == 1 and title.unit in ("", header.unit)):
        table.notes.append(f"from the title {title.name!r}: its {'unit' if lends_unit else 'scale'}")
        return header._replace(
            unit=header.unit or title.unit, scale=title.scale if header.scale == 1 else header.scale
        )
    return header


class _Cells(NamedTuple):
    value: Floats
    error: Floats
    unit: "pd.Series[str]"  # Empty where the cell names none.


def _split(text: str) -> tuple[str, str, str, bool]:
    """A value, its error, its unit, and whether the error is in per cent. Empty if more is left."""
    match = _VALUE.fullmatch(text)
    if match is None or (match["first"] and match["first"] != (match["unit"] or match["first"])):
        return "", "", "", False
    return match["value"], match["error"] or "", match["unit"] or match["first"] or "", bool(match["percent"])


def _parts(texts: list[str]) -> pd.DataFrame:
    """A row of `_split` for each text. A unit that all of them end in is cut off in one go."""
    _, error, unit, _ = _split(texts[0]) if texts else ("", "", "", False)
    if unit and not error and texts[0].endswith(unit):
        values = [text.removesuffix(unit).rstrip() for text in texts if text.endswith(unit)]
        if len(values) == len(texts) and not re.search(r"[^-\d.,]", "".join(values)):
            return pd.DataFrame({"value": values, "error": "", "unit": unit, "percent": False}, dtype=object)
    return pd.DataFrame(list(map(_split, texts)), columns=["value", "error", "unit", "percent"], dtype=object)


def _cells(table: Table, index: int, header: Header, role: Role) -> _Cells:
    value = table.numbers(index).copy()
    error, unit = np.full(value.size, np.nan), np.full(value.size, "", object)
    rows = np.flatnonzero(np.isnan(value))
    codes, distinct = pd.factorize(table.texts(index).iloc[rows])
    parts = _parts(distinct.tolist())
    values, errors = table.parse(parts.value, index), table.parse(parts.error, index)
    errors = np.where(parts.percent, errors * values / 100, errors)
    kinds, spellings = pd.factorize(parts.unit)
    spelled = pd.DataFrame([_spelled(text, role) for text in spellings], columns=["unit", "scale"])
    units, scales = spelled.unit.to_numpy(object)[kinds], spelled.scale.to_numpy(float)[kinds]
    values, errors = values * scales, errors * scales
    if role.unit == "d":
        has_clocks = any(":" in text for text in distinct[:50])
        first = (
            header.clock or unit_named((has_clocks and table.options.text("time_unit")) or "") or header.unit
        )
        for place in np.flatnonzero(np.isnan(values)).tolist():
            text = distinct[place]
            # "Time (d)" over 12:00:00 does not make those days.
            is_told = header.clock == "d" or (text.count(":") == 1 and first in ("h", "min"))
            days = duration(text, first if is_told else "")
            values[place], units[place] = (np.nan, "") if days is None else (days, "d")
    value[rows], error[rows], unit[rows] = values[codes], errors[codes], units[codes]
    return _Cells(value, error, pd.Series(unit, dtype=object))


def _spelled(text: str, role: Role) -> tuple[str, float]:
    """What follows a number in a cell: a unit, a power of ten, or both. NaN if it is neither."""
    if not text or (text == "%" and not role.unit):
        return text, 1.0
    if power := re.fullmatch(r"[x*] ?10\^([-+]?\d\d?)", plainly(text)):
        return "", 10.0 ** int(power[1])
    if not role.unit and (unit := unit_spelled(text)) and unit.symbol == "cells":
        return "", 1.0
    return scaled_unit(text) or ("", np.nan)


def _factors(
    table: Table, index: int, header: Header, role: str, value: Floats, units: "pd.Series[str]"
) -> tuple[Floats, list[str]]:
    """Per row, by the unit of its cell, or else of a column of units, or else of the header."""
    wanted, name, origin = ROLES[role], table.column_name(index), ""
    if (column := _unit_column(table, index, wanted)) is not None:
        table.used.add(column)
        units, origin = (
            units.where(units != "", table.labels(column)),
            f", from the column {table.column_name(column)!r}",
        )
    # Zero is zero in any unit.
    found = units[np.isfinite(value) & ((value != 0) | (units == "").all())].unique()
    factors, words = np.ones(value.size), []
    for unit in found:
        if unit and not origin and (known := conversion_factor(unit, wanted.unit)):
            factor, said = known, "with units in its cells"
        else:
            in_header = FRAMES if wanted.unit == "d" and counts_frames(header) else header.unit
            stated, scale = scaled_unit(unit) or (unit or in_header, 1.0)
            # Values cannot be shown as they are beside others that are converted.
            with table.being_strict(table.is_strict or len(found) > 1):
                factor, said = conversion(table, name, stated, role)
            factor, said = factor * scale, said + origin
        factors[(units == unit).to_numpy()] = factor
        words.append(said)
    return factors, words


def read(table: Table, index: int, role: str, like: Header | None = None, noun: str = "") -> Values:
    """The column in the role's unit. A header that names no unit has that of the one it is `like`."""
    wanted, header, name = ROLES[role], table.headers[index], table.column_name(index)
    if like is not None and not (wanted.converts(header) or header.unit in (PIXELS, PER_PIXEL, INCHES)):
        scale = like.scale if header.scale == 1 else header.scale
        header = header._replace(unit=like.unit, scale=scale, left_over=header.left_over + like.left_over)
    header = _with_title(table, header, role)
    if left_over := wanted.left_over(header):
        raise InputError(
            f"Column {name!r} of {table.name} comes with {left_over[0]!r}, which would change what its "
            f"numbers mean. Export the plain {wanted.noun}, or mend the header."
        )
    table.used.add(index)
    value, error, units = _cells(table, index, header, wanted)
    if not np.isfinite(value).any():
        raise _no_numbers(table, index, wanted)
    factors, words = _factors(table, index, header, role, value, units)
    has_errors = bool(np.isfinite(error).any())
    words += [f"times {header.scale:g}"] * (header.scale != 1) + ["with errors after ±"] * has_errors
    table.notes.append(", ".join([f"{noun or role}: column {name!r}", *dict.fromkeys(words)]))
    factors *= header.scale
    return Values(_product(value, factors), _product(error, factors) if has_errors else None)


def _product(values: Floats, factors: Floats) -> Floats:
    """Rounded, so that 12 h and 720 min are one time, and 0.018 mm² are 18,000 µm²."""
    if (factors == 1).all():
        return values
    with np.errstate(all="ignore"):
        product = values * factors
        shift = 10.0 ** (12 - np.floor(np.log10(np.abs(product))))
        return np.where((shift >= 1) & (shift < 1e22), np.round(product * shift) / shift, product)


def _no_numbers(table: Table, index: int, role: Role) -> InputError:
    name, example = table.column_name(index), next((text for text in table.texts(index) if text.strip()), "")
    if role.unit == "d" and re.fullmatch(r"\s*\d+:\d\d\s*", example):
        return InputError(
            f"In column {name!r} of {table.name}, {example.strip()} may be hours or minutes. "
            "Give --time-unit h, or --time-unit min."
        )
    return InputError(
        f"Column {name!r} of {table.name} holds no {role.noun} that is understood"
        f"{f', but {example[:60]!r}' if example else ''}. Give plain numbers, or pick another with "
        f"{flag(role.option + '_column')}."
    )
