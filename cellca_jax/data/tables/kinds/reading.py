"""What all kinds share: one source or several, and how a reading is described."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypedDict, TypeVar, cast

import numpy as np

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.reading_options import Options
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.data.tables.files.folders import with_folders_opened
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.plates import tables_of_plate
from cellca_jax.errors import CellcaWarning, InputError, warn_needless

Sources: TypeAlias = Source | Iterable[Source]
Read = TypeVar("Read")


class Described(TypedDict):
    label: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    is_of_a_plate: bool


def each_source(sources: Sources) -> list[Source]:
    is_several = isinstance(sources, Iterable) and not isinstance(sources, str | os.PathLike | dict)
    return list(
        cast(Iterable[Source], sources if is_several and not hasattr(sources, "columns") else [sources])
    )


def as_read(read: Read, options: Mapping[str, object]) -> Read:
    """What a reader returned can be given again, but not read in another way."""
    for name in Options(options).given.keys() - {"pool"}:
        raise InputError(f"The data are read already, so `{name}` cannot apply. Give it to their reader.")
    return read


def open_tables(sources: Sources, options: Mapping[str, object] | Options) -> list[Table]:
    checked = options if isinstance(options, Options) else Options(options)
    given = with_folders_opened(each_source(sources))
    if given.folders or "layout" in checked.given:
        tables = tables_of_plate(given, checked)
    else:
        tables = [Table.open(source, checked) for source in given.sources]
    if not tables:
        raise InputError("The list of tables is empty. Give a file's path or a DataFrame.")
    if given.passed_over:
        tables[0].notes.append(f"also in its folder, and not read: {listed(given.passed_over, 8)}")
    return tables


def open_table(source: Source, options: Mapping[str, object]) -> Table:
    """For the kinds that come as one."""
    if with_folders_opened([source]).folders:
        raise InputError(f"{source} is a folder, and this reads one table. Give a file.")
    return Table.open(source, Options(options))


def in_time(table: Table, time: Floats) -> Mask:
    """Which of these times --until leaves."""
    is_kept, given = time <= table.options.until + 1e-6, table.options.take("until")
    if given is None:
        return np.ones(time.size, bool)
    if table.unconverted and not table.is_strict and any("time" in said for said in table.unconverted):
        raise InputError(table.unconverted[0])
    if np.unique(time[is_kept]).size < min(2, np.unique(time).size):
        raise InputError(
            f"--until {given} leaves under two times of {table.name}, whose first is on day "
            f"{time.min():.3g}. Give a later one."
        )
    if is_kept.all():
        warn_needless(f"--until {given}", f"the last time is on day {time.max():.3g}")
    table.notes.append(f"left out after day {table.options.until:.4g}: {(~is_kept).sum():,} values")
    return is_kept


def check_used(tables: Sequence[Table]) -> None:
    """Once all is read, nothing that the user said may be left over."""
    options = tables[0].options
    for pick in options.picks:
        if pick.column not in options.picked_by:
            raise tables[0].unknown_column(pick.column)
    options.check_used(" and ".join(dict.fromkeys(table.name for table in tables[:3])))


def notes_of(tables: Sequence[Table]) -> tuple[str, ...]:
    if tables[0].is_strict:
        check_used(tables)
    accounts = [list(dict.fromkeys(table.account())) for table in tables]
    if not tables[0].well:
        return tuple(note for account in accounts for note in account)

    def gist(note: str, table: Table) -> str:
        return re.sub(r"^rows: [\d,]+", "", note.replace(table.name, ""))

    # Of a plate's further files, only what differs is told.
    told, notes, alike = {gist(note, tables[0]) for note in accounts[0]}, accounts[0], 0
    for table, account in zip(tables[1:], accounts[1:], strict=True):
        own = [f"{table.name}: {note}" for note in account if gist(note, table) not in told]
        notes, alike = notes + own, alike + (not own)
    return (*notes, *[f"files that are read likewise: {alike}"] * bool(alike))


def described(tables: Sequence[Table]) -> Described:
    is_named = len(tables) == 1 and tables[0].name != "the DataFrame"
    notes, doubts = notes_of(tables), tuple(text for table in tables for text in table.warnings)
    for text in doubts:
        warnings.warn(text, CellcaWarning, stacklevel=3)
    return {
        "label": tables[0].name if is_named else "Measured",
        "notes": notes,
        "warnings": doubts,
        "is_of_a_plate": tables[0].plate is not None,
    }
