"""Nothing is pooled without the user's word."""

import shlex
from collections.abc import Iterable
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


def settle(table: Table, divisions: Iterable[Division], takes_replicates: bool = False) -> None:
    """Refuse groups that were neither picked nor pooled. If not strict, only say that a fit would."""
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
        elif table.is_strict:
            # A mistyped --where is the likelier fault.
            for pick in table.options.picks:
                if pick.column not in table.options.picked_by:
                    raise table.unknown_column(pick.column)
            raise InputError(f"{table.name} has {found}. Give {remedy}.")
        else:
            table.notes.append(f"{found}; a fit needs {remedy}")
