"""Nothing is pooled, and no --where is passed over, without the user's word."""

import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cellca_jax.data.tables.columns.groups import Group
from cellca_jax.data.tables.columns.table import Table, listed
from cellca_jax.errors import InputError


class Division(NamedTuple):
    """A way in which the data fall into groups."""

    name: str
    labels: list[str]
    is_replicate: bool

    @classmethod
    def of(cls, group: Group) -> "Division":
        return cls(group.name, group.labels.unique().tolist(), group.is_replicate)


def settle(table: Table, divisions: Iterable[Division], strict: bool, takes_replicates: bool = False) -> None:
    """Refuse groups that were neither picked nor pooled. Unless `strict`, only say that a fit would."""
    for name, labels, is_replicate in divisions:
        if len(labels) < 2:
            continue
        found = f"{len(labels):,} groups in {name!r}: {listed(labels, 8)}"
        example = shlex.quote(f"{name}={labels[0] or labels[1]}")
        remedy = f"--where {example} to pick one, or --pool to take them together"
        if table.keeps_groups_apart:
            table.notes.append(f"kept apart: {found}")
        elif takes_replicates and is_replicate:
            table.notes.append(
                f"taken as replicates: {listed(labels, 8)}; --where {shlex.quote(name + '=...')} picks some"
            )
        elif table.options.pool:
            table.notes.append(f"pooled: {found}")
        elif strict:
            raise InputError(f"{table.name} has {found}. Give {remedy}.")
        else:
            table.notes.append(f"{found}; a fit needs {remedy}")


def check_picks(tables: Sequence[Table]) -> None:
    """A --where must have found its column in one of the tables."""
    for pick in tables[0].options.picks:
        lacking = [table for table in tables if pick.column not in table.picked_by]
        if len(lacking) == len(tables):
            raise tables[0].unknown_column(pick.column)
        for table in lacking:
            table.notes.append(f"it has no column {pick.column!r}, so all its rows are used")
