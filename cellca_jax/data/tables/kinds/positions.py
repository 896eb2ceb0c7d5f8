"""Single cells with their places and areas, from which a pattern starts."""

import re
import warnings

import numpy as np

from cellca_jax.arrays import Mask
from cellca_jax.data.inputs import MOST_CELLS, MeasuredCells
from cellca_jax.data.tables.columns import choosing, quantities, times
from cellca_jax.data.tables.columns.groups import find_groups
from cellca_jax.data.tables.columns.pooling import Division, settle
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.columns.usable import usable_rows
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import as_read, notes_of, open_table
from cellca_jax.data.tables.layouts.reshaping import split_image_names
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.roles import ROLES
from cellca_jax.errors import CellcaWarning, InputError, LimitError

_ROLES = ("x", "y", "area")
_LARGEST = 1e12
_IMAGE_COUNTERS = vocabulary.PLACE | {"image", "imagenumber", "imageid"}


def _of_first_time(table: Table, keep: Mask) -> Mask:
    notes = len(table.notes)
    with table.being_strict(False):
        if (found := times.find_times(table)) is None:
            return keep
    # The time needs no unit here.
    table.notes[notes:], table.unconverted = [f"time: column {table.column_name(found.column)!r}"], []
    days = np.unique(found.days[keep & np.isfinite(found.days)])
    if days.size < 2:
        return keep
    first, name = keep & (found.days == days[0]), table.column_name(found.column)
    table.notes.append(
        f"left out: all but the {first.sum():,} rows of the first of {days.size:,} times in {name!r}; "
        "--where picks another"
    )
    return np.asarray(first)


def _numbered_axes(table: Table) -> list[int]:
    """From x on. scikit-image and napari count from 0 and end with x, and MATLAB begins with it."""
    found = {
        int(header.words[-1]): index
        # A plain centroid comes last, and so replaces a weighted one.
        for index, header in sorted(enumerate(table.headers), key=lambda one: not one[1].has({"weighted"}))
        if re.fullmatch(r"(?:weighted )?(?:centroid|axis|dim)(?: weighted)? \d", " ".join(header.words))
    }
    is_named = len(found) < 2 or all(map(table.candidates, "xy"))
    return [] if is_named else [found[number] for number in sorted(found, reverse=0 in found)]


def _area_column(table: Table) -> list[int]:
    """Empty for mere points, to which ImageJ gives an area of 0."""
    if "area_column" in table.options.given:
        return [] if (index := choosing.find(table, "area")) is None else [index]
    if not any(map(ROLES["area"].named_by, table.headers)):
        return []
    index = choosing.require(table, "area")
    return [] if (table.numbers(index) == 0).all() else [index]


def has_places(table: Table) -> bool:
    return bool(_numbered_axes(table) or (table.candidates("x") and table.candidates("y")))


def place_columns(table: Table) -> list[int]:
    """Those of x and y."""
    axes = _numbered_axes(table)
    return [
        axes[place] if axes and f"{axis}_column" not in table.options.given else choosing.require(table, axis)
        for place, axis in enumerate("xy")
    ]


def cells_of(table: Table) -> MeasuredCells:
    split_image_names(table)
    axes, indices = _numbered_axes(table), place_columns(table) + _area_column(table)
    if len(set(indices)) < len(indices):
        raise InputError(
            f"One column of {table.name} is named for two quantities. Check the --...-column flags."
        )
    table.in_pixels = set()
    columns = {
        index: quantities.read(table, index, role).value for index, role in zip(indices, _ROLES, strict=False)
    }
    if table.unconverted:
        raise InputError(table.unconverted[0])
    x, y, *area = (table.column_name(index) in table.in_pixels for index in indices)
    if x != y:
        raise InputError(
            f"Only one of the columns {table.listing(indices[:2])} of {table.name} has a unit of length. "
            "Give both one, or --position-unit."
        )
    keep = _of_first_time(table, usable_rows(table, columns, indices[2:]))
    # The cells of several images or planes would lie on top of each other.
    layers = [index for index, header in enumerate(table.headers) if header.key in _IMAGE_COUNTERS]
    layers += [index for index in axes if index not in indices]
    images = [Division(table.column_name(i), table.labels(i)[keep].unique().tolist(), False) for i in layers]
    settle(table, [*map(Division.of, find_groups(table, keep, None)), *images])
    values = np.array([column[keep] for column in columns.values()])
    if values.shape[1] > MOST_CELLS or np.abs(values).max() > _LARGEST:
        raise LimitError(
            f"{table.name} has over {MOST_CELLS:,} cells, or a value over {_LARGEST:g}, the limits. "
            "Check the columns, or pick a part with --where."
        )
    # Sorted, so that the order of the rows has no part in a result.
    return MeasuredCells.of(values[:, np.lexsort(values)], (x, *area), table.name, notes_of([table]))


def read_cells(source: Source | MeasuredCells, **options: object) -> MeasuredCells:
    """A table of x, y and any area, for `Pattern(cells=...)`. Options are those of `inspect`.

    Values with no unit are pixels, which the pattern's `pixel_size` converts. Of several times, the first is
    taken. A warning tells of any cell that is left out.
    """
    if isinstance(source, MeasuredCells):
        return as_read(source, options)
    cells = cells_of(open_table(source, options))
    for note in cells.notes:
        if "left out:" in note and not note.endswith(("left out: none", "summary rows")):
            warnings.warn(f"In {cells.name}, {note}.", CellcaWarning, stacklevel=2)
    return cells
