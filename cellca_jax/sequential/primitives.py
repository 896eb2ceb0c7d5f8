"""Random numbers, and what can be done to one cell: move, split and remove."""

import math

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.sequential import state
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.state import TYPE, CellRows, Totals, Whole, World

Random = NDArray[np.uint64]
Index = int | np.uint32  # Unsigned, it needs no test for a negative one.
OUTSIDE = -1


@inlined
def uniform(rng: Random) -> float:
    """SplitMix64. Its whole state is a counter, so a replica can go on from any tick."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (rng[0] ^ (rng[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(rng: Random) -> float:
    """By Marsaglia's polar method."""
    x, square = 0.0, 0.0
    while square == 0 or square >= 1:
        x = 2 * uniform(rng) - 1
        square = x * x + (2 * uniform(rng) - 1) ** 2
    return x * math.sqrt(-2 * math.log(square) / square)


@inlined
def in_grains(area: float, grain: float) -> float:
    return np.floor(area * (1 / grain)) * grain


@inlined
def daughter_share(rng: Random, sigma: float, f_min: float) -> float:
    while sigma > 0:
        # Under a narrow cut-off nearly every normal draw would fail, so draw within it and thin.
        offset = (2 * uniform(rng) - 1) * min(0.5 - f_min, 8 * sigma)
        if uniform(rng) < math.exp(-0.5 * (offset / sigma) ** 2):
            return 0.5 + offset
    return 0.5


@inlined
def wrapped(index: int, squares: int, wraps: bool) -> int:
    return index - (squares * (index >= squares) - squares * (index < 0)) * wraps


@inlined
def neighbour(world: World, cell: Index, offset: Whole) -> int:
    """The square that lies so far from a cell, or OUTSIDE the window."""
    squares, found = world.squares, 0
    for axis in range(len(squares.sides)):
        index = wrapped(
            world.cells.position[cell, axis] + offset[axis], squares.sides[axis], squares.wraps[axis]
        )
        if not 0 <= index < squares.sides[axis]:
            return OUTSIDE
        found += index * squares.strides[axis]
    return found


@inlined
def set_columns(cells: CellRows, cell: Index, values: Floats) -> None:
    for column in range(len(values)):
        if not math.isnan(values[column]):
            cells.columns[cell, column] = values[column]


@inlined
def _copy(cells: CellRows, source: Index, target: Index) -> None:
    cells.square[target], cells.area[target] = cells.square[source], cells.area[source]
    for column in range(cells.columns.shape[1]):
        cells.columns[target, column] = cells.columns[source, column]
    for axis in range(cells.position.shape[1]):
        cells.position[target, axis] = cells.position[source, axis]
        if len(cells.log):
            cells.laps[target, axis], cells.line[target] = cells.laps[source, axis], cells.line[source]


@inlined
def split(world: World, cell: Index, given: float, totals: Totals, tick: int) -> None:
    cells, new, line = world.cells, totals.cells, totals.cells + totals.dead
    set_columns(cells, cell, world.shared.at_division)
    _copy(cells, cell, new)
    cells.area[cell], cells.area[new] = cells.area[cell] - given, given
    world.squares.cells_in[cells.square[cell]] += 1
    if len(cells.log):
        cells.line[new], row = line, cells.log[line]
        row[state.MOTHER], row[state.BIRTH_TICK] = cells.line[cell], tick + 1
        row[state.KEPT_AREA], row[state.GIVEN_AREA] = cells.area[cell], given
        row[state.FIRST_TYPE] = cells.columns[cell, TYPE]


@inlined
def remove(world: World, cell: Index, last: int, tick: int) -> int:
    """It returns the squares gained."""
    cells, squares, here = world.cells, world.squares, world.cells.square[cell]
    squares.used[here] -= cells.area[cell]
    squares.cells_in[here] -= 1
    if len(cells.log):
        row = cells.log[cells.line[cell]]
        row[state.LAST_TYPE], row[state.DEATH_TICK] = cells.columns[cell, TYPE], tick + 1
        row[state.DEATH_AREA] = cells.area[cell]
        for back in range(1, 1 + cells.columns.shape[1] - state.FIRST_VARIABLE):
            row[-back] = cells.columns[cell, -back]
    _copy(cells, last, cell)
    return -int(squares.cells_in[here] == 0)


@inlined
def move(world: World, cell: Index, step: Whole, there: Index) -> int:
    """It returns the squares gained."""
    cells, squares, here = world.cells, world.squares, world.cells.square[cell]
    for axis in range(len(squares.sides)):
        index = cells.position[cell, axis] + step[axis]
        cells.position[cell, axis] = wrapped(index, squares.sides[axis], squares.wraps[axis])
        if len(cells.log):
            cells.laps[cell, axis] += index - cells.position[cell, axis]
    cells.square[cell] = there
    squares.used[there] += cells.area[cell]
    squares.used[here] -= cells.area[cell]
    gained = (squares.cells_in[there] == 0) - (squares.cells_in[here] == 1) * (there != here)
    squares.cells_in[there] += 1
    squares.cells_in[here] -= 1
    return int(gained)
