"""What a layout must supply to run on the shared JAX step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic

import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import discrete
from cellca_jax.engines.batch import JaxBatch
from cellca_jax.engines.chunk import Setup, State
from cellca_jax.engines.context import Carry, Context, Tick
from cellca_jax.engines.port import Port
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Tissue

# Brings one replica's part of an array to the host.
Fetch = Callable[[Array], NDArray[np.integer]]
# Below 16 replicas a GPU only waits for its launches, so narrower batches would gain nothing.
ACCELERATOR_WIDTHS = tuple(2**power for power in range(4, 11))


class JaxEngine(ABC, Generic[State]):
    """A state is a tree of arrays. The methods that take a context or a tick see one replica's."""

    name: str
    chunk_ticks: int
    border: int  # Squares of the window that lie before a closed axis.

    def ticks_per_step(self, parameters: Parameters) -> int:
        return discrete.ticks_per_step(parameters)

    def arrange(self, seeded: Tissue) -> Tissue:
        return seeded

    def load(self, members: Sequence[Member], shape: Shape, width: int, port: Port | None) -> JaxBatch[State]:
        assert port is not None
        return JaxBatch(self, members, shape, width, port)

    # On the host.

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        """The shape in which members cross to an accelerator, to be enlarged there."""
        return shape

    @abstractmethod
    def pack(self, member: Member, context: Context) -> State: ...

    @abstractmethod
    def unpack(self, state: State, fetch: Fetch, member: Member, context: Context) -> Tissue: ...

    @abstractmethod
    def larger_shape(self, overflow: int, shape: Shape) -> Shape: ...

    def loses_moves(self, overflow: int) -> bool:
        """Whether a chunk must be done again after this overflow, or has only halted in time."""
        return overflow != 0

    @abstractmethod
    def extents(self, context: Context) -> Sequence[int]:
        """The amounts of `work` for which an accelerator gets loops of their own, in rising order."""

    def tiny_extent(self, context: Context) -> int:
        """Up to this extent, ticks cost less than a copy of the state. `work` must then count cells."""
        return -1

    # The primitives of a tick.

    @abstractmethod
    def migrate(self, state: State, tick: Tick) -> State: ...

    @abstractmethod
    def grow(self, state: State, tick: Tick) -> State: ...

    @abstractmethod
    def divide(self, state: State, tick: Tick) -> State: ...

    def scatters(self, state: State) -> bool:
        """If no tick does, a CPU runs a whole chunk as one kernel."""
        return True

    def with_scratch(self, state: State, context: Context) -> State:
        """Add the buffers that ticks reuse, but that need not outlast a call."""
        return state

    def without_scratch(self, state: State) -> State:
        return state

    @abstractmethod
    def work(self, state: State, setup: Setup, context: Context, periods: int) -> Array:
        """The extent that a tick needs now, or will likely need within some periods."""

    @abstractmethod
    def is_whole(self, state: State, context: Context) -> Array:
        """A quick test that it is still worth going on. `overflow` has the last word."""

    # Between chunks.

    @abstractmethod
    def overflow(self, state: State, context: Context) -> Array:
        """Flags for `larger_shape`, or 0."""

    @abstractmethod
    def enlarge(self, state: State, setup: Setup, old: Context, new: Context) -> State: ...

    @abstractmethod
    def count(self, state: State) -> Array: ...

    @abstractmethod
    def occupied(self, state: State, context: Context) -> Array: ...

    def occupied_within_extent(self, state: State, context: Context) -> Array:
        """As `occupied`, for every tick of a burn-in on an accelerator."""
        return self.occupied(state, context)

    @abstractmethod
    def cells_per_square(self, state: State, context: Context) -> Array:
        """int32[rows, columns], over the window."""

    @abstractmethod
    def fold_areas(
        self, state: State, context: Context, body: Callable[[Array, Carry], Carry], carry: Carry
    ) -> Carry:
        """Pass all cells' areas to `body`, a block at a time. An area of 0 is no cell."""

    @abstractmethod
    def places(self, state: State, setup: Setup, context: Context) -> Array:
        """int32[log]: the place of each line of a tracked tissue, counted on past periodic edges."""

    @abstractmethod
    def log(self, state: State) -> Array: ...
