"""Telling titles, names and units from rows of data."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import accumulate, pairwise, zip_longest
from typing import NamedTuple

from cellca_jax.data.tables.files.sources import Grid
from cellca_jax.data.tables.spelling import numbers, vocabulary
from cellca_jax.data.tables.spelling.dates import is_date
from cellca_jax.data.tables.spelling.durations import duration
from cellca_jax.data.tables.spelling.headers import Header, header_of, scaled_unit
from cellca_jax.data.tables.spelling.roles import BY_WORD, ROLES, TELLING_ROLES
from cellca_jax.errors import InputError

Row = list[str]
NUMBER, VALUE, TEXT = "number", "value", "text"  # A value is a number with more, as in "12 h".
_SEARCHED_ROWS, _MOST_HEADER_ROWS = 100, 6
_ROW_NAMES = vocabulary.IDENTIFIER | vocabulary.GROUP | {"cell"}


class Heading(NamedTuple):
    headers: list[Header]
    kinds: list[str]  # What most cells of each column are.
    first_row: int
    titles: list[str]
    has_names: bool
    series_names: Row | None  # Of a WebPlotDigitizer export.


def kind_of(cell: str) -> str:
    text = numbers.clean(cell)
    if text.lower() in numbers.EMPTY or re.fullmatch(r"(?i)[-+]?inf(inity)?|#\S+[!?]", text):
        return ""
    if numbers.is_number(text):
        return NUMBER
    is_value = re.match(r"[-+]?\.?\d", text) or is_date(text) or duration(text) is not None
    return VALUE if is_value else TEXT


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_xy(row: Row) -> bool:
    """WebPlotDigitizer's second line."""
    text = "".join(row).replace(" ", "").lower()
    return bool(re.fullmatch("(xy)+", text)) and row[0].strip().lower() == "x"


def _is_unit_row(row: Row, names: Row) -> bool:
    # TrackMate repeats its names, and "Frame" is a unit only in brackets.
    pairs = zip_longest(row, names, fillvalue="")
    return any(scaled_unit(cell.strip("()[] ")) and cell.lower() != name.lower() for cell, name in pairs)


def _spanned(row: Row) -> Row:
    """A merged cell's text stands only in its first column."""
    starts = accumulate((index * bool(cell.strip()) for index, cell in enumerate(row)), max)
    return [row[start] for start in starts]


