"""One replica's cells on the host: the form in which every engine takes and returns its state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Divisions(NamedTuple):
    """Every division so far, in order.

    A *line* is a position in the list of cells. One daughter continues her mother's line, and the
    other starts the next free one, so this log is all that a lineage needs.
    """

    line: NDArray[np.int32]
    tick: NDArray[np.int32]
    kept_area: NDArray[np.float64]
    given_area: NDArray[np.float64]

    @classmethod
    def none(cls) -> "Divisions":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


class Tissue(NamedTuple):
    """Cells by square (`x`, `y`) and area in µm², after `tick` sub-steps.

    Only the `squares` engine keeps `slot`, a cell's place in its square.
    `divisions` is None unless cells are tracked. The x and y of tracked cells count on past a periodic edge,
    so that their displacements are right; `Geometry.wrap` gives their squares.
    """

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    area: NDArray[np.float64]
    tick: int = 0
    slot: NDArray[np.int32] | None = None
    divisions: Divisions | None = None

    @classmethod
    def of(cls, x: ArrayLike, y: ArrayLike, area: ArrayLike) -> "Tissue":
        columns = np.asarray(x, np.int32)
        areas = np.broadcast_to(np.asarray(area, np.float64), columns.shape).copy()
        return cls(columns, np.asarray(y, np.int32), areas)

    def in_order(self, order: NDArray[np.intp]) -> "Tissue":
        """For cells that were just seeded."""
        return Tissue(self.x[order], self.y[order], self.area[order])
