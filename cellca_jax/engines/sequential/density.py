"""Sensed density, square by square."""

import numba
import numpy as np

from cellca_jax.engines.sequential.primitives import type_of
from cellca_jax.engines.sequential.state import Cells, Grid, Sensing
from cellca_jax.model.outline import ALL_TYPES


@numba.njit
def recount(cells: Cells, count: int, sensing: Sensing) -> None:
    sensing.counts.fill(0)
    for channel, counted in enumerate(sensing.counted):
        for cell in range(count):
            if counted == ALL_TYPES or type_of(cells.traits[cell]) == counted:
                sensing.counts[channel, cells.y[cell], cells.x[cell]] += 1


@numba.njit
def smooth(grid: Grid, sensing: Sensing) -> None:
    """Each row that holds cells is spread along x, and then over the rows around it."""
    channels, rows, columns = sensing.counts.shape
    spread = np.zeros(columns)
    grid.density.fill(0)
    for channel in range(channels):
        for y in range(rows):
            is_empty = True
            for x in range(columns):
                count = sensing.counts[channel, y, x]
                if count > 0:
                    is_empty = False
                    for offset in range(1 - sensing.weights_x.size, sensing.weights_x.size):
                        to_x = x + offset
                        to_x += (columns * (to_x < 0) - columns * (to_x >= columns)) * grid.wraps_x
                        if 0 <= to_x < columns:
                            spread[to_x] += count * sensing.weights_x[abs(offset)]
            if is_empty:
                continue
            for offset in range(1 - sensing.weights_y.size, sensing.weights_y.size):
                to_y = (y + offset) % rows if grid.wraps_y else y + offset
                if 0 <= to_y < rows:
                    weight, row, scale = (
                        sensing.weights_y[abs(offset)],
                        grid.density[channel, to_y],
                        sensing.per_count[to_y],
                    )
                    for x in range(columns):
                        row[x] += weight * spread[x] * scale[x]
            spread.fill(0)
