"""A JAX engine is a layout, with all that the runtime has to know of its sizes and its tuning."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import areas, rates
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.step import Moment
from cellca_jax.core.window import Shape
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime.backends import OnCpu
from cellca_jax.runtime.protocol import Member

# Below 16 replicas a GPU only waits for its launches, so narrower batches would gain nothing.
ACCELERATOR_WIDTHS = tuple(2**power for power in range(4, 11))
# A further flag of an overflow: cells have come close to the window's rim. Nothing is lost.
NEAR_EDGE = 1 << 8
FOUNDER = -1  # In the log, as a line's mother.


def margins(old: Shape, new: Shape) -> list[tuple[int, int]]:
    """What a larger window adds at either end, along each dimension of an array over it."""
    return [((after - before) // 2,) * 2 for before, after in zip(old.grid, new.grid, strict=True)]


def longer_log(log: Array | None, rows: int) -> Array | None:
    return None if log is None else jnp.pad(log, ((0, rows - len(log)), (0, 0)), constant_values=FOUNDER)


class JaxEngine(ABC, Generic[Held]):
    name: str
    chunk_ticks: int
    vmaps_on_cpu: bool  # Or else a CPU takes the members of a batch in turn.
    on_cpu: Layout[Held]
    on_gpu: Layout[Held]

    def layout(self, context: Context) -> Layout[Held]:
        return self.on_cpu if isinstance(context.backend, OnCpu) else self.on_gpu

    def ticks_per_step(self, behaviour: Behaviour) -> int:
        return rates.ticks_per_step(behaviour, self.on_cpu.offers_each_direction)

    def arrange(self, seeded: Tissue, behaviour: Behaviour) -> Tissue:
        areas.check_rounding(seeded.area, behaviour.parameters.a_max, behaviour.space)
        return seeded

    @abstractmethod
    def larger_shape(self, overflow: int, shape: Shape) -> Shape: ...

    @abstractmethod
    def enlarge(self, state: Held, setup: Setup, old: Context, new: Context) -> Held: ...

    def presence(self, now: Moment[Held], context: Context) -> Array | None:
        """Where cells are, over the window, if that is kept small. So it is for maps, which cost by it."""
        return now.counts

    def loses_moves(self, overflow: int, context: Context) -> bool:
        """Whether a chunk must be done again after this overflow, or has only halted in time."""
        return overflow & ~NEAR_EDGE != 0

    def sort_ticks(self, context: Context, cells: float) -> int:
        """How often a tissue of at most so many cells has to be `sorted`, or 0 if never."""
        return 0

    def sorted(self, state: Held, is_due: Array, context: Context) -> Held:
        return state

    # For an accelerator.

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        """The shape in which members cross to it, to be enlarged there."""
        return shape

    @abstractmethod
    def extents(self, context: Context, width: int) -> Sequence[int]:
        """The amounts of `work` that get a program of their own, in rising order."""

    @abstractmethod
    def work(self, state: Held, setup: Setup, context: Context, periods: int) -> Array:
        """The extent that a tick needs now, or will likely need within some periods."""

    def occupied_within_extent(self, state: Held, context: Context) -> Array:
        """For every tick of a burn-in."""
        return self.on_gpu.occupied(state)
