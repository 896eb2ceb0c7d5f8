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
from cellca_jax.engines.protocol import NEAR_EDGE, Member, Shape
from cellca_jax.engines.sensing import Cells
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.outline import ALL_TYPES
from cellca_jax.model.tissue import Tissue

# Brings one replica's part of an array to the host.
Fetch = Callable[[Array], NDArray[np.integer]]
# Below 16 replicas a GPU only waits for its launches, so narrower batches would gain nothing.
ACCELERATOR_WIDTHS = tuple(2**power for power in range(4, 11))


def first_tallies(member: Member) -> tuple[np.int32 | None, np.uint32 | None]:
    """A state's `dead` and `fault`, as far as the model needs them."""
    outline = member.outline
    return np.int32(member.tissue.dead) if outline.is_mortal else None, np.uint32(
        0
    ) if outline.checked else None


class JaxEngine(ABC, Generic[State]):
    """The methods that take a context or a tick see one replica's."""

    name: str
    chunk_ticks: int
    border: int  # Squares of the window that lie before a closed axis.

    def offer_rate(self, behaviour: Behaviour) -> float:
        """How often per day each cell is offered a move."""
        return behaviour.fastest.migration_rate

    def ticks_per_step(self, behaviour: Behaviour) -> int:
        return discrete.ticks_per_step(behaviour, self.offer_rate(behaviour))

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

    def loses_moves(self, overflow: int, context: Context) -> bool:
        """Whether a chunk must be done again after this overflow, or has only halted in time."""
        return overflow & ~NEAR_EDGE != 0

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
    def meet_fates(self, state: State, tick: Tick) -> State:
        """Draw candidates, and split, remove or relabel them as `fates.decide` says."""

    @abstractmethod
    def fold_cells(
        self, state: State, context: Context, body: Callable[[Cells, Carry], Carry], carry: Carry
    ) -> Carry:
        """Pass all cells to `body`, a block at a time."""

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
    def occupied(self, state: State, context: Context) -> Array: ...

    def occupied_within_extent(self, state: State, context: Context) -> Array:
        """As `occupied`, for every tick of a burn-in on an accelerator."""
        return self.occupied(state, context)

    @abstractmethod
    def cells_per_square(self, state: State, context: Context, counted: int = ALL_TYPES) -> Array:
        """int32[rows, columns], over the window. It counts one type, or all."""

    @abstractmethod
    def places(self, state: State, setup: Setup, context: Context) -> Array:
        """int32[log]: the place of each tracked line, counted on past periodic edges, or GONE."""
