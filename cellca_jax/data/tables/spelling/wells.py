"""The wells of a plate, as people and instruments write them."""

import re

_WELL = re.compile(r"(?:(?<![^\W_])|(?<=[Ww]ell))([A-Pa-p])[ -]?(\d\d?)(?!\d|[^\W\d_](?!\d))")
_BY_NUMBERS = re.compile(r"(?i)(?<![^\W_])r(\d\d?)c(\d\d?)(?!\d)")  # Harmony's r02c11.
_ROWS, _COLUMNS = "ABCDEFGHIJKLMNOP", 24


def well_at(row: str, column: str) -> str:
    """From a row's letter or number, and a column's number. It is empty if no plate has that place."""
    row, column = row.strip().upper(), column.strip()
    if re.fullmatch(r"[0-9]{1,2}", row):
        row = _ROWS[int(row) - 1 : int(row)] if int(row) else ""
    is_there = len(row) == 1 and row in _ROWS and re.fullmatch(r"[0-9]{1,2}", column)
    return f"{row}{int(column)}" if is_there and 0 < int(column) <= _COLUMNS else ""


def well_named(text: str) -> str:
    """B3 for "b03" or "Well B-3", and empty for any other text."""
    name = re.sub(r"(?i)^well[ _:-]*", "", text.strip())
    match = _WELL.fullmatch(name) or _BY_NUMBERS.fullmatch(name)
    return well_at(*match.groups()) if match else ""


def wells_in(name: str) -> list[str]:
    """All that a name may speak of. The capitals in "B3_d1" win over its day."""
    found = _BY_NUMBERS.findall(name) or _WELL.findall(name)
    found = [pair for pair in found if not pair[0].islower()] or found
    return list(dict.fromkeys(well for pair in found if (well := well_at(*pair))))


def in_plate_order(name: str) -> str:
    """A key by which A2 comes before A10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
