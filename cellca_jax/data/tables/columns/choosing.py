"""Which column holds what. The name proposes, and the values must agree."""

import numpy as np

from cellca_jax.data.reading_options import flag
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.files.rows import TEXT
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import Header
from cellca_jax.data.tables.spelling.roles import BY_UNIT, ROLES
from cellca_jax.errors import InputError

_LEAST_IDENTIFIERS = 3


def column_option(role: str) -> str:
    return f"{ROLES[role].option}_column"


def only_counts_up(table: Table, index: int) -> bool:
    """Whether the values are 1, 2, 3 and so on, as those of an identifier are."""
    values = table.numbers(index)
    values = values[np.isfinite(values)]
    if not values.size or values.min() not in (0, 1) or (values != values.round()).any():
        return False
    distinct = np.unique(values)
    return distinct.size >= _LEAST_IDENTIFIERS and bool(np.ptp(distinct) == distinct.size - 1)


def is_identifier(table: Table, index: int) -> bool:
    header = table.headers[index]
    is_named = header.has(vocabulary.IDENTIFIER) or header.words == ("cell",)
    return not header.unit and header.time is None and (is_named or only_counts_up(table, index))


def _misfit(table: Table, index: int, role: str) -> str:
    """Why a column with a fitting name cannot have this role. Empty if it can."""
    header, wanted = table.headers[index], ROLES[role]
    if index in table.ruled_out:
        return table.ruled_out[index]
    if left_over := wanted.left_over(header):
        return f"its header has {left_over[0]!r}, so it does not hold the plain {wanted.noun}"
    if not wanted.allows_unit(header.unit):
        return f"it is in {header.unit}"
    if role != "tissue" and table.kinds[index] == TEXT:
        return "it holds text"
    if wanted.unit == "µm²" and not header.unit and only_counts_up(table, index):
        return "its values only count up, as identifiers do"
    return ""


def fitting(table: Table, role: str) -> list[int]:
    """The columns whose names and values suit the role. A unit alone counts only if no name does."""
    found = [index for index in table.candidates(role) if not _misfit(table, index, role)]
    found = [index for index in found if table.kinds[index]] or found
    return [index for index in found if ROLES[role].fit(table.headers[index]) > BY_UNIT] or found


def best_of(table: Table, found: list[int], role: str) -> list[int]:
    """A physical unit counts most, then the name, then that it is of cells and not of their nuclei."""
    wanted = ROLES[role]
    has_cells = any(table.headers[index].has({"cell", "cells"}) for index in found)

    def merit(header: Header) -> tuple[bool, int, bool]:
        is_second_best = header.key == "n" or (has_cells and header.has(vocabulary.SUBCELLULAR))
        return wanted.converts(header), wanted.fit(header), not is_second_best

    top = max((merit(table.headers[index]) for index in found), default=None)
    return [index for index in found if merit(table.headers[index]) == top]


def are_equal(table: Table, first: int, second: int) -> bool:
    return table.texts(first).equals(table.texts(second))


def too_many(table: Table, columns: list[int], role: str) -> InputError:
    return InputError(
        f"{table.name} has several columns that may be the {ROLES[role].noun}: "
        f"{table.listing(columns)}. Pick one with {flag(column_option(role))}."
    )


def note_passed_over(table: Table, taken: list[int], role: str) -> None:
    named = [index for index, header in enumerate(table.headers) if ROLES[role].named_by(header) > BY_UNIT]
    if others := [index for index in named if index not in taken and index not in table.used]:
        table.notes.append(f"not taken as the {ROLES[role].noun}: {table.listing(others)}")


def find(table: Table, role: str) -> int | None:
    """The one column in this role. A tie is refused."""
    if (given := table.options.text(column_option(role))) is not None:
        return None if given.lower() == "none" else table.named(given)
    best = best_of(table, fitting(table, role), role)
    if any(not are_equal(table, best[0], index) for index in best[1:]):
        raise too_many(table, best, role)
    if best:
        note_passed_over(table, best[:1], role)
    return best[0] if best else None


def lacking(table: Table, role: str) -> InputError:
    noun, option = ROLES[role].noun, flag(column_option(role))
    for index, header in enumerate(table.headers):
        if ROLES[role].named_by(header) and (reason := _misfit(table, index, role)):
            return InputError(
                f"{table.name} has no {noun} column: {header.name!r} is not one, as {reason}. It has "
                f"{table.listing()}. Export the plain {noun}, or name its column with {option}"
                + (", which also takes 'none'." if role == "time" else ".")
            )
    return InputError(f"{table.name} has no {noun} column; it has {table.listing()}. Name one with {option}.")


def require(table: Table, role: str) -> int:
    if (index := find(table, role)) is None:
        raise lacking(table, role)
    return index
