"""What a process is given: some cells, and the tick that they are in."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.backend import Backend, Carry
from cellca_jax.core.bits import Stream
from cellca_jax.core.mesh import Mesh
from cellca_jax.core.rates import LEAST_CELLS_PER_CANDIDATE, MOST_ROUNDS, Rates
from cellca_jax.core.window import Shape
from cellca_jax.model.columns import TYPE, Column
from cellca_jax.model.fields import MOST_TURNS
from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.model.outline import Outline

Columns = dict[str, Array]  # By name.


class Context(NamedTuple):
    """What is fixed when a program is compiled."""

    shape: Shape
    outline: Outline
    backend: Backend
    border: int  # The layout's.
    # Upper bounds for loops of a fixed length. Results don't depend on them.
    extent: int = 0  # Of the work: cells in a list, or groups of slots in a square.
    draws: int = 1  # Of fates in a period.
    passes: int = 0  # Of smoothing.
    rounds: int = MOST_ROUNDS  # Of migration in a list.
    cells_per_candidate: int = LEAST_CELLS_PER_CANDIDATE
    turns: int = MOST_TURNS  # Of the solver for fields.

    def mark(self, values: Carry) -> Carry:
        return self.backend.mark(values)


class Smoothing(NamedTuple):
    """See `maps`."""

    weights: Array  # float32[axes, 1 + passes · squares per pass]
    passes: Array  # int32[axes]
    per_count: (
        Array  # float32, one number or over the window: see `density_per_count`. 0 where no cell can be.
    )
    near: Array  # float32[axes, distances]: the weight of a cell that is so many moves away.


class Setup(NamedTuple):
    """What stays the same for a replica. It is traced, so that one program serves many."""

    frame: tuple[Array, ...]  # Its squares along each axis.
    key: Stream
    rates: Rates
    smoothing: Smoothing | None
    mesh: Mesh | None = None


class CellView(NamedTuple):
    """Some cells, as every layout can show them. The arrays broadcast, and an area of 0 is no cell.

    All but the area is looked up only when it is asked for.
    """

    area: Array  # In units.
    stored: Callable[[str], Array]  # A column.
    square: Callable[[], Array]  # int32: the index in the flattened window.
    used: Callable[[], Array]  # Of that square, in units.
    counter: Callable[[], Array]  # What their random numbers follow.
    changes: Mapping[str, Array] = {}  # Columns that differ from the stored ones.
    ahead: Sequence[Array] = ()  # If `square` is one that they only look at, the move that leads there.
    slot: Callable[[], Array] | None = None  # What tells those apart that share a counter.

    def column(self, column: Column | str) -> Array:
        name = column if isinstance(column, str) else column.name
        return self.changes[name] if name in self.changes else self.stored(name)

    def changed(self, changes: Mapping[str, Array | float], where: Array) -> "CellView":
        found = dict(self.changes)
        for name, value in changes.items():
            before = found[name] if name in found else self.stored(name)
            found[name] = jnp.where(where, value, before).astype(before.dtype)
        return self._replace(changes=found)

    def own(self, of_types: Array | Sequence[float]) -> Array:
        """Each cell's entry, from one for each type."""
        found = jnp.asarray(of_types[0])
        for index in range(1, len(of_types)):  # A lookup would not vectorise.
            found = jnp.where(self.column(TYPE) == index, of_types[index], found)
        return found

    def are(self, counted: int) -> Array:
        """Which are cells of this type, or of `ALL_TYPES`."""
        return self.area > 0 if counted == ALL_TYPES else (self.area > 0) & (self.column(TYPE) == counted)


class Tick(NamedTuple):
    """The inputs of one process at one time. Nothing may change unless it is `active`."""

    number: Array
    span: int  # The ticks that it stands for, around that one.
    active: Array
    stream: Stream
    setup: Setup
    context: Context
    zero: Array | None  # The tick of time zero, if a rule senses time. In a burn-in it lies ahead.
    maps: Array | None  # float32: the outline's maps, over the window.
    given: Mapping[str, Array] = {}  # What formulas read by these names.
    fields: Mapping[str, Array] = {}  # What cells look up of the fields, over the window.

    @property
    def rates(self) -> Rates:
        return self.setup.rates

    @property
    def outline(self) -> Outline:
        return self.context.outline

    @property
    def days(self) -> Array:
        return self.span * self.rates.tick_days

    def mark(self, values: Carry) -> Carry:
        """These values end a stage of the work. It changes no result."""
        return self.context.mark(values)

    def of_types(self, name: str) -> Array:
        """A parameter or a constant, with an entry for each type."""
        return self.rates.values[:, self.outline.values.index(name)]

    def value(self, name: str, cells: CellView) -> Array:
        """The same, for each cell."""
        return cells.own(self.of_types(name))

    def uniform(self, purpose: int, cells: CellView) -> Array:
        """A random number in [0, 1) for each counter."""
        return self.mark(self.mark(self.stream.fold(purpose)).uniform(cells.counter()))

    def own_uniform(self, purpose: int, cells: CellView) -> Array:
        """One for each cell, also where several of a square are shown."""
        if cells.slot is None:
            return self.uniform(purpose, cells)
        return self.mark(self.mark(self.stream.fold(purpose).fold(cells.slot())).uniform(cells.counter()))
