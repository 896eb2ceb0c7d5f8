"""The state of the `squares` engine: a padded array of cells per square, with 0 for a hole."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import FULL, MOST_MOVE_CHANCE
from cellca_jax.engines.sensing import Cells
from cellca_jax.engines.squares.tiles import part, tiling
from cellca_jax.engines.traces import may_be_result

SQUARE_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4
# A round of migration moves up to one cell per square in each of four directions, out of one
# group of slots. A group is as large as lets every cell in it have its full chance.
LANES = 4
GROUP = round(LANES / MOST_MOVE_CHANCE)
# The place of the squares on an open window's rim. A cell that gets there stays, and is found later.
RIM = -(2**31)
BORDER = 0  # The margins of a plane serve as its walls.


@may_be_result
class Tags(NamedTuple):
    """What moves with a cell besides her area, as far as it is needed."""

    line: Array | None  # Of a tracked cell, in 16 bits while they suffice.
    laps: Array | None  # int32: see `lineage.laps_of`. Only for tracked cells and periodic edges.
    traits: Array | None  # uint16: see `model.traits`.


class Offers(NamedTuple):
    """The cells that try to move in a tick."""

    choice: Array  # uint16[groups, tiles, size]: each lane's slot within the group, in four bits.
    area: Array  # uint16[groups, lanes, plane]; 0 for none.
    tags: Tags  # Each shaped as `area`.
    depth: Array  # int32[tiles]: how deep the last offers reached, which the next must overwrite.


@may_be_result
class State(NamedTuple):
    area: Array  # uint16[tiles, slots, size]
    used: Array  # uint16[plane]; WALL where no cell can be.
    place: Array  # int32[tiles, size]: a square's counter for random bits, the same in any window.
    depth: Array  # int32[tiles]: no slot from this one on holds a cell. Results don't depend on it.
    cells: Array  # int32[]
    dead: Array | None  # int32[]
    fault: Array | None  # uint32[]: see `checks`.
    overflow: Array  # int32[]
    tags: Tags  # Each shaped as `area`.
    log: Array | None  # int32[lines, 3 or 6]
    pinches: Array | None  # uint8[squares]: see `Geometry.pinches`. None if there are none.
    offers: Offers | None = None  # Scratch.


def has_room(state: State, context: Context) -> Array:
    """False while an enclosed tissue is jammed. An accelerator cannot follow one that death loosens."""
    if not context.shape.topology.is_closed or (context.accelerator and context.outline.is_mortal):
        return jnp.bool_(True)
    return jnp.min(state.used) < FULL


def shown(state: State, tile: Array, area: Array, traits: Array | None, context: Context) -> Cells:
    """Of one or more slots of a tile."""
    tiles = tiling(context)
    return Cells(
        area, traits, lambda: tiles.squares_of(tile), lambda: context.keep(tiles.read(state.used, (), tile))
    )


def of_tile(values: Array, tile: Array) -> Array:
    return part(values, (tile, *[0] * (values.ndim - 1)), (1, *values.shape[1:]))[0]
