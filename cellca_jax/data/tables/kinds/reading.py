"""What all kinds share: one source or several, and how a reading is described."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypedDict, TypeVar, cast

from cellca_jax.data.reading_options import Options
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.errors import InputError

Sources: TypeAlias = Source | Iterable[Source]
Read = TypeVar("Read")


class Described(TypedDict):
    label: str
    notes: tuple[str, ...]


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
    tables = [Table.open(source, checked) for source in each_source(sources)]
    if not tables:
        raise InputError("The list of tables is empty. Give a file's path or a DataFrame.")
    return tables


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
    return tuple(note for table in tables for note in dict.fromkeys(table.account()))


def described(tables: Sequence[Table]) -> Described:
    is_named = len(tables) == 1 and tables[0].name != "the DataFrame"
    return {"label": tables[0].name if is_named else "Measured", "notes": notes_of(tables)}
