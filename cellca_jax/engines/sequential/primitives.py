"""Random numbers, and what can be done to one cell: move, split and remove."""

import math

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines.sequential import state
from cellca_jax.engines.sequential.formulas import inlined
from cellca_jax.engines.sequential.state import Cells, Grid, Tally
from cellca_jax.model import traits

Random = NDArray[np.uint64]
Index = int | np.uint32  # Unsigned, it needs no test for a negative one.
Square = tuple[int, int]  # (y, x)
type_of, stage_of, heading_of = inlined(traits.type_of), inlined(traits.stage_of), inlined(traits.heading_of)
with_heading, switched = inlined(traits.with_heading), inlined(traits.switched)


@inlined
def uniform(rng: Random) -> float:
    """SplitMix64. Its whole state is a counter, so a replica can go on from any tick."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (rng[0] ^ (rng[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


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
def excess(index: int, squares: int, wraps: bool) -> int:
    """What a step across a periodic edge must take off."""
    return (squares * (index >= squares) - squares * (index < 0)) * wraps


@inlined
def _copy(cells: Cells, source: Index, target: Index) -> None:
    cells.x[target], cells.y[target] = cells.x[source], cells.y[source]
    cells.area[target], cells.traits[target] = cells.area[source], cells.traits[source]
    if len(cells.log):
        cells.line[target] = cells.line[source]
        cells.laps[target, 0], cells.laps[target, 1] = cells.laps[source, 0], cells.laps[source, 1]


@inlined
def split(cells: Cells, grid: Grid, cell: Index, given: float, tally: Tally, tick: int) -> None:
    new, line = tally.cells, tally.cells + tally.dead
    cells.traits[cell] = type_of(cells.traits[cell])
    _copy(cells, cell, new)
    cells.area[cell], cells.area[new] = cells.area[cell] - given, given
    grid.cells_in[cells.y[cell], cells.x[cell]] += 1
    if len(cells.log):
        cells.line[new], row = line, cells.log[line]
        row[state.MOTHER], row[state.BIRTH_TICK], row[state.FIRST_TYPE] = (
            cells.line[cell],
            tick + 1,
            cells.traits[cell],
        )
        row[state.KEPT_AREA], row[state.GIVEN_AREA] = cells.area[cell], given


@inlined
def remove(cells: Cells, grid: Grid, cell: Index, last: int, tick: int) -> int:
    """It returns the squares gained."""
    here = cells.y[cell], cells.x[cell]
    grid.used[here] -= cells.area[cell]
    grid.cells_in[here] -= 1
    if len(cells.log):
        row = cells.log[cells.line[cell]]
        row[state.LAST_TYPE], row[state.DEATH_TICK] = type_of(cells.traits[cell]), tick + 1
        row[state.DEATH_AREA] = cells.area[cell]
    _copy(cells, last, cell)
    return -int(grid.cells_in[here] == 0)


@inlined
def move(cells: Cells, grid: Grid, cell: Index, there: Square, lap_x: int, lap_y: int) -> int:
    """It returns the squares gained."""
    here = cells.y[cell], cells.x[cell]
    cells.y[cell], cells.x[cell] = there
    if len(cells.log):
        cells.laps[cell, 0] += lap_x
        cells.laps[cell, 1] += lap_y
    grid.used[there] += cells.area[cell]
    grid.used[here] -= cells.area[cell]
    gained = (grid.cells_in[there] == 0) - (grid.cells_in[here] == 1) * (there != here)
    grid.cells_in[there] += 1
    grid.cells_in[here] -= 1
    return int(gained)
