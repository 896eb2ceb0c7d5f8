"""The state of the `squares` engine: a padded array of cells per square, with 0 for a hole."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import FULL, MOST_MOVE_CHANCE
from cellca_jax.engines.squares.tiles import part
from cellca_jax.engines.traces import may_be_result

SQUARE_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4
# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
LANES = 4
GROUP = round(LANES / MOST_MOVE_CHANCE)
# The place of the squares on an open window's rim. A cell that gets there stays, and is found later.
RIM = -(2**31)
BORDER = 0  # The margins of a plane serve as its walls.


class Offers(NamedTuple):
    """The cells that try to move in a tick."""

    choice: Array  # uint16[groups, tiles, size]: each lane's slot within the group, in four bits.
    area: Array  # uint16[groups, lanes, plane]; 0 for none.
    tags: tuple[Array, ...]  # Each shaped as `area`.
    depth: Array  # int32[tiles]: how deep the last offers reached, which the next must overwrite.


@may_be_result
class State(NamedTuple):
    area: Array  # uint16[tiles, slots, size]
    used: Array  # uint16[plane]; WALL where no cell can be.
    place: Array  # int32[tiles, size]: a square's counter for random bits, the same in any window.
    depth: Array  # int32[tiles]: no slot from this one on holds a cell. Results don't depend on it.
    cells: Array
    overflow: Array
    # What moves with a tracked cell, each shaped as `area`: her line, in 16 bits while they suffice, and
    # with periodic edges her laps (see `lineage.laps_of`).
    tags: tuple[Array, ...]
    log: Array | None  # int32[rows, 3]
    pinches: Array | None  # uint8[squares]: see `Geometry.pinches`. None if there are none.
    offers: Offers | None = None  # Scratch.


def has_room(state: State, context: Context) -> Array:
    """False once an enclosed tissue has jammed: nothing can move or grow ever again."""
    return jnp.min(state.used) < FULL if context.shape.topology.is_closed else jnp.bool_(True)


def of_tile(values: Array, tile: Array) -> Array:
    return part(values, (tile, *[0] * (values.ndim - 1)), (1, *values.shape[1:]))[0]
