"""One replica's cells on the host: the form in which every engine takes and returns its state."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellca_jax.arrays import Floats, Indices, Named
from cellca_jax.model.columns import LINE, TYPE, Column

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
    values: NDArray[np.float64]  # [divisions, 3, variables]: the mother's, and then each daughter's.

    @classmethod
    def none(cls, variables: int) -> "Divisions":
        lines = np.zeros(0, np.int32)
        return cls(lines, lines, np.zeros(0), np.zeros(0), np.zeros((0, 3, variables)))

    @classmethod
    def of(cls, arrays: Named) -> "Divisions":
        """Those of earlier releases had no variables."""
        lacking: Named = {"values": np.zeros((len(arrays["line"]), 3, 0))}
        return cls(**lacking | arrays)


class Fates(NamedTuple):
    """With an entry for each line, if cells have types or variables, or can vanish."""

    first_type: NDArray[np.int32]
    last_type: NDArray[np.int32]  # At its death, or now.
    death_tick: NDArray[np.int32]  # Or ALIVE.
    death_area: NDArray[np.float64]
    removed: NDArray[np.int32]  # 1 if its death was none, but an event took it away.
    last_values: NDArray[np.float64]  # [lines, variables]

    @classmethod
    def of(cls, arrays: Named) -> "Fates":
        """Those of earlier releases had neither removals nor variables."""
        lines = len(arrays["first_type"])
        lacking: Named = {"removed": np.zeros(lines, np.int32), "last_values": np.zeros((lines, 0))}
        return cls(**lacking | arrays)


class Tissue(NamedTuple):
    """Cells by square and area in µm², after `tick` ticks.

    `divisions` is None unless cells are tracked. The position of tracked cells counts on past a periodic
    edge, so that their displacements are right; `Lattice.wrap` gives their squares.
    """

    position: Indices  # [axes, cells]
    area: Floats
    tick: int = 0
    columns: Mapping[str, NDArray[np.number]] = {}  # One that is left out still has its start value.
    divisions: Divisions | None = None
    dead: int = 0  # Cells so far, those that were removed included.
    fates: Fates | None = None
    private: Mapping[str, Indices] = {}  # What else its engine needs to go on exactly.
    removed: int = 0
    fields: NDArray[np.floating] | None = None  # [fields, *frame], once they have their start.

    @classmethod
    def of(cls, x: ArrayLike, y: ArrayLike, area: ArrayLike) -> "Tissue":
        position = np.array([x, y], np.int32)
        return cls(position, np.broadcast_to(np.asarray(area, np.float64), position.shape[1:]).copy())

    @property
    def x(self) -> Indices:
        return np.asarray(self.position[0])

    @property
    def y(self) -> Indices:
        return np.asarray(self.position[1])

    def column(self, column: Column) -> NDArray[np.number]:
        if column.name in self.columns:
            return self.columns[column.name].astype(column.dtype, copy=False)
        return column.at_start(self.area.size)

    def types(self) -> Indices:
        return self.column(TYPE).astype(np.int32)

    def lines(self) -> Indices:
        """Of tracked cells."""
        return self.column(LINE).astype(np.int32, copy=False)

    @property
    def line_count(self) -> int:
        return self.area.size + self.dead

    def in_order(self, order: NDArray[np.intp]) -> "Tissue":
        """For cells that were just seeded."""
        columns = {name: values[order] for name, values in self.columns.items()}
        return Tissue(self.position.take(order, axis=1), self.area[order], columns=columns)

    def tracked(self, with_fates: bool, variables: int = 0) -> "Tissue":
        """For cells that were just seeded."""
        count, nothing = self.area.size, np.zeros(self.area.size, np.int32)
        values = np.zeros((count, variables))
        fates = Fates(self.types(), self.types(), nothing + ALIVE, np.zeros(count), nothing, values)
        return self._replace(divisions=Divisions.none(variables), fates=fates if with_fates else None)

    def displacement(self, earlier: Indices) -> Indices:
        """Each cell's shift in squares since `earlier`, the position of all lines at that time.

        A cell born since then starts from where its ancestor was.
        """
        assert self.divisions is not None
        founders, ancestor = self.line_count - self.divisions.line.size, self.lines().copy()
        young = np.flatnonzero(ancestor >= earlier.shape[1])
        while young.size:
            ancestor[young] = self.divisions.line[ancestor[young] - founders]
            young = young[ancestor[young] >= earlier.shape[1]]
        return self.position - earlier.take(ancestor, axis=1)

    def with_living_noted(self, variables: Sequence[str]) -> "Tissue":
        """An engine notes a line's last type and values only when it ends."""
        if self.fates is None:
            return self
        last_type, last_values = self.fates.last_type.copy(), self.fates.last_values.copy()
        last_type[self.lines()] = self.types()
        for index, name in enumerate(variables):
            last_values[self.lines(), index] = self.columns[name]
        return self._replace(fates=self.fates._replace(last_type=last_type, last_values=last_values))
