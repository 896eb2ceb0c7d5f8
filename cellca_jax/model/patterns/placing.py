"""Measured cells into squares, with none lost and none shrunk."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices
from cellca_jax.data.inputs import MILLIONTHS
from cellca_jax.errors import InputError
from cellca_jax.model.lattice import Axis, Lattice, Region
from cellca_jax.model.tissue import Tissue

# The engines round a smaller cell up to about this share of a square, so it needs that much room.
_LEAST_SHARE = 1 / 60_000


class Placed(NamedTuple):
    tissue: Tissue
    distances: Floats  # In µm, for each cell that had to leave its square.


class Enclosures(NamedTuple):
    """Cells stay on their side of a wall. One on an obstacle, with the number 0, may go to either."""

    of_cells: Indices
    of_squares: Callable[[Indices, Indices], Indices]


def _around(
    axis: Axis, home: int, reach: int, size: int
) -> tuple[NDArray[np.intp], slice | NDArray[np.intp]]:
    """The squares within reach, counted on past a periodic edge, and their indices."""
    low, high = home - reach, home + reach + 1
    if axis.edge == "periodic" and (low < 0 or high > size):
        counted = np.arange(max(low, home - size), min(high, home + size + 1))
        return counted, counted % size
    return np.arange(max(low, 0), min(high, size)), slice(max(low, 0), high)


class _Grid(NamedTuple):
    lattice: Lattice
    free: NDArray[np.int64]  # Area, in millionths.
    rooms: Indices | None

    def nearest(self, x: float, y: float, need: int, room: int) -> tuple[int, int] | None:
        """Among ever more squares, until none beyond could be nearer."""
        (rows, columns), reach = self.free.shape, 2
        while True:
            along_x, x_index = _around(self.lattice.x, round(x), reach, columns)
            along_y, y_index = _around(self.lattice.y, round(y), reach, rows)
            fits = self.free[y_index][:, x_index] >= need
            if room and self.rooms is not None:
                fits &= self.rooms[y_index][:, x_index] == room
            row, column = np.divmod(np.flatnonzero(fits), along_x.size)
            if row.size:
                distances = (along_x[column] - x) ** 2 + (along_y[row] - y) ** 2
                best = distances.argmin()
                if distances[best] <= (reach + 0.5) ** 2:
                    return int(along_x[column[best]]), int(along_y[row[best]])
                reach = math.ceil(math.sqrt(distances[best]))
            elif reach > max(rows, columns):
                return None
            else:
                reach *= 2


def _no_room(area: Floats, lattice: Lattice, a_max: float) -> InputError:
    remedy = "Raise a_max, as larger squares pack better"
    if not lattice.topology.is_closed:
        return InputError(f"Within their obstacles, no square has room for some measured cells. {remedy}.")
    return InputError(
        f"No square has room for some of the measured cells, which cover "
        f"{area.sum() / max(lattice.open_squares, 1) / a_max:.0%} of the open area. "
        f"{remedy}, or set boundary=open. If that is over 100%, check the units."
    )


def _stay(square: NDArray[np.intp], need: NDArray[np.int64], free: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For cells in order of falling size: as many as fit, the largest first."""
    order = np.argsort(square, kind="stable")
    square, total = square[order], np.cumsum(need[order].astype(np.uint64))  # It may wrap round, to no harm.
    before = np.r_[np.uint64(0), total][np.searchsorted(square, square)]
    stays = np.empty(order.size, bool)
    stays[order] = total - before <= free[square].astype(np.uint64)
    return stays


def placed(
    places: Floats, area: Floats, lattice: Lattice, a_max: float, enclosures: Enclosures | None
) -> Placed:
    """`places` are the x and the y in squares. Those that do not fit go to the nearest square with room."""
    # Equal cells come in a fixed random order, since that of a table or an image favours one corner.
    order = np.lexsort((np.random.default_rng(0).random(area.size), -area))
    places, area = places[:, order], area[order]
    need = np.round(np.maximum(area, _LEAST_SHARE * a_max) * MILLIONTHS).astype(np.int64)
    full = max(math.floor(a_max * MILLIONTHS + 1e-3), int(need[0]))
    # Beyond an open edge, a square for each cell.
    spare = math.isqrt(area.size) + 1
    if [axis.edge for axis in lattice.axes].count("open") == 1:
        spare = area.size // next(axis.squares for axis in lattice.axes if axis.edge != "open") + 1
    margins = np.array([[spare * (axis.edge == "open")] for axis in lattice.axes])
    sizes = np.array([[axis.squares] for axis in lattice.axes])
    region = Region(tuple((sizes + 2 * margins).ravel().tolist()), tuple((-margins).ravel().tolist()))
    home = places.round().clip(0, sizes - 1).astype(np.intp) + margins
    free = np.where(lattice.is_open(*region.indices()), full, 0)

    square, rooms, room = home[1] * region.sides[0] + home[0], None, np.zeros(area.size, np.int32)
    if enclosures is not None:
        rooms = np.where(free > 0, enclosures.of_squares(*region.indices()), 0)
        room = np.where(np.isin(enclosures.of_cells[order], rooms), enclosures.of_cells[order], 0)
    is_home = np.ones(area.size, bool) if rooms is None else (room == 0) | (room == rooms.ravel()[square])
    stays = is_home & _stay(square, need * is_home, free.ravel())
    np.subtract.at(free.ravel(), square[stays], need[stays])

    grid, found = _Grid(lattice, free, rooms), home.copy()
    for cell in np.flatnonzero(~stays).tolist():
        x, y = (places[:, cell] + margins[:, 0]).tolist()
        if (nearest := grid.nearest(x, y, need[cell], room[cell])) is None:
            raise _no_room(area, lattice, a_max)
        found[:, cell] = nearest
        free[nearest[1] % region.sides[1], nearest[0] % region.sides[0]] -= need[cell]
    distances = np.hypot(*(found - home)) * math.sqrt(a_max)
    return Placed(
        Tissue(np.array(lattice.wrap(*(found - margins)), np.int32), area), distances[distances > 0]
    )
