"""What the runner asks of an engine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.core.window import Shape
from cellca_jax.model.behaviour import Behaviour, behaviour_of
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.lattice import Axis, Lattice, Wound
from cellca_jax.model.observables import Census, Motion, Survey
from cellca_jax.model.outline import Outline
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import Tissue

# A tissue's private entry for the counts behind its maps.
# Its rows are the map, the position with x last, and the count.
COUNTED = "counted"


class Member(NamedTuple):
    """One replica, as it enters a batch."""

    tissue: Tissue
    parameters: Parameters
    lattice: Lattice
    key: NDArray[np.uint32]  # Two words that, with the tick, fix every random number.
    size_bins: range
    ticks_per_step: int
    burns_in: bool = False  # Whether it may be asked to stop at a number of occupied squares.
    wound: Wound | None = None  # Only with one is it asked for a survey.
    model: Model = PAPER
    peers: tuple[Behaviour, ...] = ()  # It draws the same candidates for fates as these.
    named: Mapping[str, float] = {}  # The values in force, if events have changed any.

    @property
    def behaviour(self) -> Behaviour:
        return behaviour_of(self.parameters, self.model, self.lattice.space)

    @property
    def outline(self) -> Outline:
        """The members of a batch share it."""
        return self.behaviour.outline

    @property
    def awaits_start(self) -> bool:
        """Whether it was just seeded, and has fields or variables that are yet to get their first values."""
        lacks_fields = self.tissue.fields is None and bool(self.outline.named("initial"))
        return lacks_fields or any(name not in self.tissue.columns for name in self.model.starts)

    def first_window(
        self, open_side: Callable[[int], int], closed_side: Callable[[Axis], int]
    ) -> tuple[int, ...]:
        """Its sides. An open axis gets its own from how far the tissue reaches."""
        lattice, position = self.lattice, self.tissue.position
        if COUNTED in self.tissue.private:
            position = np.hstack([position, self.tissue.private[COUNTED][-2:0:-1]])
        reach = lattice.reach(position)
        if set(lattice.topology.edges) == {"open"} and (lattice.is_plane or max(reach) < 2 * min(reach)):
            reach = (max(reach),) * len(reach)  # So that round tissues share their programs.
        return tuple(
            open_side(far) if axis.edge == "open" else closed_side(axis)
            for axis, far in zip(lattice.axes, reach, strict=True)
        )


class Goal(NamedTuple):
    """How far a member is to advance."""

    tick: int = 0
    squares: int = 0  # If not 0, it stops at the first step that covers so many, or that has no cell.
    zero_tick: int = 0  # Of time zero. Only without `squares` is it known.


class Anchor(Protocol):
    """Where all cells of a batch were at one moment. It stays where the batch is."""

    def positions(self, member: int) -> NDArray[np.int32]:
        """The position of each line."""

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

    def set_values(self, named: Mapping[int, Mapping[str, float]]) -> None:
        """From now on, by member. See `Behaviour.named`."""

    def happen(self, event: int, days: Mapping[int, float]) -> None:
        """Let an event act on the fields and the cells of some members, each at its own time."""

    def sums(self, days: Mapping[int, float]) -> Floats:
        """[members, sums]: those of the model's observables. Only these members' rows count."""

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

    def arrange(self, seeded: Tissue, behaviour: Behaviour) -> Tissue:
        """The first cells, in the order that suits the engine. It refuses those that it cannot hold."""

    def first_shape(self, member: Member, accelerator: bool) -> Shape:
        """A shape that holds the member as it is."""

    def bytes_needed(self, shape: Shape) -> int:
        """Working memory for one replica."""

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        """The numbers of replicas that are worth advancing at once, in rising order."""