class _Finder:
    def __init__(self, grid: Grid, wanted: Collection[str]) -> None:
        self._grid, self._rows, self._wanted = grid, list(grid.head), {name.lower() for name in wanted}
        kinds = [list(map(kind_of, row)) for row in self._rows]
        bulk = [row for row in kinds if NUMBER in row or VALUE in row]
        self.kinds = [
            next((kind for kind, _ in Counter(column).most_common() if kind), "")
            for column in zip_longest(*bulk[::-1], fillvalue="")
        ]
        self._cell_kinds = kinds
        self._is_data = [
            NUMBER in row or (VALUE, VALUE) in zip(row, self.kinds, strict=False) for row in kinds
        ]
        data = [row for row, is_data in zip(self._rows, self._is_data, strict=True) if is_data]
        self._width = Counter(len(_filled(row)) for row in data).most_common(1)[0][0] if data else 10**6
        self._fields = Counter(map(len, data)).most_common(1)[0][0] if data else 0

    def _has_numbers_as_names(self, at: int) -> bool:
        """As in "0, 12 h, 24 h" or "Colony, 0, 1, 2"."""
        row, pairs = self._rows[at], list(zip(self._cell_kinds[at], self.kinds, strict=False))
        values = [numbers.roughly(cell) for cell in row if numbers.is_number(cell)]
        corner = header_of(row[0])
        is_timed = bool(ROLES["time"].fit(corner))
        if (
            not (is_timed or all(earlier < later for earlier, later in pairwise(values)))
            or len(self._rows) < at + 3
        ):
            return False
        later = [other for other in range(at + 1, len(self._rows)) if _filled(self._rows[other])]
        if not later or not self._is_data[later[0]]:
            return False
        below = [self._rows[other][0].strip() for other in later]
        is_corner = corner.has(_ROW_NAMES) or is_timed
        is_corner = (is_corner or (not row[0].strip() and all(below))) and not re.search(r"\d", row[0])
        is_named = (VALUE, NUMBER) in pairs or (TEXT, NUMBER) in pairs
        return is_named or (is_corner and len(values) > 1 and row[0].strip() not in below)

    def _merit(self, at: int) -> tuple[int, ...]:
        names = _filled(self._rows[at])
        headers = [header_of(name) for name in names]
        fit = max(role.fit(header) for header in headers for role in TELLING_ROLES.values())
        fit = max(fit, BY_WORD * any(header.time is not None for header in headers))
        is_comment = names[0].startswith("#") and (
            len(names) == 1 < self._width or len(names) > self._width + 3
        )
        is_comment |= len(names) == 1 and names[0].startswith("#") and len(names[0].split()) > 3
        count = 0 if is_comment else len(names)
        width = max(1, self._width - 1)
        is_wanted = any(name.lower() in self._wanted for name in names)
        is_plausible = fit > 0 and count >= min(2, self._width) and len(self._rows[at]) >= self._fields - 1
        return _is_xy(self._rows[at]), is_wanted, is_plausible, min(count, width), fit, count > width, -at

    def _names_row(self) -> int | None:
        """Below any titles, and above any units. None if numbers come first."""
        data = [at for at, is_data in enumerate(self._is_data) if is_data]
        end = min(data[-1] if data else len(self._rows), _SEARCHED_ROWS)
        candidates = [at for at in range(end) if _filled(self._rows[at]) and not self._is_data[at]]
        full = [at for at in data if len(_filled(self._rows[at])) >= self._width - 1]
        candidates += [at for at in full[:3] if self._has_numbers_as_names(at)][:1]
        best = max(candidates, key=self._merit, default=None)
        above = [at for at in full if best is not None and at < best and self._is_like_the_data(at)]
        if best is not None and len(above) > 2 and self._merit(best)[4] and self._width > 1:
            raise InputError(
                f"{self._grid.name} has rows of data above its header, which is in row {best + 1}. "
                "Keep one table per file, with its header on top."
            )
        # A line of text in the midst of numbers is a stray.
        return None if best is None or (len(above) > 10 and not self._merit(best)[4]) else best

    def _is_like_the_data(self, at: int) -> bool:
        pairs = list(zip(self._cell_kinds[at], self.kinds, strict=False))
        return len(self._rows[at]) == self._fields and all(mine == usual for mine, usual in pairs)

    def _mended(self, names: Row) -> Row:
        """Names as a script's comment line has them: after a #, and not always separated as the data are."""
        if not self._grid.separator:
            return names
        if self._grid.separator == " ":
            names = re.findall(
                r"\S+(?: [(\[][^)\]]*[)\]])*", " ".join(cell.replace(" ", "_") for cell in names)
            )
        line = re.sub(r"^\s*(?:#|%|//)\s*", "", self._grid.separator.join(names))
        is_comment = names[0].startswith(("#", "%", "//"))
        if (is_comment and self._grid.separator == " ") or (is_comment and len(names) < self._width):
            splits = (re.split(pattern, line) for pattern in (r"\s*[,;\t]\s*", r"\s+(?![(\[])"))
            names = next((split for split in splits if len(split) == self._width), names)
            names = names[1:] if names[0] == "#" and names[1:] else names
        return [re.sub(r"^\s*#\s*(?=[^\s#])", "", names[0]), *names[1:]]

    def _rows_below(self, at: int, names: Row) -> tuple[list[Row], int]:
        """Further header rows, with units in brackets, and the first row of data."""
        rows, first = [], at + 1
        while first < min(len(self._rows), at + _MOST_HEADER_ROWS) and not self._is_data[first]:
            row = self._rows[first]
            heads_numbers = any(
                mine and usual in (NUMBER, VALUE)
                for mine, usual in list(zip(self._cell_kinds[first], self.kinds, strict=False))[
                    len(names) > 1 :
                ]
            )
            if _is_unit_row(row, names):
                rows.append([f"({cell.strip('()[] ')})" if kind_of(cell) else "" for cell in row])
            elif heads_numbers and len(names) > 1 and re.search(r"\w", "".join(row)):
                rows.append(row)
            elif re.search(r"\w", "".join(row)) and not row[0].lstrip().startswith("#"):
                break
            first += 1
        return rows, first

    def _row_above(self, at: int, names: Row) -> Row | None:
        """One that spans several columns, as "Cells" does in CellProfiler."""
        row = self._rows[at - 1] if at else []
        if not _filled(row) or _is_xy(names) or row[0].startswith("#"):
            return None
        spanned = _spanned(row + [""] * (len(names) - len(row)))
        tells_apart = len(set(zip(spanned, names, strict=False))) > len(set(names)) and len(_filled(row)) > 1
        is_setting = len(_filled(row)) == 2 and bool(row[0].strip()) and bool(row[1].strip())
        lends_a_name = (
            not names[0].strip() and len(row) == len(names) and ROLES["time"].fit(header_of(row[0]))
        )
        return spanned if (tells_apart and not is_setting) or lends_a_name or not row[0].strip() else None

    def heading(self) -> Heading:
        at = self._names_row()
        if at is None:
            count = max(map(len, self._rows))
            headers = [Header(f"column {index + 1}", "", ()) for index in range(count)]
            return Heading(headers, self.kinds + [""] * count, 0, [], False, None)
        names = self._mended(self._rows[at])
        above, (below, first) = self._row_above(at, names), self._rows_below(at, names)
        sample = [row for row in self._rows[first:] if _filled(row)]
        if self._has_row_names(names, sample):
            names = ["", *names]
        self._check_width(names, sample)
        is_spanning = any(not cell.startswith("(") for row in below for cell in _filled(row))
        block = [*([above] if above else []), _spanned(names) if is_spanning else names, *below]
        columns = list(zip_longest(*block, fillvalue=""))[: max(map(len, [names, *below]))]
        columns = [
            column if self._heads_data(index) else column[bool(above) :]
            for index, column in enumerate(columns)
        ]
        titles = [" ".join(_filled(row)) for row in self._rows[: at - bool(above)] if _filled(row)]
        series = (self._rows[at - 1] if at else []) if _is_xy(names) else None
        headers = _headers([list(column) for column in columns], [names, *below])
        return Heading(headers, self.kinds + [""] * len(headers), first, titles, True, series)

    def _heads_data(self, index: int) -> bool:
        return index < len(self.kinds) and bool(self.kinds[index])

    def _has_row_names(self, names: Row, sample: list[Row]) -> bool:
        """R leaves them without a heading. A decimal comma would also give one field too many."""
        if not sample or not all(len(row) == len(names) + 1 and row[-1].strip() for row in sample):
            return False
        if self._grid.separator == "," and all(row[-1].isdecimal() for row in sample):
            return False
        labels = [row[0].strip() for row in sample]
        if self.kinds[:1] == [TEXT]:
            return len(set(labels)) == len(labels)
        # Under the name of a time, rising numbers are times, unless they just count the rows.
        rising = all(label.isdecimal() for label in labels) and labels[0] != "0"
        rising = rising and all(int(earlier) < int(later) for earlier, later in pairwise(labels))
        return rising and (int(labels[-1]) == len(labels) or not ROLES["time"].fit(header_of(names[0])))

    def _check_width(self, names: Row, sample: list[Row]) -> None:
        named = max((index + 1 for index, name in enumerate(names) if name.strip()), default=0)
        most = max(
            (len(_filled(row) if self._grid.separator == " " else row) for row in sample), default=named
        )
        if self._grid.separator and most < named and any(self._is_data):
            raise InputError(
                f"In {self._grid.name}, {named} names stand over {most} values, so the columns may be "
                "shifted. Mend the header, or export the file again."
            )


def _headers(columns: list[Row], rows: list[Row]) -> list[Header]:
    """A column goes by its plain name, unless it needs the other header rows to tell it from another."""
    naming = [row for row in rows if not all(cell.startswith("(") for cell in _filled(row))] or rows
    plain = max(naming, key=lambda row: len(set(_filled(row))))
    plain = [cell.strip() for cell in plain] + [""] * len(columns)
    uses, headers = Counter(plain), []
    for name, column in zip(plain, columns, strict=False):
        text = " ".join(dict.fromkeys(_filled(column)))
        headers.append(header_of(text, name if name and uses[name] == 1 else text))
    return headers


def heading_of(grid: Grid, wanted: Collection[str]) -> Heading:
    """`wanted` are names that the user gave, which the header must hold."""
    if not any(map(_filled, grid.head)):
        raise InputError(f"{grid.name} is empty. Check the path and the export.")
    heading = _Finder(grid, wanted).heading()
    if not any(map(_filled, grid.head[heading.first_row :])):
        raise InputError(f"{grid.name} has a header but no rows of numbers. Check the export.")
    return heading
