"""What the runner asks of an engine."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines.census import Census, Motion, Survey
from cellca_jax.model.behaviour import Behaviour, behaviour_of
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.geometry import Geometry, Topology, Wound
from cellca_jax.model.outline import Outline
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Tissue

if TYPE_CHECKING:
    from cellca_jax.engines.port import Port


# An overflow of any layout: cells that sense density have come close to the window's rim. Nothing is lost.
NEAR_EDGE = 1 << 8


class Shape(NamedTuple):
    """The sizes of an engine's buffers. Results never depend on them."""

    columns: int  # Of the window: the squares that are held.
    rows: int
    capacity: int  # Cells per square or per replica, as the engine lays them out.
    log: int = 0  # Room for lines; 0 without tracking.
    topology: Topology = Topology()

    @property
    def squares(self) -> int:
        return self.columns * self.rows

    @property
    def longest_side(self) -> int:
        return max(self.columns, self.rows)

    def widened(self, larger: Callable[[int], int]) -> "Shape":
        """Along the open axes."""
        columns, rows = (
            larger(side) if edge == "open" else side
            for edge, side in zip(self.topology.edges, self[:2], strict=True)
        )
        return self._replace(columns=columns, rows=rows)


class Member(NamedTuple):
    """One replica, as it enters a batch."""

    tissue: Tissue
    parameters: Parameters
    geometry: Geometry
    key: NDArray[np.uint32]  # Two words that, with the tick, fix every random number.
    size_bins: range
    burns_in: bool = False  # Whether it may be asked to stop at a number of occupied squares.
    wound: Wound | None = None  # Only with one is it asked for a survey.
    model: Model = PAPER

    @property
    def behaviour(self) -> Behaviour:
        return behaviour_of(self.parameters, self.model)

    @property
    def outline(self) -> Outline:
        """The members of a batch share it."""
        return self.behaviour.outline


class Fault(NamedTuple):
    """A value that a rule may not give, and the type of the cell that had it."""

    rule: str
    type: int
    value: float


class Goal(NamedTuple):
    """How far a member is to advance."""

    tick: int = 0
    squares: int = 0  # If not 0, it stops at the first step that covers so many, or that has no cell.
    zero_tick: int = 0  # Of time zero. Only without `squares` is it known.


class Anchor(Protocol):
    """Where all cells of a batch were at one moment. It stays where the batch is."""

    def positions(self, member: int) -> NDArray[np.int32]:
        """The x and the y of each line."""

    def motion(self, hours: NDArray[np.float64]) -> Motion:
        """The speeds from then to the batch's present state, given each member's time since."""


class Batch(Protocol):
    """Replicas of one shape that advance together. Sequences have an entry per member."""

    ticks: list[int]
    occupied: list[int]  # Squares that hold a cell, once `advance` was called.
    faults: dict[int, Fault]  # By member. Those have halted.

    def advance(self, goals: Sequence[Goal], shown: int = 0) -> list[int]:
        """Take each member toward its goal.

        It returns the members that overflowed a buffer. If there are any, the batch is at some
        point on the way, with nothing lost, and is to be asked again once it is larger.
        The tissue of the member `shown` is the cheapest to ask for afterwards.
        """

    def larger_shape(self, member: int) -> Shape:
        """What a member needs that overflowed."""

    def enlarge(self, shape: Shape) -> None: ...

    def census(self) -> Census: ...

    def survey(self) -> Sequence[Survey]: ...

    def anchor(self, saved: Mapping[int, NDArray[np.int32]] | None = None) -> Anchor:
        """The present positions, or those that some members had saved."""

    def tissue(self, member: int) -> Tissue: ...

    def held(self, member: int) -> Tissue:
        """The tissue, with all that it needs in order to go on in another batch."""


class Engine(Protocol):
    name: str
    chunk_ticks: int  # The most that one call advances, which bounds the work lost to an overflow.

    def ticks_per_step(self, behaviour: Behaviour) -> int:
        """Into how many ticks a step is split, so that no probability is cut off."""

    def arrange(self, seeded: Tissue) -> Tissue:
        """The first cells, in the order that suits the engine."""

    def first_shape(self, member: Member) -> Shape:
        """A shape that holds the member as it is."""

    def bytes_needed(self, shape: Shape) -> int:
        """Working memory for one replica."""

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        """The numbers of replicas that are worth advancing at once, in rising order."""

    def load(self, members: Sequence[Member], shape: Shape, width: int, port: "Port | None") -> Batch: ...


def round_up(size: float, least: int, halves: bool = False) -> int:
    """The next size of a geometric ladder, which keeps the number of compiled shapes small."""
    rung = least
    while rung < size:
        if halves and rung * 3 // 2 >= size:
            return rung * 3 // 2
        rung *= 2
    return rung
