"""Between a tissue and the state of the `squares` engine, and from one shape to a larger one."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import lineage, window
from cellca_jax.engines.context import Context
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import Fetch, first_tallies
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.engines.squares.state import BORDER, RIM, State, Tags
from cellca_jax.engines.squares.tiles import Tiling, Values, tiling
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.tissue import Tissue

SHORT_LOG = 2**16
_SLOT = "slot"


def _line_type(rows: int) -> type[np.integer]:
    return np.uint16 if rows <= SHORT_LOG else np.int32


def slots_of(tissue: Tissue) -> NDArray[np.int32]:
    """Each cell's slot; new cells are stacked from the bottom of their square."""
    if _SLOT in tissue.private:
        return tissue.private[_SLOT]
    square = lineage.place_of(tissue.x, tissue.y)
    order = np.argsort(square, kind="stable")
    slots = np.empty(square.size, np.int32)
    slots[order] = np.arange(square.size) - np.searchsorted(square[order], square[order])
    return slots


def grid_of(squares: Values, shape: Shape) -> Values:
    """From [..., squares] to [..., rows, columns]."""
    return squares[..., : shape.squares].reshape(*squares.shape[:-1], shape.rows, shape.columns)


@lru_cache(maxsize=4)
def _coordinates(tiles: Tiling) -> NDArray[np.int32]:
    """[2, tiles, size]: the x and the y of each square, from the window's corner."""
    y, x = np.divmod(np.arange(tiles.squares, dtype=np.int32), tiles.stride)
    return tiles.to_tiles(np.stack([x, y]))


@lru_cache(maxsize=4)
def _is_rim(tiles: Tiling, shape: Shape) -> NDArray[np.bool_]:
    return (
        tiles.to_tiles(np.pad(window.rim(shape).ravel(), (0, tiles.squares - shape.squares)).astype(np.int32))
        > 0
    )


class _Empty(NamedTuple):
    """What the replicas of one geometry share."""

    used: NDArray[np.uint16]
    place: NDArray[np.int32]
    pinches: NDArray[np.uint8] | None


@lru_cache(maxsize=4)
def _empty(tiles: Tiling, shape: Shape, geometry: Geometry) -> _Empty:
    region, spare = window.region_of(shape, geometry, BORDER), tiles.squares - shape.squares
    used = np.where(geometry.is_open(*region.indices()), 0, WALL).astype(np.uint16).ravel()
    x, y = _coordinates(tiles)
    return _Empty(
        np.pad(used, (tiles.margin, spare + tiles.margin), constant_values=WALL),
        np.where(_is_rim(tiles, shape), np.int32(RIM), lineage.place_of(x + region.left, y + region.top)),
        np.pad(region.around(geometry.pinches).ravel(), (0, spare)) if shape.topology.has_pinches else None,
    )


@lru_cache(maxsize=4)
def _index_in_tiles(tiles: Tiling) -> NDArray[np.int32]:
    return tiles.to_squares(np.arange(tiles.squares, dtype=np.int32).reshape(tiles.tiles, -1))


def pack(member: Member, context: Context) -> State:
    tissue, geometry, shape, a_max = member.tissue, member.geometry, context.shape, member.parameters.a_max
    tiles, slots, region = tiling(context), slots_of(tissue), window.region_of(shape, geometry, BORDER)
    x, y = geometry.wrap(tissue.x, tissue.y)
    square = (y - region.top) * shape.columns + x - region.left
    tile, position = np.divmod(_index_in_tiles(tiles)[square], tiles.size)

    def in_slots(values: NDArray[np.integer]) -> NDArray[np.integer]:
        cells = np.zeros((tiles.tiles, shape.capacity, tiles.size), values.dtype)
        cells[tile, slots, position] = values
        return cells

    line = tissue.lines().astype(_line_type(shape.log)) if shape.log else None
    laps = lineage.laps_of(tissue, geometry) if shape.log and shape.topology.wraps else None
    traits = tissue.all_traits().astype(np.uint16) if member.outline.has_traits else None
    tags = Tags._make(None if tag is None else in_slots(tag) for tag in (line, laps, traits))
    units, (used, place, pinches) = to_units(tissue.area, a_max), _empty(tiles, shape, geometry)
    used, depth = used.copy(), np.zeros(tiles.tiles, np.int32)
    np.add.at(used, tiles.margin + square, units)
    np.maximum.at(depth, tile, slots + 1)
    tallies, log = (
        (np.int32(slots.size), *first_tallies(member), np.int32(0)),
        lineage.pack(tissue, shape.log, a_max),
    )
    return State._make([in_slots(units), used, place, depth, *tallies, tags, log, pinches, None])


