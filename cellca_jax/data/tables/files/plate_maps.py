"""A plate's layout: what is in each well. It is a list of wells, or grids of rows and columns."""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import PureWindowsPath
from typing import NamedTuple

import pandas as pd

from cellca_jax.data.tables.files.sources import Source, rows_of_labels
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.wells import well_at, well_named
from cellca_jax.errors import InputError

WELL, FILE = "Well", "File"
_UNNAMED = "Treatment"  # What a grid without a title is taken to show.
_NO_TITLE = re.compile(
    r"(?i)(?:rows?|wells?|<>|row ?[/\\] ?col(?:umn)?s?|(?:sheet|tabelle|feuil|hoja) ?\d*)?"
)
_NOTHING = {"-", "–", "—", "na", "n/a", "nan"}

Rows = list[list[str]]


class Plate(NamedTuple):
    """`labels` has a row for each well, or for each file, and `picked` are those that --where leaves."""

    name: str
    labels: pd.DataFrame
    picked: frozenset[str]


def _numbered_columns(row: list[str]) -> list[int]:
    """The places of a grid's heading: numbers that count up, after its corner."""
    start = next((index for index, cell in enumerate(row) if index and well_at("A", cell)), len(row))
    places = takewhile(
        lambda index: well_at("A", row[index]) and int(row[index]) - int(row[start]) == index - start,
        range(start, len(row)),
    )
    return list(places)


def _title(rows: Rows, at: int, corner: int, sheet: str) -> str:
    """In the grid's corner, alone in the line above it, or else the sheet's name."""
    above = [cell for cell in rows[at - 1] if cell] if at else []
    candidates = rows[at][corner], *above * (len(above) == 1 and len(above[0]) > 1), sheet
    return next((text.rstrip(":") for text in candidates if not _NO_TITLE.fullmatch(text)), "")


def _lettered(rows: Rows, corner: int) -> Rows:
    return list(takewhile(lambda row: row[corner].isalpha() and well_at(row[corner], "1"), filter(any, rows)))


def _grids(rows: Rows, sheet: str, name: str) -> Iterator[tuple[str, dict[str, str]]]:
    for at, heading in enumerate(rows[:-1]):
        if not (places := _numbered_columns(heading)):
            continue
        corner = places[0] - 1
        if well_at(heading[corner], "1") or any(heading[:corner]):
            continue
        lines = _lettered(rows[at + 1 :], corner)
        if not lines:
            continue
        if len({line[corner].upper() for line in lines}) < len(lines) or _numbered_columns(
            heading[places[-1] + 1 :]
        ):
            raise InputError(
                f"A grid in {name} has a row twice, or another grid beside it. Put the grids below each "
                "other."
            )
        cells = {well_at(line[corner], heading[index]): line[index] for line in lines for index in places}
        yield _title(rows, at, corner, sheet), cells


def _of_grids(sheets: dict[str, Rows], name: str) -> pd.DataFrame | None:
    found = [grid for sheet, rows in sheets.items() for grid in _grids(rows, sheet, name)]
    titles = [title or _UNNAMED for title, _ in found]
    if len(set(titles)) < len(titles):
        raise InputError(
            f"{name} has {len(titles)} grids, and their names do not tell them apart. Write into the corner "
            "of each what it shows, such as Cell or Treatment."
        )
    columns = {title: cells for title, (_, cells) in zip(titles, found, strict=True)}
    return pd.DataFrame(columns).rename_axis(WELL).reset_index() if found else None


def _keyed(table: pd.DataFrame) -> pd.DataFrame | None:
    """With the files or the wells as its first column."""
    keys = {header_of(name).key: name for name in table}
    for name in (keys[key] for key in ("file", "filename") if key in keys):
        files = table[name].map(lambda path: PureWindowsPath(path).name)
        return pd.concat([files.rename(FILE), table.drop(columns=name)], axis=1)
    wells: dict[tuple[str, ...], pd.Series[str]] = {(name,): table[name].map(well_named) for name in table}
    if "row" in keys and (column := keys.get("column", keys.get("col"))):
        wells[keys["row"], column] = pd.Series(map(well_at, table[keys["row"]], table[column]), table.index)
    wells = {names: some for names, some in wells.items() if (some != "").mean() > 0.5}
    if not wells:
        return None
    best = max(wells, key=lambda names: (header_of(names[0]).has({"well", "wells"}), wells[names].nunique()))
    same = [name for names, some in wells.items() if some.equals(wells[best]) for name in names]
    # A name that is no well stays, so that the refusal can show it.
    named = wells[best].where(wells[best] != "", table[best[0]])
    return pd.concat([named.rename(WELL), table.drop(columns=same)], axis=1)


def _of_list(rows: Rows, name: str) -> pd.DataFrame | None:
    rows = [row for row in rows if any(row) and not row[0].startswith("# ")]
    # Titles above the header fill one cell.
    rows = rows[next((at for at, row in enumerate(rows) if sum(map(bool, row)) > 1), len(rows)) :]
    if len(rows) < 2 or well_named(rows[0][0]):  # Without a header, its first well would be lost.
        return None
    table = pd.DataFrame([row for row in rows[1:] if row != rows[0]], columns=rows[0], dtype=object)
    table = table.loc[:, (table != "").any().to_numpy()]
    if list(table)[:1] == [""] and table.iloc[:, 0].str.isdecimal().all():
        table = table.iloc[:, 1:]  # The row numbers of R and pandas.
    if table.columns.duplicated().any() or (found := _keyed(table)) is None:
        return None
    if "" in found or found.columns.duplicated().any():
        raise InputError(
            f"A column of {name} has no name of its own. Head each, as in Well, Cell, Treatment."
        )
    keys = found.iloc[:, 0]
    for key in keys[(keys == "") | (keys.name == WELL) & (keys.map(well_named) == "")]:
        raise InputError(
            f"In {name}, a row has {repr(key[:40]) if key else 'nothing'} where the others have their "
            f"{str(keys.name).lower()}. Give each {str(keys.name).lower()} a row of its own, as in B3."
        )
    return found


def named_layout(source: Source) -> tuple[str, pd.DataFrame]:
    name, sheets = rows_of_labels(source)
    if (table := _of_grids(sheets, name)) is None:
        lists = [found for rows in sheets.values() if (found := _of_list(rows, name)) is not None]
        if len(lists) > 1:
            raise InputError(f"{name} has {len(lists)} sheets that list wells. Save the layout's on its own.")
        table = lists[0] if lists else pd.DataFrame()
    table = table.fillna("").map(lambda text: "" if text.lower() in _NOTHING else text)
    table = table[(table.iloc[:, 1:] != "").any(axis=1)].drop_duplicates()
    if table.empty:
        raise InputError(
            f"{name} is no layout of a plate. Give a list with named columns, as in Well, Cell, Treatment, "
            "or a grid with 1, 2, 3 above it and A, B, C beside it."
        )
    return name, table.reset_index(drop=True)


def read_layout(source: Source) -> pd.DataFrame:
    """A plate's layout as it is understood: a column `Well` or `File`, and one for each of their labels."""
    return named_layout(source)[1]
