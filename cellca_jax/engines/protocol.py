"""What the runner asks of an engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Tissue


class Shape(NamedTuple):
    """The sizes of an engine's buffers. Results never depend on them."""

    window: int  # Squares a side.
    capacity: int  # Cells per square or per replica, as the engine lays them out.
    log: int = 0  # Room for divisions; 0 without tracking.


class Member(NamedTuple):
    """One replica, as it enters a batch."""

    tissue: Tissue
    parameters: Parameters
    walls: int
    key: NDArray[np.uint32]  # Two words that, with the tick, fix every random number.


class Batch(Protocol):
    """Replicas of one shape that advance together."""

    def advance(self, stop_ticks: Sequence[int], stop_squares: Sequence[int]) -> None:
        """Take each member to its tick, or to the first step that covers its squares (if not 0)."""

    def tick(self, member: int) -> int: ...

    def larger_shape(self, member: int) -> Shape | None:
        """What the member needs, if it outgrew this batch. It then keeps its last valid state."""

    def census(self, member: int) -> tuple[NDArray[np.float64], int]:
        """The areas of all cells in any order, and the number of occupied squares."""

    def tissue(self, member: int) -> Tissue: ...


class Engine(Protocol):
    name: str
    chunk_ticks: int  # The most that one call advances, which bounds the work lost to an overflow.

    def ticks_per_step(self, parameters: Parameters) -> int:
        """Into how many ticks a step is split, so that no probability is cut off."""

    def first_shape(self, member: Member) -> Shape:
        """A shape that holds the member as it is."""

    def bytes_needed(self, shape: Shape) -> int:
        """Working memory for one replica."""

    def batch_width(self, shape: Shape, platform: str) -> int:
        """How many replicas are best advanced at once, memory permitting."""

    def load(self, members: Sequence[Member], shape: Shape, width: int, device: Any) -> Batch: ...


def round_up(size: float, least: int, halves: bool = False) -> int:
    """The next size of a geometric ladder, which keeps the number of compiled shapes small."""
    rung = least
    while rung < size:
        if halves and rung * 3 // 2 >= size:
            return rung * 3 // 2
        rung *= 2
    return rung
