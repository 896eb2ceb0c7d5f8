"""A folder stands for the tables in it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.spelling.wells import in_plate_order
from cellca_jax.errors import InputError
from cellca_jax.files.paths import user_path

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_FILES = 1536  # The wells of the largest plate.


class Unpacked(NamedTuple):
    sources: list[Source]
    folders: list[str]
    passed_over: list[str]


def path_of(source: object) -> Path | None:
    return user_path(source) if isinstance(source, str | os.PathLike) else None


def _entries(folder: Path) -> list[Path]:
    """Without what systems and spreadsheets hide there."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check its permissions.") from error
    return sorted(entries, key=lambda entry: in_plate_order(entry.name))


def with_folders_opened(sources: Sequence[Source]) -> Unpacked:
    found = Unpacked([], [], [])
    for source in sources:
        if (folder := path_of(source)) is None or not os.path.isdir(folder):
            found.sources.append(source)
            continue
        entries = _entries(folder)
        tables = [entry for entry in entries if entry.suffix.lower() in _TABLES and entry.is_file()]
        if not 0 < len(tables) <= _MOST_FILES:
            raise InputError(
                f"{folder} is a folder with {f'{len(tables):,}' if tables else 'no'} tables in it. Give a "
                f"file, or a folder with 1 to {_MOST_FILES:,} that end in {', '.join(_TABLES[:3])} or .xlsx."
            )
        found.sources.extend(tables)
        found.folders.append(folder.resolve().name)
        found.passed_over.extend(entry.name for entry in entries if entry not in set(tables))
    return found
