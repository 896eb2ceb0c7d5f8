"""Telling titles, names and units from rows of numbers."""

import re
from collections import Counter

from cellca_jax.tables import numbers
from cellca_jax.tables.headers import ROLES, Header, unit_named

_SEARCHED_ROWS = 100


def is_data(row: list[str]) -> bool:
    return any(map(numbers.is_number, row))


def is_xy(row: list[str]) -> bool:
    """WebPlotDigitizer's second line."""
    return (
        bool(re.fullmatch("(xy)+", "".join(row).replace(" ", "").lower())) and row[0].strip().lower() == "x"
    )


def header_row(rows: list[list[str]]) -> int | None:
    """The row of names: below any titles, and above any units. None if numbers come first."""

    def merit(index: int) -> tuple[bool, int, int, bool, int]:
        names = [cell for cell in rows[index] if cell.strip()]
        fit = max((role.fit(Header.of(name)) for name in names for role in ROLES.values()), default=0)
        is_comment = (
            rows[index][0].lstrip().startswith("#") and len(names) == 1 and len(rows[index][0].split()) > 3
        )
        return (
            is_xy(rows[index]),
            0 if is_comment else min(len(names), width),
            fit,
            len(names) > width,
            -index,
        )

    widths = Counter(sum(bool(cell.strip()) for cell in row) for row in rows if is_data(row))
    width = max(1, widths.most_common(1)[0][0] - 1) if widths else 10**6
    candidates = [
        index for index, row in enumerate(rows[:_SEARCHED_ROWS]) if "".join(row).strip() and not is_data(row)
    ]
    last_data = max((index for index, row in enumerate(rows) if is_data(row)), default=len(rows))
    best = max((index for index in candidates if index < last_data), key=merit, default=None)
    # A line of text in the midst of numbers is a stray, not a header.
    return (
        None
        if best is None
        or (merit(best)[2] == 0 and not is_xy(rows[best]) and sum(map(is_data, rows[:best])) > 10)
        else best
    )


def is_subheader(row: list[str]) -> bool:
    return not any(
        re.match(r"[-+]?\d", cell.strip()) and not unit_named(cell) for cell in row
    ) and not is_data(row)
