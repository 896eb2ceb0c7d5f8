"""What the size of a tissue means to each layout: its load, its overflows and the slots that it pays for."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.benchmark.gpu.histories import Load
from cellca_jax.core import rates
from cellca_jax.core.backend import Backend
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.cells import state as cells
from cellca_jax.core.layouts.squares import state as squares
from cellca_jax.core.layouts.squares.tiles import tiling
from cellca_jax.core.window import EDGE_REACHED, NO_ROOM, Shape
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.lattice import PLANE
from cellca_jax.model.parameters import Parameters
from cellca_jax.runtime.cells import work_of
from cellca_jax.runtime.sleep import WATCHED_PER_AWAKE

_PAPER = behaviour_of(Parameters())


class EngineCounts(NamedTuple):
    load: Callable[[Load, Shape, int], NDArray[np.float64]]  # As the engine's `work` for some periods.
    overflow: Callable[[Load, Shape], NDArray[np.int64]]
    slots: Callable[[int, Shape], int]  # Per replica and tick, at an extent.
    useful: Callable[[Load], NDArray[np.float64]]  # Those of them that have to be gone over.


def _cells_load(sizes: Load, shape: Shape, periods: int) -> NDArray[np.float64]:
    pace = rates.pace_of(_PAPER, False, rates.ticks_per_step(_PAPER, False))
    chance = float(rates.rates_of(_PAPER.values(), _PAPER.outline, PLANE, pace, False, np).candidate_chance)
    work = work_of(*cast(tuple[Array, Array, Array], (sizes.cells, sizes.awake, periods * chance)), np)
    return np.maximum(work, np.ceil(sizes.watched / WATCHED_PER_AWAKE))


def _cells_overflow(sizes: Load, shape: Shape) -> NDArray[np.int64]:
    is_full, is_at_edge = sizes.cells > cells.room_for(shape.capacity), sizes.reach >= shape.sides[0] // 2 - 1
    return NO_ROOM * is_full + EDGE_REACHED * is_at_edge


def _squares_load(sizes: Load, shape: Shape, periods: int) -> NDArray[np.float64]:
    return shape.capacity // squares.GROUP * sizes.has_room


def _squares_overflow(sizes: Load, shape: Shape) -> NDArray[np.int64]:
    is_at_edge = sizes.reach >= shape.sides[0] // 2 - 1
    return NO_ROOM * (sizes.fullest > shape.capacity) + EDGE_REACHED * is_at_edge


def _squares_slots(extent: int, shape: Shape) -> int:
    """Division looks at all slots of the padded window, also when no cell can move."""
    return tiling(Context(shape, _PAPER.outline, Backend(), squares.BORDER)).squares * shape.capacity


LAYOUTS = {
    "cells": EngineCounts(
        _cells_load, _cells_overflow, lambda extent, shape: extent, lambda sizes: sizes.awake
    ),
    "squares": EngineCounts(_squares_load, _squares_overflow, _squares_slots, lambda sizes: sizes.cells),
}
