"""The `cells` engine: one padded list of cells per replica. Best for sparse colonies on a CPU."""

import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines import division_log
from cellca_jax.engines.cells.kernel import BLOCK, State, divide, grow, migrate
from cellca_jax.engines.chunk import Kernel
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import JaxEngine
from cellca_jax.engines.protocol import Member, Shape, round_up
from cellca_jax.model.tissue import Tissue

# Padding costs next to nothing here, so the first shape is large enough for the paper's colony.
_OPEN_WINDOW, _OPEN_CAPACITY = 456, 3 * 2**16
_CELLS_PER_WALLED_SQUARE = 32


def _origin(window: int, walls: int) -> int:
    return 1 if walls else window // 2


class CellsEngine(JaxEngine):
    name = "cells"
    chunk_ticks = 240
    kernel = Kernel(migrate, grow, divide)

    def first_shape(self, member: Member) -> Shape:
        tissue, walls = member.tissue, member.walls
        if walls:
            window = round_up(walls + 2, 16, halves=True)
            capacity = round_up(max(tissue.area.size, _CELLS_PER_WALLED_SQUARE * walls**2) + BLOCK, 8 * BLOCK)
        else:
            window = round_up(2 * tissue.reach + 128, _OPEN_WINDOW, halves=True)
            capacity = round_up(1.5 * tissue.area.size, _OPEN_CAPACITY)
        return Shape(window, capacity, 0 if tissue.divisions is None else capacity)

    def bytes_needed(self, shape: Shape) -> int:
        # The state before and after a chunk, and the host's copy of the cells when it is read.
        return 12 * shape.window**2 + 48 * shape.capacity + 64 * shape.log

    def batch_width(self, shape: Shape, platform: str) -> int:
        return 1 if platform == "cpu" else 256

    def pack(self, member: Member, shape: Shape) -> State:
        tissue, window, a_max = member.tissue, shape.window, member.parameters.a_max
        count, origin = tissue.area.size, _origin(window, member.walls)
        square = np.full(shape.capacity, origin * (window + 1), np.int32)
        square[:count] += tissue.y * window + tissue.x
        area = np.zeros(shape.capacity, np.uint16)
        area[:count] = to_units(tissue.area, a_max)
        inside = slice(1, 1 + member.walls if member.walls else window - 1)
        used = np.full((window, window), WALL, np.int32)
        used[inside, inside] = 0
        used += np.bincount(square[:count], area[:count], window**2).astype(np.int32).reshape(used.shape)
        log = division_log.pack(tissue, shape.log, a_max)
        return State(square, area, used.ravel(), np.int32(count), np.int32(0), log)

    def unpack(self, state: State, member: Member, shape: Shape) -> Tissue:
        count, a_max, origin = int(state.count), member.parameters.a_max, _origin(shape.window, member.walls)
        y, x = np.divmod(state.square[:count], shape.window)
        divisions = division_log.unpack(state.log, count, a_max)
        return Tissue(x - origin, y - origin, to_um2(state.area[:count], a_max), divisions=divisions)

    def census(self, state: State, member: Member, shape: Shape) -> tuple[NDArray[np.float64], int]:
        walled_off = shape.window**2 - (member.walls or shape.window - 2) ** 2
        areas = to_um2(state.area[: state.count], member.parameters.a_max)
        return areas, int(np.count_nonzero(state.used)) - walled_off

    def larger_shape(self, state: State, shape: Shape) -> Shape | None:
        used = state.used.reshape(shape.window, shape.window)
        bumped = max(used[[0, -1]].max(), used[:, [0, -1]].max()) > WALL
        if not (bumped or state.overflow):
            return None
        window = round_up(shape.window + 1, _OPEN_WINDOW, halves=True) if bumped else shape.window
        capacity = 4 * shape.capacity if state.overflow else shape.capacity
        return Shape(window, capacity, capacity if shape.log else 0)
