"""Between a tissue and the state of the `squares` engine, and from one shape to a larger one."""

from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import lineage
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import Fetch
from cellca_jax.engines.protocol import Member
from cellca_jax.engines.squares.state import RIM, State
from cellca_jax.engines.squares.tiles import Tiling, is_walled, tiling
from cellca_jax.model.tissue import Tissue

SHORT_LOG = 2**16


def _origin(window: int) -> int:
    return 0 if is_walled(window) else window // 2


def _line_type(rows: int) -> type[np.integer]:
    return np.uint16 if rows <= SHORT_LOG else np.int32


def slots_of(tissue: Tissue) -> NDArray[np.int32]:
    """Each cell's slot; new cells are stacked from the bottom of their square."""
    if tissue.slot is not None:
        return tissue.slot
    square = lineage.place_of(tissue.x, tissue.y)
    order = np.argsort(square, kind="stable")
    slots = np.empty(square.size, np.int32)
    slots[order] = np.arange(square.size) - np.searchsorted(square[order], square[order])
    return slots


@lru_cache(maxsize=4)
def _coordinates(tiles: Tiling) -> NDArray[np.int32]:
    """[2, tiles, size]: the x and the y of each square, from the window's corner."""
    y, x = np.divmod(np.arange(tiles.squares, dtype=np.int32), tiles.window)
    return tiles.to_tiles(np.stack([x, y]))


@lru_cache(maxsize=4)
def _places(tiles: Tiling) -> NDArray[np.int32]:
    x, y = _coordinates(tiles)
    place = lineage.place_of(x - _origin(tiles.window), y - _origin(tiles.window))
    if not is_walled(tiles.window):
        place[(np.minimum(x, y) == 0) | (np.maximum(x, y) >= tiles.window - 1)] = RIM
    return place


@lru_cache(maxsize=4)
def _empty_plane(tiles: Tiling, walls: int) -> NDArray[np.uint16]:
    is_open = tiles.to_squares(_coordinates(tiles)).max(axis=0) < (walls or tiles.window)
    return np.pad(np.where(is_open, 0, WALL).astype(np.uint16), tiles.margin, constant_values=WALL)


@lru_cache(maxsize=4)
def _index_in_tiles(tiles: Tiling) -> NDArray[np.int32]:
    return tiles.to_squares(np.arange(tiles.squares, dtype=np.int32).reshape(tiles.tiles, -1))


def pack(member: Member, context: Context) -> State:
    tissue, (window, capacity, rows), a_max = member.tissue, context.shape, member.parameters.a_max
    tiles, slots = tiling(context), slots_of(tissue)
    square = (tissue.y + _origin(window)) * window + tissue.x + _origin(window)
    tile, position = np.divmod(_index_in_tiles(tiles)[square], tiles.size)
    area, line = np.zeros((tiles.tiles, capacity, tiles.size), np.uint16), None
    area[tile, slots, position] = units = to_units(tissue.area, a_max)
    if rows:
        line = np.zeros(area.shape, _line_type(rows))
        line[tile, slots, position] = np.arange(slots.size)
    used, depth = _empty_plane(tiles, member.walls).copy(), np.zeros(tiles.tiles, np.int32)
    np.add.at(used, tiles.margin + square, units)
    np.maximum.at(depth, tile, slots + 1)
    log = lineage.pack(tissue, rows, a_max)
    return State._make(
        [area, used, _places(tiles), depth, np.int32(slots.size), np.int32(0), line, log, None]
    )


def unpack(state: State, fetch: Fetch, member: Member, context: Context) -> Tissue:
    a_max, area, tiles = member.parameters.a_max, fetch(state.area), tiling(context)
    index = np.flatnonzero(area.ravel() > 0)
    if state.line is not None:
        # Lines number the cells, so this puts them in order without a sort.
        index[fetch(state.line).ravel()[index]] = index.copy()
    layer = index // tiles.size
    tile = layer // context.shape.capacity
    x, y = _coordinates(tiles).reshape(2, -1).take(index - (layer - tile) * tiles.size, axis=1) - _origin(
        tiles.window
    )
    slot = (layer - tile * context.shape.capacity).astype(np.int32)
    divisions = None if state.log is None else lineage.unpack(fetch(state.log), index.size, a_max)
    return Tissue(x, y, to_um2(area.ravel()[index], a_max), slot=slot, divisions=divisions)


def enlarge(state: State, old: Context, new: Context) -> State:
    before, tiles = tiling(old), tiling(new)
    rim = (tiles.window - before.window) // 2  # Only an open plane outgrows its window.

    def widened(squares: Array) -> Array:
        if not rim:
            return squares
        grid = squares[:, : before.window**2].reshape(-1, before.window, before.window)
        return jnp.pad(grid, ((0, 0), (rim, rim), (rim, rim))).reshape(len(squares), -1)

    def retiled(cells: Array) -> Array:
        cells = tiles.to_tiles(widened(before.to_squares(cells.swapaxes(0, 1)))).swapaxes(0, 1)
        return jnp.pad(cells, ((0, 0), (0, new.shape.capacity - old.shape.capacity), (0, 0)))

    area, used = new.keep(retiled(state.area)), widened(state.used[None, before.margin : -before.margin])[0]
    return state._replace(
        area=area,
        used=jnp.pad(used, tiles.margin, constant_values=WALL),
        place=jnp.asarray(_places(tiles)),
        depth=jnp.where(area.max(axis=2) > 0, jnp.arange(new.shape.capacity) + 1, 0).max(axis=1),
        line=None if state.line is None else retiled(state.line).astype(_line_type(new.shape.log)),
        log=lineage.enlarge(state.log, new.shape.log),
    )