def unpack(state: State, fetch: Fetch, member: Member, context: Context) -> Tissue:
    a_max, area, tiles = member.parameters.a_max, fetch(state.area), tiling(context)
    region, index = window.region_of(context.shape, member.geometry, BORDER), np.flatnonzero(area.ravel() > 0)
    dead = 0 if state.dead is None else int(fetch(state.dead))
    if state.tags.line is not None:
        # Lines number the cells, so this puts them in order without a sort.
        by_line = np.full(index.size + dead, -1)
        by_line[fetch(state.tags.line).ravel()[index]] = index
        index = by_line[by_line >= 0] if dead else by_line
    layer = index // tiles.size
    tile = layer // context.shape.capacity
    x, y = _coordinates(tiles).reshape(2, -1).take(index - (layer - tile) * tiles.size, axis=1)
    line, laps, traits = (
        None if tag is None else fetch(tag).ravel()[index].astype(np.int32)
        for tag in (state.tags.line if dead else None, state.tags.laps, state.tags.traits)
    )
    tissue = Tissue(
        x + region.left, y + region.top, to_um2(area.ravel()[index], a_max), traits=traits, dead=dead
    )
    tissue = tissue._replace(
        line=line, private={_SLOT: (layer - tile * context.shape.capacity).astype(np.int32)}
    )
    if state.log is not None:
        tissue = lineage.with_log(tissue, fetch(state.log), a_max)
    return tissue if laps is None else lineage.with_laps(tissue, laps)


def enlarge(state: State, frame: window.Frame, old: Context, new: Context) -> State:
    before, tiles, margins = tiling(old), tiling(new), window.margins(old.shape, new.shape)

    def widened(squares: Array, mode: str = "constant", fill: int = 0) -> Array:
        if before == tiles:
            return squares
        grid = jnp.pad(grid_of(squares, old.shape), [(0, 0), *margins], mode).reshape(len(squares), -1)
        return jnp.pad(grid, ((0, 0), (0, tiles.squares - new.shape.squares)), constant_values=fill)

    def retiled(cells: Array) -> Array:
        cells = tiles.to_tiles(widened(before.to_squares(cells.swapaxes(0, 1)))).swapaxes(0, 1)
        return jnp.pad(cells, ((0, 0), (0, new.shape.capacity - old.shape.capacity), (0, 0)))

    area, tags = new.keep(retiled(state.area)), jax.tree.map(retiled, state.tags)
    # The old rim is empty, and shows which of the new squares lie between walls.
    used = widened(state.used[None, before.margin : -before.margin], "edge", WALL)[0]
    place = lineage.place_of(*_coordinates(tiles)) - lineage.place_of(
        *window.origin(new.shape, frame, BORDER)
    )
    return state._replace(
        area=area,
        used=jnp.pad(used, tiles.margin, constant_values=WALL),
        place=jnp.where(_is_rim(tiles, new.shape), RIM, place),
        depth=jnp.where(area.max(axis=2) > 0, jnp.arange(new.shape.capacity) + 1, 0).max(axis=1),
        tags=tags._replace(line=None if tags.line is None else tags.line.astype(_line_type(new.shape.log))),
        log=lineage.enlarge(state.log, new.shape.log),
        pinches=None if state.pinches is None else widened(state.pinches[None])[0],
    )
