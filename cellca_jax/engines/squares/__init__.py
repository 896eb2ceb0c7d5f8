"""The `squares` engine: padded cell arrays per square. Best for crowded tissue and accelerators."""

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines import division_log
from cellca_jax.engines.chunk import Kernel
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import JaxEngine
from cellca_jax.engines.protocol import Member, Shape, round_up
from cellca_jax.engines.squares.migration import migrate
from cellca_jax.engines.squares.proliferation import divide, grow
from cellca_jax.engines.squares.slots import EDGE_REACHED, LOG_FULL, SQUARE_FULL, State
from cellca_jax.errors import LimitError
from cellca_jax.model.tissue import Tissue

MOST_PER_SQUARE = 240
_CAPACITIES = (6, 12, 18, 24, 30, 36, 60, 120, MOST_PER_SQUARE)
_WALLED_CAPACITY = 36
_TILE = 512
_LEAST_LOG = 2**18


def _capacity(cells: int) -> int:
    if cells > MOST_PER_SQUARE:
        raise LimitError(
            f"A square came to hold over {MOST_PER_SQUARE} cells, the most for the squares engine. "
            "Raise a0, shorten the run, or use --engine cells."
        )
    return next(capacity for capacity in _CAPACITIES if capacity >= cells)


def _window(squares: int) -> int:
    step = max(32, round_up(squares, 1) // 16)
    return -(-squares // step) * step


def _tiling(window: int) -> tuple[int, int]:
    tiles = -(-(window**2) // _TILE)
    return tiles, -(-(window**2) // (32 * tiles)) * 32


def _origin(window: int, walls: int) -> int:
    return 0 if walls else window // 2


def _slots(tissue: Tissue) -> NDArray[np.int32]:
    """Each cell's slot; new cells are stacked from the bottom of their square."""
    if tissue.slot is not None:
        return tissue.slot
    square = tissue.y.astype(np.int64) * 2**32 + tissue.x
    order = np.argsort(square, kind="stable")
    slots = np.empty(square.size, np.int32)
    slots[order] = np.arange(square.size) - np.searchsorted(square[order], square[order])
    return slots


class SquaresEngine(JaxEngine):
    name = "squares"
    chunk_ticks = 120
    kernel = Kernel(migrate, grow, divide)

    def first_shape(self, member: Member) -> Shape:
        tissue = member.tissue
        depth = tissue.depth or int(_slots(tissue).max()) + 1
        log = (
            0
            if tissue.divisions is None
            else round_up(2 * tissue.area.size, 2**13 if member.walls else _LEAST_LOG)
        )
        if member.walls:
            # In the flattened window one column is both the left and the right wall.
            return Shape(member.walls + 1, _capacity(max(depth, _WALLED_CAPACITY)), log)
        return Shape(_window(2 * tissue.reach + 48), _capacity(max(depth, min(2 * depth, 24))), log)

    def bytes_needed(self, shape: Shape) -> int:
        return shape.window**2 * (120 + shape.capacity * (30 if shape.log else 12)) + 64 * shape.log

    def batch_width(self, shape: Shape, platform: str) -> int:
        if platform != "cpu":
            return 4096
        # Small windows are batched to share the cost of starting each operation; large ones
        # would only push each other out of the cache.
        return 8 if shape.window <= 20 else 1

    def pack(self, member: Member, shape: Shape) -> State:
        tissue, window, a_max = member.tissue, shape.window, member.parameters.a_max
        (tiles, tile), origin, slots = _tiling(window), _origin(window, member.walls), _slots(tissue)
        in_tile, position = np.divmod((tissue.y + origin) * window + tissue.x + origin, tile)
        area = np.zeros((tiles, shape.capacity, tile), np.uint16)
        area[in_tile, slots, position] = to_units(tissue.area, a_max)
        line = None
        if shape.log:
            line = np.zeros(area.shape, np.int32)
            line[in_tile, slots, position] = np.arange(tissue.area.size)
        y, x = np.divmod(np.arange(tiles * tile).reshape(tiles, tile), window)
        used = area.sum(axis=1, dtype=np.uint16)
        used[np.maximum(x, y) >= (member.walls or window)] = WALL
        place = ((y - origin) * 2**16 + x - origin).astype(np.uint32)
        log = division_log.pack(tissue, shape.log, a_max)
        return State(
            area,
            used,
            place,
            np.int32(tissue.depth or slots.max() + 1),
            np.int32(slots.size),
            np.int32(0),
            line,
            log,
        )

    def unpack(self, state: State, member: Member, shape: Shape) -> Tissue:
        a_max, origin = member.parameters.a_max, _origin(shape.window, member.walls)
        index = np.flatnonzero(state.area.ravel() > 0)
        if state.line is not None:
            # Lines number the cells, so this puts them in order without a sort.
            index[state.line.ravel()[index]] = index.copy()
        _, capacity, tile = state.area.shape
        layer = index.astype(np.int32 if state.area.size < 2**31 else np.int64) // tile
        in_tile = layer // capacity
        square = (index - (layer - in_tile) * tile).astype(np.int32)
        y = square // shape.window
        return Tissue(
            square - y * shape.window - origin,
            y - origin,
            to_um2(state.area.ravel()[index], a_max),
            slot=(layer - in_tile * capacity).astype(np.int32),
            depth=int(state.depth),
            divisions=division_log.unpack(state.log, index.size, a_max),
        )

    def census(self, state: State, member: Member, shape: Shape) -> tuple[NDArray[np.float64], int]:
        areas = to_um2(state.area[state.area > 0], member.parameters.a_max)
        return areas, int(np.count_nonzero(state.used)) - state.used.size + (
            member.walls or shape.window
        ) ** 2

    def larger_shape(self, state: State, shape: Shape) -> Shape | None:
        if not state.overflow:
            return None
        return Shape(
            _window(shape.window + 1) if state.overflow & EDGE_REACHED else shape.window,
            _capacity(shape.capacity + 1) if state.overflow & SQUARE_FULL else shape.capacity,
            4 * shape.log if state.overflow & LOG_FULL else shape.log,
        )
