"""Cells as rows: seeded, or as a user reads and gives them."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from cellca_jax.arrays import Indices
from cellca_jax.core.areas import FULL, to_units
from cellca_jax.core.bits import Stream
from cellca_jax.core.context import Columns
from cellca_jax.core.maps import SINCE_THE_COUNT
from cellca_jax.core.state import Failure
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.columns import HEADING, NOTHING, STAGE, TYPE, Column
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.outline import Outline
from cellca_jax.model.scenarios.seeding import Sowing


class Listing(NamedTuple):
    position: list[Array]  # int32, in squares.
    area: Array  # int32, in units; 0 for no cell.
    columns: Columns  # One that is left out has its start value.

    def shuffled(self, stream: Stream) -> "Listing":
        """The cells layout takes neighbours in its list to be unrelated."""
        order = jnp.argsort(stream.bits(jnp.arange(self.area.size)))
        return Listing(*jax.tree.map(lambda values: values[order], tuple(self)))


def seeded(sowing: Sowing, behaviour: Behaviour, stream: Stream) -> Listing:
    """As `Sowing.drawn`, with a row for each cell that there may be."""
    entry = np.repeat(np.arange(sowing.most.size, dtype=np.int32), sowing.most)
    expected, area = (np.broadcast_to(values, sowing.most.shape)[entry] for values in sowing[1:])
    rank = np.arange(entry.size) - (np.cumsum(sowing.most) - sowing.most)[entry]
    count = expected.astype(np.int32) + (stream.fold(0).uniform(entry) < (expected % 1).astype(np.float32))
    units = jnp.minimum(to_units(area, behaviour.full_size), FULL // jnp.maximum(count, 1))
    for_type, for_stage = (stream.fold(purpose).uniform(jnp.arange(entry.size)) for purpose in (1, 2))
    columns = behaviour.first_columns(for_type, for_stage, jnp)
    rows = Listing([*jnp.asarray(sowing.position[:, entry])], jnp.where(rank < count, units, 0), columns)
    return rows.shuffled(stream.fold(3))


def as_cells(rows: Listing, behaviour: Behaviour, lattice: Lattice) -> dict[str, Array]:
    side = behaviour.parameters.square_side
    axes = zip(lattice.space.axis_names, lattice.axes, rows.position, strict=True)
    places = {name: (index + axis.first) * side for name, axis, index in axes}
    return {
        "alive": rows.area > 0,
        **places,
        lattice.space.size: rows.area * (behaviour.full_size / FULL),
        **rows.columns,
    }


def _arrays_of(cells: Mapping[str, ArrayLike], needed: list[str], known: list[str]) -> dict[str, Array]:
    for name in cells:
        if name not in known:
            raise unknown_name("entry of the cells", name, known)
    shapes = {jnp.shape(values) for values in cells.values()} - {()}
    if not cells.keys() >= {*needed} or [len(shape) for shape in shapes] != [1]:
        raise InputError(
            f"The cells need {', '.join(needed)}, as arrays with one entry per cell. "
            "Begin with system.cells(state)."
        )
    return {
        name: jnp.broadcast_to(jnp.asarray(values, jnp.float32), *shapes) for name, values in cells.items()
    }


def from_cells(
    cells: Mapping[str, ArrayLike], behaviour: Behaviour, lattice: Lattice, outline: Outline
) -> tuple[Listing, dict[Failure, Array]]:
    """The inverse of `as_cells`, and what is wrong with them."""
    parameters, names, size = behaviour.parameters, lattice.space.axis_names, lattice.space.size
    carried = [one for one in outline.columns if one not in SINCE_THE_COUNT]
    given = _arrays_of(
        cells, [*names, size, *outline.variables], ["alive", *names, size, *(one.name for one in carried)]
    )
    alive, units = given.get("alive", 1) != 0, given[size] * (FULL / behaviour.full_size) + 0.05
    places = [
        given[name] / parameters.square_side - axis.first
        for name, axis in zip(names, lattice.axes, strict=True)
    ]
    columns = {one.name: given[one.name].astype(one.dtype) for one in carried if one.name in given}

    stages = jnp.array([kind.parameters.stages for kind in behaviour.kinds])[columns.get(TYPE.name, 0)]
    ends: dict[Column, tuple[float, float | Array]] = {
        TYPE: (0, len(behaviour.kinds) - 1),
        STAGE: (0, stages - 1),
        HEADING: (NOTHING, parameters.neighbours - 1),
    }
    fit = jnp.bool_(True)
    for one in (one for one in carried if one.name in given):
        (low, high), values = ends.get(one, one.bounds or (-np.inf, np.inf)), given[one.name]
        fit &= (values >= low) & (values <= high) & (values == columns[one.name])
    are_right = {
        Failure.PLACE: (abs(jnp.array(places)) < 2**30).all(axis=0),
        Failure.AREA: (units >= 1) & (units < FULL + 1),
        Failure.COLUMN: fit,
    }
    position = lattice.wrap(*cast(Indices, jnp.round(jnp.array(places)).astype(jnp.int32)))
    rows = Listing([*map(jnp.asarray, position)], jnp.where(alive, units, 0).astype(jnp.int32), columns)
    return rows, {failure: (alive & ~right).any() for failure, right in are_right.items()}
