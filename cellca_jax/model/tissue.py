"""One replica's cells on the host: the form in which every engine takes and returns its state."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellca_jax.model.traits import type_of

ALIVE = -1


class Divisions(NamedTuple):
    """Every division so far, in order.

    Each seeded cell starts a *line*. One daughter continues her mother's line, and the other starts
    the next free one, so this log is all that a lineage needs.
    """

    line: NDArray[np.int32]
    tick: NDArray[np.int32]
    kept_area: NDArray[np.float64]
    given_area: NDArray[np.float64]

    @classmethod
    def none(cls) -> "Divisions":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


class Fates(NamedTuple):
    """With an entry for each line, if cells have types or can die."""

    first_type: NDArray[np.int32]
    last_type: NDArray[np.int32]  # At its death, or now.
    death_tick: NDArray[np.int32]  # Or ALIVE.
    death_area: NDArray[np.float64]


class Tissue(NamedTuple):
    """Cells by square (`x`, `y`) and area in µm², after `tick` sub-steps.

    `divisions` is None unless cells are tracked. The x and y of tracked cells count on past a periodic edge,
    so that their displacements are right; `Geometry.wrap` gives their squares.
    """

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    area: NDArray[np.float64]
    tick: int = 0
    divisions: Divisions | None = None
    traits: NDArray[np.int32] | None = None  # None if the model needs none.
    dead: int = 0  # Cells so far.
    line: NDArray[np.int32] | None = None  # None while each cell's place in the list is her line.
    fates: Fates | None = None
    private: Mapping[str, NDArray[np.int32]] = {}  # What else its engine needs to go on exactly.

    @classmethod
    def of(cls, x: ArrayLike, y: ArrayLike, area: ArrayLike) -> "Tissue":
        columns = np.asarray(x, np.int32)
        areas = np.broadcast_to(np.asarray(area, np.float64), columns.shape).copy()
        return cls(columns, np.asarray(y, np.int32), areas)

    def all_traits(self) -> NDArray[np.int32]:
        return np.zeros(self.area.size, np.int32) if self.traits is None else self.traits

    def types(self) -> NDArray[np.int32]:
        return type_of(self.all_traits())

    def lines(self) -> NDArray[np.int32]:
        """Of tracked cells."""
        return np.arange(self.area.size, dtype=np.int32) if self.line is None else self.line

    @property
    def line_count(self) -> int:
        return self.area.size + self.dead

    def in_order(self, order: NDArray[np.intp]) -> "Tissue":
        """For cells that were just seeded."""
        traits = None if self.traits is None else self.traits[order]
        return Tissue(self.x[order], self.y[order], self.area[order], traits=traits)

    def tracked(self, with_fates: bool) -> "Tissue":
        """For cells that were just seeded."""
        count = self.area.size
        fates = Fates(self.types(), self.types(), np.full(count, ALIVE, np.int32), np.zeros(count))
        return self._replace(divisions=Divisions.none(), fates=fates if with_fates else None)

    def with_living_types(self) -> "Tissue":
        """An engine notes a line's last type only when it ends."""
        if self.fates is None:
            return self
        last_type = self.fates.last_type.copy()
        last_type[self.lines()] = self.types()
        return self._replace(fates=self.fates._replace(last_type=last_type))
