"""Text files, workbooks and DataFrames as one kind of thing: a grid of texts."""

import csv
import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cellca_jax.data.tables.files.text import decode, read_bytes
from cellca_jax.data.tables.spelling.headers import unit_named
from cellca_jax.data.tables.spelling.numbers import is_number
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.files.paths import user_path

MOST_BYTES = 1_000_000_000
_HEAD_ROWS, _START_CHARACTERS, _MOST_LABELS = 400, 2_000_000, 20_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_WITH_MORE = re.compile(r"\s*[-+]?\d[\d.,]*(?::\d| ?[±+(µμa-z])[^;\t|]*$")  # As in "12 h" or "4 ± 1".
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | dict[str, ArrayLike]


class Grid(NamedTuple):
    name: str
    format: str
    head: list[list[str]]  # The first rows.
    body: Callable[[int, int, Sequence[int]], pd.DataFrame]  # (first row, width, columns) → texts.
    separator: str = ""  # Of a text file.
    fields: Callable[[int], NDArray[np.int_]] | None = None  # How many each line has, from this row on.


def _split(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, _HEAD_ROWS))
    except csv.Error:
        return []


def _separator(text: str) -> str:
    """The one that gives most rows the same number of fields, with numbers among them."""

    def merit(separator: str) -> tuple[bool, float]:
        def holds_a_value(cell: str) -> bool:
            return is_number(cell) or (separator != " " and bool(_WITH_MORE.match(cell)))

        rows = [row for row in _split(text, separator) if any(row)]
        widths = Counter(len(row) for row in rows if any(map(holds_a_value, row)))
        if not widths or (width := widths.most_common(1)[0][0]) == 1:
            return False, 0
        if separator in ", " and width <= 3:
            # A lone column of decimal commas looks like two, but has a header of one.
            full = [row for row in rows if len(row) == width]
            titles = [row for row in rows if not any(map(is_number, row))]
            titles += full[:1] * (not all(map(is_number, full[0])) and all(map(is_number, full[-1])))
            names = [len(row[0].split()) - 1 if row[0].startswith("# ") else len(row) for row in titles]
            has_row_names = separator == " " and [row[0] for row in rows[1:3]] == ["1", "2"]
            if titles and max(names) + has_row_names < width:
                return False, 0
        return sum(widths.values()) > len(rows) / 3, sum(widths.values()) / len(rows)

    for separator in _SEPARATORS:
        if merit(separator)[0]:
            return separator
    # A single column. Its values may hold any separator but a tab.
    first = text.lstrip().split("\n", 1)[0]
    no_numbers = not any(is_number(line) for line in text.split("\n"))
    return next((separator for separator in "\t;," if no_numbers and separator in first), "\t")


class _Lines:
    """The rows of a text file below its header."""

    def __init__(self, name: str, text: str, separator: str) -> None:
        self._name, self._text, self._separator = name, text, separator
        self._below: dict[int, tuple[int, str, NDArray[np.int_]]] = {}

    def _from(self, first: int) -> tuple[int, str, NDArray[np.int_]]:
        """How many lines lie above, the text below, and the separators in each of its lines."""
        if first not in self._below:
            start = io.StringIO(self._text[:_START_CHARACTERS])
            reader = csv.reader(start, delimiter=self._separator, skipinitialspace=True)
            list(islice(reader, first))
            text = "".join(self._text.split("\n", reader.line_num)[reader.line_num :])
            if self._separator == " ":
                text = re.sub(r"(?m)^ +| +$", "", re.sub("  +", " ", text))
            counts = np.array([line.count(self._separator) for line in text.split("\n")])
            self._below[first] = reader.line_num, text, counts
        return self._below[first]

    def fields(self, first: int) -> NDArray[np.int_]:
        return self._from(first)[2] + 1

    def _check_widths(self, first: int, width: int) -> None:
        """A row with too many fields has its values in the wrong columns."""
        above, text, counts = self._from(first)
        suspects = np.flatnonzero(counts >= width)
        lines = text.split("\n") if suspects.size else []
        for index in suspects.tolist():
            line = lines[index].rstrip(self._separator)
            if line.count(self._separator) < width or line.startswith("#"):
                continue
            row = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
            if any(is_number(cell) or _WITH_MORE.match(cell) or unit_named(cell) for cell in row[width:]):
                raise InputError(
                    f"Line {above + index + 1} of {self._name} has more fields than the header's {width}. "
                    "Name every column. If the numbers have decimal commas, save with semicolons or tabs."
                )

    def body(self, first: int, width: int, columns: Sequence[int]) -> pd.DataFrame:
        # Our own header line fixes the width, whatever the first row has.
        rows = self._separator.join(map(str, range(width))) + "\n" + self._from(first)[1]
        try:
            self._check_widths(first, width)
            frame = pd.read_csv(
                io.BytesIO(rows.encode()),
                sep=self._separator,
                usecols=list(columns),
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                index_col=False,
            )
        except (pd.errors.ParserError, csv.Error) as error:
            raise InputError(
                f"{self._name} is not a regular table; a quote may be left open. Export it again."
            ) from error
        return frame.rename(columns=int)


