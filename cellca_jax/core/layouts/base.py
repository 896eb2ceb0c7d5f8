"""What the step asks of a layout. Its methods see one replica."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from types import ModuleType
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.core.areas import WALL
from cellca_jax.core.backend import Carry
from cellca_jax.core.context import CellView, Columns, Context, Tick
from cellca_jax.core.window import Shape
from cellca_jax.model.columns import LAPS, LINE, Column
from cellca_jax.model.forecast import Ceiling
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.maps import ALL_TYPES


class Listed(NamedTuple):
    """Cells in a row. An area of 0 is no cell."""

    square: Array  # int32: the index in the flattened window.
    area: Array  # uint16
    columns: Columns


class Population(Protocol):
    """What every layout holds of a replica's cells. It is a NamedTuple of arrays."""

    @property
    def area(self) -> Array: ...
    @property
    def columns(self) -> Columns: ...  # Each shaped as `area`.
    @property
    def used(self) -> Array: ...  # Area per square; WALL or more where no cell can be.
    @property
    def cells(self) -> Array: ...  # How many there are.
    @property
    def dead(self) -> Array | None: ...
    @property
    def fault(self) -> Array | None: ...  # uint32: see `checks`.
    @property
    def log(self) -> Array | None: ...  # See `lineage`.
    def _replace(
        self, *, dead: Array | None = ..., fault: Array | None = ..., log: Array | None = ...
    ) -> Self: ...


Held = TypeVar("Held", bound=Population)


def dead_of(state: Population) -> Array | int:
    return 0 if state.dead is None else state.dead


def lines_of(state: Population) -> Array:
    return state.cells + dead_of(state)


def first_tallies(context: Context, xp: ModuleType) -> tuple[Array | None, Array | None]:
    """`dead` and `fault`, as far as the model needs them."""
    outline = context.outline
    return xp.int32(0) if outline.is_mortal else None, xp.uint32(0) if outline.checked else None


def added(start: Array, index: Array, values: Array, xp: ModuleType) -> Array:
    """A copy, in NumPy or JAX. In JAX, an index past the end is skipped."""
    if xp is not np:
        return jnp.asarray(start).at[index].add(values.astype(start.dtype), mode="drop")
    total = np.array(start)
    np.add.at(total, index, values.astype(start.dtype, copy=False))
    return cast(Array, total)


class Layout(ABC, Generic[Held]):
    name: ClassVar[str]
    border: ClassVar[int]  # Squares of the window that lie before a closed axis.
    offers_each_direction: ClassVar[bool]  # Or else a move, whose direction the cell picks.

    def columns(self, context: Context) -> list[Column]:
        """The model's, and those of tracking."""
        tracking = [LINE, *[LAPS] * context.shape.topology.wraps] if context.shape.log else []
        return [*context.outline.columns, *tracking]

    @abstractmethod
    def shape_for(
        self, lattice: Lattice, open_sides: Sequence[int], ceiling: Ceiling, capacity: int | None
    ) -> Shape:
        """For a `System`. Without a `capacity`, it follows from the `ceiling`."""

    @abstractmethod
    def slots(self, shape: Shape) -> int:
        """For cells, used or not."""

    def room(self, shape: Shape) -> int:
        """The capacity, as a user means it."""
        return shape.capacity

    @abstractmethod
    def within_extent(self, work: Callable[[Context], Carry], state: Held, context: Context) -> Carry:
        """Do a period's work with an extent that holds all cells."""

    @abstractmethod
    def filled(
        self, cells: Listed, lattice: Lattice, context: Context, xp: ModuleType, slots: Array | None = None
    ) -> Held:
        """These cells, stored with `numpy` or `jax.numpy`. `slots` are what `located` gave."""

    @abstractmethod
    def located(
        self, state: Held, index: Array, context: Context, xp: ModuleType
    ) -> tuple[Array, Array | None]:
        """For indices into the flattened areas, the squares, and the slots within those if there are any."""

    @abstractmethod
    def migrate(self, state: Held, tick: Tick) -> Held: ...

    @abstractmethod
    def grow(self, state: Held, tick: Tick) -> Held: ...

    @abstractmethod
    def meet_fates(self, state: Held, tick: Tick) -> Held:
        """Draw candidates, and split, remove or change them as `fates.decide` says."""

    @abstractmethod
    def fold(
        self, state: Held, context: Context, body: Callable[[CellView, Carry], Carry], carry: Carry
    ) -> Carry:
        """Show all cells to `body`, a block at a time."""

    @abstractmethod
    def update(
        self, state: Held, context: Context, names: Collection[str], change: Callable[[CellView], CellView]
    ) -> Held:
        """Store what `change` makes of these columns."""

    @abstractmethod
    def remove(self, state: Held, context: Context, leaves: Callable[[CellView], Array]) -> Held:
        """Any number of cells at once. They count among the `dead`."""

    @abstractmethod
    def sum_per_square(self, state: Held, context: Context, amount: Callable[[CellView], Array]) -> Array:
        """int32, over the window. The amount must be 0 where there is no cell."""

    @abstractmethod
    def used_per_square(self, state: Held, context: Context) -> Array:
        """The ledger, over the window."""

    def cells_per_square(self, state: Held, context: Context, counted: int = ALL_TYPES) -> Array:
        """It counts one type, or all."""
        return self.sum_per_square(state, context, lambda cells: cells.are(counted).astype(jnp.int32))

    @abstractmethod
    def is_whole(self, state: Held, context: Context) -> Array:
        """A quick test that it is still worth going on. `overflow` has the last word."""

    @abstractmethod
    def overflow(self, state: Held, context: Context) -> Array:
        """The flags of `window`, or 0."""

    def occupied(self, state: Held) -> Array:
        return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)

    def has_room(self, state: Held, context: Context) -> Array:
        """A tuned layout says no once a tissue has jammed, and so skips migration and growth."""
        return jnp.bool_(True)

    def with_scratch(self, state: Held, context: Context) -> Held:
        """Add the buffers that ticks reuse, but that need not outlast them."""
        return state

    def without_scratch(self, state: Held) -> Held:
        return state
