"""The arrays of the `sequential` engine. Those that a run does not need have no rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats

# Why a run of ticks has ended early.
GOES_ON, LIST_FULL, EDGE_REACHED, FAULT = range(4)
# The columns of the log, which has a row for each line.
MOTHER, BIRTH_TICK, KEPT_AREA, GIVEN_AREA, FIRST_TYPE, LAST_TYPE, DEATH_TICK, DEATH_AREA = range(8)
LOG_COLUMNS = 8


class OfType(NamedTuple):
    """With an entry per type. Chances are per tick."""

    values: Floats  # [types, the outline's values]
    advance_chance: Floats
    move_chance: Floats
    death_chance: Floats
    switch_chance: Floats
    alpha: Floats
    sigma: Floats
    f_min: Floats
    persistence: Floats
    last_stage: NDArray[np.int64]
    becomes: NDArray[np.int64]


class Shared(NamedTuple):
    a_max: float
    grain: float  # Areas are multiples of it.
    neighbours: int
    tick_days: float
    ticks_per_step: int
    ticks_per_sensing: int
    needs_checks: bool
    first_column: float  # The place of the window's corner, in sides of a square.
    first_row: float


class Cells(NamedTuple):
    """Padded lists."""

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    area: Floats
    traits: NDArray[np.int32]
    laps: NDArray[np.int32]  # [cells, 2]: what periodic edges have taken off x and y.
    line: NDArray[np.int32]
    log: Floats


class Grid(NamedTuple):
    """The window. Along a periodic axis it is just the frame."""

    refused: NDArray[np.uint8]  # See `Geometry.refused_moves`.
    wraps_x: bool
    wraps_y: bool
    used: Floats
    cells_in: NDArray[np.int32]
    density: Floats  # [the outline's densities, rows, columns]


class Sensing(NamedTuple):
    counts: NDArray[np.int32]  # Shaped as the density, which they gave.
    counted: NDArray[np.int64]  # The outline's densities.
    weights_x: Floats
    weights_y: Floats
    per_count: Floats  # [rows, columns]


class Tally(NamedTuple):
    cells: int
    dead: int
    occupied: int


class World(NamedTuple):
    """All that a tick works on."""

    shared: Shared
    own: OfType
    cells: Cells
    grid: Grid
    fault: Floats  # The fields of a `Fault`, with the rule's number. Or −1.
