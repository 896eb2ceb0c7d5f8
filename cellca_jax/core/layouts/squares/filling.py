"""Between cells in a row and the slots of their squares."""

from functools import lru_cache
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from cellca_jax.arrays import Indices, Mask
from cellca_jax.core import window
from cellca_jax.core.areas import WALL
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.base import Listed, added, first_tallies
from cellca_jax.core.layouts.squares.state import BORDER, RIM, SquareSlots
from cellca_jax.core.layouts.squares.tiles import Tiling, tiling
from cellca_jax.core.lineage import place_of
from cellca_jax.core.window import NO_ROOM, Shape
from cellca_jax.model.lattice import Lattice


def stacked(square: Array, xp: ModuleType) -> Array:
    """Each cell's slot, from the bottom of its square."""
    order = xp.argsort(square, stable=True)
    ranks = xp.arange(square.size) - xp.searchsorted(square[order], square[order])
    return added(xp.zeros(square.size, np.int32), order, ranks, xp)


def grid_of(squares: Array, shape: Shape) -> Array:
    """From [..., squares] to [..., rows, columns]."""
    return squares[..., : shape.squares].reshape(*squares.shape[:-1], *shape.grid)


@lru_cache(maxsize=4)
def squares_in_tiles(tiles: Tiling) -> Indices:
    return tiles.to_tiles(np.arange(tiles.squares, dtype=np.int32))


@lru_cache(maxsize=4)
def _index_in_tiles(tiles: Tiling) -> Indices:
    return tiles.to_squares(np.arange(tiles.squares, dtype=np.int32).reshape(tiles.tiles, -1))


def places_and_rim(tiles: Tiling, shape: Shape) -> tuple[Indices, Mask]:
    """Over the tiles. The places count from the window's corner."""
    square = squares_in_tiles(tiles)
    is_rim = np.pad(window.rim(shape).ravel(), (0, tiles.squares - shape.squares))[square]
    return place_of(np.divmod(square, tiles.stride)[::-1]), is_rim


class _Empty(NamedTuple):
    """What the replicas of one lattice share."""

    used: Array
    place: Array
    pinches: Array | None


@lru_cache(maxsize=4)
def _empty(tiles: Tiling, shape: Shape, lattice: Lattice) -> _Empty:
    region, spare = window.region_of(shape, lattice, BORDER), tiles.squares - shape.squares
    used = np.where(lattice.is_open(*region.indices()), 0, WALL).astype(np.uint16).ravel()
    (place, is_rim), corner = places_and_rim(tiles, shape), place_of([*np.array(region.corner, np.int32)])
    return _Empty._make(
        [
            np.pad(used, (tiles.margin, spare + tiles.margin), constant_values=WALL),
            np.where(is_rim, np.int32(RIM), place + corner),
            np.pad(region.around(lattice.pinches).ravel(), (0, spare))
            if shape.topology.has_pinches
            else None,
        ]
    )


def filled(
    cells: Listed, lattice: Lattice, context: Context, xp: ModuleType, slots: Array | None
) -> SquareSlots:
    tiles, capacity, is_cell = tiling(context), context.shape.capacity, cells.area > 0
    if slots is None:
        slots = stacked(xp.where(is_cell, cells.square, -1), xp)
    tile, within = xp.divmod(xp.asarray(_index_in_tiles(tiles))[cells.square], tiles.size)
    size, fits = tiles.squares * capacity, slots < capacity
    index = xp.where(is_cell & fits, (tile * capacity + slots) * tiles.size + within, size)

    def in_slots(values: Array) -> Array:
        return added(xp.zeros(size, values.dtype), index, values, xp).reshape(
            tiles.tiles, capacity, tiles.size
        )

    area, (used, place, pinches) = in_slots(cells.area), _empty(tiles, context.shape, lattice)
    return SquareSlots(
        area,
        {name: in_slots(values) for name, values in cells.columns.items()},
        added(used, tiles.margin + cells.square, cells.area, xp),
        xp.asarray(place),
        depth_of(area, xp),
        NO_ROOM * (is_cell & ~fits).any().astype(np.int32),
        is_cell.sum(dtype=np.int32),
        *first_tallies(context, xp),
        None,
        None if pinches is None else xp.asarray(pinches),
    )


def depth_of(area: Array, xp: ModuleType) -> Array:
    slots = xp.arange(1, area.shape[1] + 1, dtype=np.int32)
    return cast(Array, xp.where(area.max(axis=2) > 0, slots, 0).max(axis=1))


def located(index: Array, context: Context, xp: ModuleType) -> tuple[Array, Array]:
    tiles, capacity = tiling(context), context.shape.capacity
    layer = index // tiles.size
    tile = layer // capacity
    square = xp.asarray(squares_in_tiles(tiles)).ravel()[index - (layer - tile) * tiles.size]
    return square, (layer - tile * capacity).astype(np.int32)
