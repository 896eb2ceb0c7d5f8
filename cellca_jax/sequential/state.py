"""The arrays of the sequential algorithm. Those that a run does not need have no rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices
from cellca_jax.model import columns
from cellca_jax.model.fields import trial_name
from cellca_jax.model.outline import Outline

# Why a run of ticks has ended early.
GOES_ON, LIST_FULL, EDGE_REACHED, FAULT = range(4)
# The entries of the log, which has a row for each line.
MOTHER, BIRTH_TICK, KEPT_AREA, GIVEN_AREA, FIRST_TYPE, LAST_TYPE, DEATH_TICK, DEATH_AREA, REMOVED = range(9)
FIRST_VALUE = 9  # There follow the variables of the mother, of each daughter, and at the line's end.
TYPE, STAGE, HEADING, FIRST_VARIABLE = range(4)  # See `columns_of`.
Whole = NDArray[np.int64]


def columns_of(outline: Outline) -> list[columns.Column]:
    """Every density is up to date here, so nothing has to be known of an earlier count."""
    variables = (one for one in outline.columns if one.name in outline.variables)
    return [columns.TYPE, columns.STAGE, columns.HEADING, *variables]


def planes_of(outline: Outline) -> list[str]:
    """What cells look up of the fields."""
    return [*outline.field_readings, *map(trial_name, outline.fields)]


class OfType(NamedTuple):
    """With an entry per type. Chances are per tick."""

    values: Floats  # [types, the outline's values]
    advance_chance: Floats
    move_chance: Floats
    death_chance: Floats
    switch_chance: Floats  # For all of a model's fates together.
    drift_chance: Floats  # For all axes together.
    alpha: Floats
    sigma: Floats
    f_min: Floats
    persistence: Floats
    last_stage: Whole
    becomes: Whole  # [types, fates]


class Shared(NamedTuple):
    full_size: float  # What a square can hold.
    side: float
    grain: float  # Areas are multiples of it.
    neighbours: int
    tick_days: float
    ticks_per_step: int
    needs_checks: bool
    # With an entry per column. NaN leaves it as it is.
    at_division: Floats
    at_switch: Floats


class CellRows(NamedTuple):
    """Padded lists."""

    position: Indices  # [cells, axes], within the window.
    square: NDArray[np.uint32]  # The same, in the flattened window.
    area: Floats
    columns: Floats  # [cells, columns]
    laps: Indices  # [cells, axes]: what periodic edges have taken off the position.
    line: Indices
    log: Floats


class Squares(NamedTuple):
    """The window, flattened. Along a periodic axis it is just the frame."""

    sides: tuple[int, ...]
    strides: tuple[int, ...]
    wraps: tuple[bool, ...]
    first: tuple[float, ...]  # The place of the window's corner, in sides of a square.
    moves: Whole  # [moves, axes]
    refused: NDArray[np.unsignedinteger]  # See `Lattice.refused_moves`.
    used: Floats
    cells_in: Indices


class Densities(NamedTuple):
    """See `density`."""

    counted: Whole  # For each map.
    spread: Whole  # [maps, squares]
    rows: Whole  # [rows, axes]: the way from a cell to each row of its layer that it is spread over.
    shares: Whole  # [rows, offsets along x]
    weights: Floats  # Of the layers, by their distance.
    per_count: Floats  # For each square.
    summed: Whole  # The column of each variable that has a map.
    sums: Floats  # As `spread`, for those.


class Totals(NamedTuple):
    cells: int
    dead: int
    occupied: int


class World(NamedTuple):
    """All that a tick works on."""

    shared: Shared
    own: OfType
    cells: CellRows
    squares: Squares
    densities: Densities
    fault: Floats  # The fields of a `Fault`, with the formula's place among the checked. Or −1.
    rng: NDArray[np.uint64]
    scratch: Floats  # [3, variables]
    rates: Floats  # [cells, variables], also scratch.
    totals: Floats  # The sums over all cells that a later one names.
    fields: Floats  # [planes, squares]: see `planes_of`.
