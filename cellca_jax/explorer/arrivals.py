"""Which of the files that arrive belong together, as the wells of a plate do, and which is their layout."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import cellca_jax as ca
from cellca_jax.explorer.measured import LoadedTable, first_line
from cellca_jax.explorer.uploads import Upload

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_WELL = re.compile(r"(?:(?<![^\W_])|(?<=[Ww]ell))[A-Pa-p]\d\d?(?!\d)|r\d\dc\d\d")
_MOST_BYTES_OF_A_LAYOUT = 2_000_000


class Arrival(NamedTuple):
    tables: list[LoadedTable]  # The new and the changed ones, which are yet to be read.
    layout: Upload | None
    passed_over: list[str]
    joined: list[str]  # The tables that are now part of the new ones.


def _is_layout(path: Path) -> bool:
    """A table of measurements may have a row for each well, too."""
    try:
        if (
            path.stat().st_size > _MOST_BYTES_OF_A_LAYOUT
            or ca.read_layout(path).iloc[:, 0].duplicated().any()
        ):
            return False
    except ca.InputError:
        return False
    try:
        return bool(re.search(r"(?i)layout|plate.?map", path.name)) or ca.inspect(path).kinds == ("sizes",)
    except ca.InputError:
        return True


def _are_alike(first: Path, second: Path) -> bool:
    """By their names without wells and numbers, or by their headers."""
    names = [re.sub(r"(?i)(?<![a-z])[a-p]?\d+|\d+", "#", path.name) for path in (first, second)]
    return names[0] == names[1] or first_line(first) == first_line(second) != ""


def may_have_wells(table: LoadedTable) -> bool:
    header = first_line(table.source.files[0])
    return (
        table.is_of_several
        or not header
        or bool(_WELL.search(f"{table.name} {header}"))
        or "well" in header.lower()
    )


def _joined(table: LoadedTable, uploads: Sequence[Upload], taken: Sequence[str]) -> LoadedTable:
    names = (f"plate{f'-{number}' * (number > 1)}" for number in count(1))
    name = table.name if table.source.path.is_dir() else next(name for name in names if name not in taken)
    files = [*table.source.files, *(upload.path for upload in uploads)]
    return replace(table, source=Upload.folder_of(name, files))


def _sets(uploads: Sequence[Upload]) -> list[list[Upload]]:
    sets: list[list[Upload]] = []
    for upload in uploads:
        if alike := next((some for some in sets if _are_alike(some[0].path, upload.path)), None):
            alike.append(upload)
        else:
            sets.append([upload])
    return sets


def sorted_out(uploads: Sequence[Upload], tables: Mapping[str, LoadedTable]) -> Arrival:
    """Files that are alike and come together make one table. Later ones join it, or join a lone well."""
    names = [one.path.name for one in uploads]
    plates = [
        one
        for one in tables.values()
        if one.is_of_several or (_WELL.search(one.name) and one.name not in names)
    ]
    strays = [one for one in uploads if (uploads[1:] or plates) and one.path.suffix.lower() not in _TABLES]
    layouts = [one for one in uploads if one not in strays and _is_layout(one.path)]
    if len(layouts) > 1:
        both = " and ".join(one.path.name for one in layouts[:2])
        raise ca.InputError(f"Both {both} seem to be layouts. Drop in one plate at a time.")
    found = Arrival([], layouts[0] if layouts else None, [one.path.name for one in strays], [])
    for first, *others in _sets([one for one in uploads if one not in (*strays, *layouts)]):
        taken = [*tables, *(one.name for one in found.tables)]
        if plate := next((one for one in plates if _are_alike(one.source.files[0], first.path)), None):
            found.tables.append(_joined(plate, [first, *others], taken))
            found.joined.append(plate.name)
        else:
            found.tables.append(_joined(LoadedTable(first), others, taken) if others else LoadedTable(first))
    return found
