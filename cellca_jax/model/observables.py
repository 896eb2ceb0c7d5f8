"""What is measured on a replica at one time, the same for every engine and for the public step.

The arithmetic here serves NumPy and JAX alike, and one replica as well as a batch.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from types import ModuleType
from typing import Literal, NamedTuple, cast

import numpy as np

from cellca_jax.arrays import Floats, Indices
from cellca_jax.data.quantities import QUANTITIES, Quantity, named_by_user, of_type
from cellca_jax.data.units import UM2_PER_MM2
from cellca_jax.model.definition import Model
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.vocabulary import Values
from cellca_jax.model.lattice import Lattice, Wound
from cellca_jax.model.lowering import sum_name
from cellca_jax.model.space import Space

BINS_PER_DECADE = 20
# An area that is meant to lie on a bin's edge, such as 100 µm², counts in the bin above.
EDGE_TOLERANCE = 1e-9
BY_TYPE, SIZES, PROFILE = "cell_count by type", "size_distribution", "density_profile"


class Census(NamedTuple):
    """Areas are in µm²."""

    cells: Floats
    colony_area: Floats
    median_area: Floats
    total_area: Floats
    sizes: Indices  # Per size bin. The first takes all smaller cells, too.
    of_type: Indices
    dead: Floats  # Cells since the seeding.


class Motion(NamedTuple):
    """The cells' speeds in µm/h."""

    rms: Floats
    sd: Floats


class Survey(NamedTuple):
    """Of one replica's frame."""

    open_wound: int  # Squares of the wound that hold no cell.
    strips: Indices  # The cells at each x.


class Closure(NamedTuple):
    """What is left of the wound."""

    area: Floats
    width: Floats


class Snapshot(NamedTuple):
    """What was not measured is NaN."""

    census: Census
    speeds: Motion
    wound: Closure
    own: Mapping[str, Floats] = {}  # The model's observables.


Need = Literal["", "tracking", "wound", "death"]


class Observable(NamedTuple):
    quantity: Quantity
    value: Callable[[Snapshot], Floats]
    needs: Need = ""  # A result has it only with that.
    since_zero: bool = False  # Its value at time zero is taken off.

    @property
    def column(self) -> str:
        return self.quantity.column

    @property
    def unit(self) -> str:
        return self.quantity.unit

    @property
    def label(self) -> str:
        return self.quantity.label


def _observable(
    name: str, value: Callable[[Snapshot], Floats], needs: Need = "", since_zero: bool = False
) -> tuple[str, Observable]:
    return name, Observable(QUANTITIES[name], value, needs, since_zero)


OBSERVABLES = dict(
    [
        _observable("colony_area", lambda now: now.census.colony_area),
        _observable("cell_count", lambda now: now.census.cells),
        _observable("density", lambda now: now.census.cells / now.census.colony_area * UM2_PER_MM2),
        _observable("median_cell_area", lambda now: now.census.median_area),
        _observable("total_cell_area", lambda now: now.census.total_area),
        _observable("rms_velocity", lambda now: now.speeds.rms, "tracking"),
        _observable("speed_sd", lambda now: now.speeds.sd, "tracking"),
        _observable("wound_area", lambda now: now.wound.area, "wound"),
        _observable("wound_width", lambda now: now.wound.width, "wound"),
        _observable("deaths", lambda now: now.census.dead, "death", since_zero=True),
    ]
)


@cache
def standard_observables(space: Space) -> Mapping[str, Observable]:
    """Those that every model may have, by their names in that space."""

    def density(now: Snapshot) -> Floats:
        return now.census.cells / now.census.colony_area * space.per_mm

    found = OBSERVABLES | {"density": OBSERVABLES["density"]._replace(value=density)}
    return {
        name if one.needs == "wound" else space.said(name): one._replace(
            quantity=Quantity(*map(space.said, one.quantity))
        )
        for name, one in found.items()
    }


def type_counts(types: Iterable[str]) -> dict[str, Observable]:
    def count_of(index: int, name: str) -> Observable:
        quantity = Quantity(of_type("cell_count", name), "cells", f"Cell count of {name}")
        return Observable(quantity, lambda now: cast(Floats, now.census.of_type[..., index] * 1.0))

    return {found.column: found for found in (count_of(*pair) for pair in enumerate(types))}


def own_values(model: Model, sums: Floats, values: Mapping[str, Values], xp: ModuleType) -> dict[str, Floats]:
    """A model's own observables, from its sums over the cells. `values` has the constants and the time."""
    known = {**values, **{sum_name(index): total for index, total in enumerate(sums)}}
    with np.errstate(all="ignore"):  # No cells have no mean.
        return {
            name: cast(Floats, evaluate(tree, known.__getitem__, xp)) for name, tree in model.sums[0].items()
        }


def observables_of(model: Model) -> dict[str, Observable]:
    """All that it may have, in the space that it was read for."""

    def own(name: str) -> Observable:
        return Observable(named_by_user(name), lambda now: now.own[name])

    return (
        dict(standard_observables(model.space))
        | type_counts(model.types)
        | {name: own(name) for name in model.observables}
    )


def untracked(model: Model, can_die: bool, wound: Wound | None) -> dict[str, Observable]:
    """Those that a run has without tracking its cells."""
    has_wound = wound is not None and wound.squares.any()
    is_met = {"": True, "death": can_die, "wound": has_wound}
    lacking = ["wound_width"] if wound is not None and math.isnan(wound.length) else []
    return {
        name: one
        for name, one in observables_of(model).items()
        if is_met.get(one.needs) and name not in lacking
    }


def size_bins(smallest_a_max: float, largest_a_max: float) -> range:
    """The numbers k of the bins [10^(k/20), 10^((k+1)/20)) µm² that span a_max/1000 to a_max."""
    low, high = (
        math.floor(BINS_PER_DECADE * math.log10(area)) for area in (smallest_a_max / 1000, largest_a_max)
    )
    return range(low, high + 1)


def upper_edges(bins: range) -> Floats:
    return 10 ** ((np.array(bins) + 1 - EDGE_TOLERANCE) / BINS_PER_DECADE)


class Surveyor:
    """Turns a replica's surveys into µm."""

    def __init__(self, lattice: Lattice, wound: Wound, a_max: float) -> None:
        open_squares = lattice.is_open(*lattice.frame.indices()).reshape(-1, lattice.x.squares).sum(axis=0)
        self._per_cell = UM2_PER_MM2 / a_max / np.where(open_squares, open_squares, np.nan)
        self._a_max, self._length = a_max, wound.length * math.sqrt(a_max)

    def closure(self, survey: Survey) -> tuple[float, float]:
        area = survey.open_wound * self._a_max
        return area, area / self._length

    def profile(self, survey: Survey) -> Floats:
        """Cells per mm² of each strip's open area."""
        return survey.strips * self._per_cell


def count_maps(position: Indices, type: Indices | int = 0, types: int = 1) -> tuple[Indices, Indices]:
    """For each type the cells per square, over the bounding box of all, and that box's corner, x last."""
    if not position.size:
        return np.zeros((types, *[1] * len(position)), np.int32), np.zeros(len(position), np.int32)
    corner = position.min(axis=1)[::-1]
    shape = types, *(position.max(axis=1)[::-1] - corner + 1).tolist()
    square = np.ravel_multi_index((type, *(position[::-1] - corner[:, None])), shape)
    return np.bincount(square, minlength=math.prod(shape)).reshape(shape).astype(np.int32), corner
