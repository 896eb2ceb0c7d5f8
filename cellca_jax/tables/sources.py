"""Text files, workbooks and DataFrames as one kind of thing: a grid of texts."""

import csv
import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.tables.numbers import is_number
from cellca_jax.tables.text import decode, read_bytes

MOST_BYTES = 1_000_000_000
_HEAD_ROWS = 400
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Grid(NamedTuple):
    name: str
    format: str
    head: list[list[str]]  # The first rows.
    body: Callable[[int, int, Sequence[int]], pd.DataFrame]  # (first row, width, columns) → texts.


def _split(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, _HEAD_ROWS))
    except csv.Error:
        return []


def _separator(text: str) -> str:
    """The one that gives most rows the same number of fields, with numbers among them."""

    def merit(separator: str) -> tuple[bool, float]:
        rows = [row for row in _split(text, separator) if any(row)]
        widths = Counter(len(row) for row in rows if any(map(is_number, row)))
        if not widths or (width := widths.most_common(1)[0][0]) == 1:
            return False, 0
        if separator in ", " and width <= 3:
            # A lone column of decimal commas looks like two, but has a header of one.
            titles = [row for row in rows if not any(map(is_number, row))]
            if titles and all(len(row) < width for row in titles):
                return False, 0
        return sum(widths.values()) > len(rows) / 3, sum(widths.values()) / len(rows)

    for separator in _SEPARATORS:
        if merit(separator)[0]:
            return separator
    # A single column. Its values may hold any separator but a tab.
    first = text.lstrip().split("\n", 1)[0]
    no_numbers = not any(is_number(line) for line in text.split("\n"))
    return next((separator for separator in "\t;," if no_numbers and separator in first), "\t")


def _check_widths(text: str, separator: str, first: int, width: int, name: str) -> None:
    """A row with too many fields has its values in the wrong columns."""
    for number, line in enumerate(text.split("\n")[first:], first + 1):
        if line.count(separator) >= width and any(
            map(is_number, (_split(line, separator) or [[]])[0][width:])
        ):
            raise InputError(
                f"Line {number} of {name} has more fields than the header's {width}. "
                "If the numbers have decimal commas, save the file with semicolons or tabs."
            )


def _text_grid(name: str, text: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?[;,\t]*\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    start = text[:2_000_000]
    separator = declared[1] if declared else _separator("\n".join(start.split("\n")[:_HEAD_ROWS]))

    def body(first: int, width: int, columns: Sequence[int]) -> pd.DataFrame:
        reader = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=True)
        list(islice(reader, first))
        _check_widths(text, separator, reader.line_num, width, name)
        # Our own header line fixes the width, whatever the first row has.
        rows = (
            separator.join(map(str, range(width)))
            + "\n"
            + "".join(text.split("\n", reader.line_num)[reader.line_num :])
        )
        try:
            frame = pd.read_csv(
                io.BytesIO(rows.encode()),
                sep=separator,
                usecols=list(columns),
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                index_col=False,
            )
        except ValueError as error:
            raise InputError(
                f"{name} is not a regular table; a quote may be left open. Export it again."
            ) from error
        return frame.rename(columns=int)

    head = _split(start, separator)
    several = any(len(row) > 1 for row in head)
    return Grid(
        name,
        f"text, separated by {_SEPARATORS.get(separator, separator)}" if several else "text, one column",
        head,
        body,
    )


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, a stored number can never be taken for thousands.
        return "" if value != value else str(int(value)) if value.is_integer() else f"{float(value):.16e}"
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def _memory_grid(
    name: str, format: str, head: list[list[Any]], column: Callable[[int, int], list[Any]]
) -> Grid:
    def body(first: int, width: int, columns: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame(
            {index: list(map(_as_text, column(first, index))) for index in columns}, dtype=object
        )

    return Grid(name, format, [list(map(_as_text, row)) for row in head], body)


def _sheet_grid(name: str, sheet: str, rows: list[list[Any]]) -> Grid:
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
        return {
            title: _sheet_grid(name, title, book.get_sheet_by_name(title).to_python()) for title in titles
        }
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is no workbook that can be opened. Save it again as .xlsx or .csv, without a password."
        ) from error


def grids(source: Any, sheet: str | None) -> dict[str, Grid]:
    """The tables of a source by sheet name. Only workbooks have several."""
    if isinstance(source, dict):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        head = [list(frame.columns.map(str)), *frame.head(_HEAD_ROWS).astype(object).to_numpy().tolist()]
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
    path = Path(source).expanduser()
    content = read_bytes(path, MOST_BYTES)
    if content.startswith(_WORKBOOK_MARKS):
        return _workbook_grids(path.name, content, sheet)
    return {"": _text_grid(path.name, decode(content, path))}