def _separator_of_labels(text: str) -> str:
    """Labels have spaces, and need no numbers. A semicolon goes before a decimal comma."""
    lines = [line for line in text.split("\n") if line.strip()]
    shares = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS if mark != " "}
    return max(shares, key=shares.__getitem__)


def _text_grid(name: str, text: str, find_separator: Callable[[str], str]) -> Grid:
    if "```" in text[:100]:  # Pasted from a chat or a notebook.
        text = re.sub(r"(?m)^```\w*$", "", text)
    declared = re.match(r'"?sep=(.)"?[;,\t]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    start = text[:_START_CHARACTERS]
    separator = declared[1] if declared else find_separator("\n".join(start.split("\n")[:_HEAD_ROWS]))
    head, lines = _split(start, separator), _Lines(name, text, separator)
    several = any(len(row) > 1 for row in head)
    format = f"text, separated by {_SEPARATORS.get(separator, separator)}" if several else "text, one column"
    return Grid(name, format, head, lines.body, separator, lines.fields)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, a stored number can never be taken for thousands.
        return "" if value != value else str(int(value)) if value.is_integer() else f"{float(value):.16e}"
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _memory_grid(
    name: str, format: str, head: Sequence[Sequence[object]], column: Callable[[int, int], list[object]]
) -> Grid:
    def body(first: int, width: int, columns: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame(
            {index: list(map(_as_text, column(first, index))) for index in columns}, dtype=object
        )

    return Grid(name, format, [list(map(_as_text, row)) for row in head], body)


def _sheet_grid(name: str, sheet: str, rows: Sequence[Sequence[object]]) -> Grid:
    return _memory_grid(
        name,
        f"workbook, sheet {sheet!r}",
        rows[:_HEAD_ROWS],
        lambda first, index: [row[index] for row in rows[first:]],
    )


def _workbook_grids(name: str, content: bytes, sheet: str | None) -> dict[str, Grid]:
    import python_calamine

    try:
        if (
            content.startswith(b"PK")
            and sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MOST_BYTES
        ):
            raise InputError(
                f"{name} unpacks to over {MOST_BYTES / 1e6:,.0f} MB, the limit. "
                "Keep only the columns that are needed."
            )
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [title for title in book.sheet_names if sheet is None or title.lower() == str(sheet).lower()]
        if not titles:
            raise unknown_name("sheet", str(sheet), book.sheet_names)
        sheets = ((title, book.get_sheet_by_name(title, load_merged_cells=False)) for title in titles)
        return {title: _sheet_grid(name, title, found.to_python()) for title, found in sheets}
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is no workbook that can be opened. Save it again as .xlsx or .csv, without a password."
        ) from error


def grids(
    source: Source, sheet: str | None, find_separator: Callable[[str], str] = _separator
) -> dict[str, Grid]:
    """The tables of a source by sheet name. Only workbooks have several."""
    if isinstance(source, dict):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"The dict is no table: {error}. Give equally long columns.") from error
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
        head = [names, *frame.head(_HEAD_ROWS).astype(object).to_numpy().tolist()]
        return {
            "": _memory_grid(
                "the DataFrame",
                "DataFrame",
                head,
                lambda first, index: frame.iloc[max(0, first - 1) :, index].tolist(),
            )
        }
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is no table. Give a file's path or a DataFrame.")
    path = user_path(source)
    content = read_bytes(path, MOST_BYTES)
    if path.name.startswith(("~$", ".~lock.", "._")) and len(content) <= 4096:
        raise InputError(f"{path.name} is a note that a program keeps beside an open file. Give that file.")
    if content.startswith(_WORKBOOK_MARKS):
        return _workbook_grids(path.name, content, sheet)
    return {"": _text_grid(path.name, decode(content, path), find_separator)}


def _label(text: str) -> str:
    """A workbook's number loses the exponent that it was given."""
    text = " ".join(text.split()).removeprefix("'")
    return f"{float(text):.12g}" if re.fullmatch(r"-?\d\.\d{16}e[-+]\d\d|\d+\.0", text) else text


def rows_of_labels(source: Source) -> tuple[str, dict[str, list[list[str]]]]:
    """The name of a small table of texts, and by sheet its rows, which are equally long."""
    sheets, found = grids(source, None, _separator_of_labels), {}
    for title, grid in sheets.items():
        width, rows = max(map(len, grid.head), default=0), grid.head
        if len(rows) >= _HEAD_ROWS:
            rows = [*rows[:1], *grid.body(1, width, range(width)).to_numpy().tolist()]
        if len(rows) > _MOST_LABELS:
            raise InputError(
                f"{grid.name} has over {_MOST_LABELS:,} rows, so it is no layout. Give the layout."
            )
        found[title] = [[*map(_label, row), *[""] * (width - len(row))] for row in rows]
    return next((grid.name for grid in sheets.values()), "The workbook"), found
