"""What the size of a tissue means to each layout: its load, its overflows and the slots that it pays for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.benchmark.gpu.histories import Load
from cellca_jax.engines import discrete
from cellca_jax.engines.cells import state as cells
from cellca_jax.engines.context import Context
from cellca_jax.engines.protocol import Shape
from cellca_jax.engines.squares import state as squares
from cellca_jax.engines.squares.tiles import tiling
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.parameters import Parameters

_PAPER = behaviour_of(Parameters())


class EngineCounts(NamedTuple):
    load: Callable[[Load, Shape, int], NDArray[np.float64]]  # As the engine's `work` for some periods.
    overflow: Callable[[Load, Shape], NDArray[np.int64]]
    slots: Callable[[int, Shape], int]  # Per replica and tick, at an extent.


def _cells_load(sizes: Load, shape: Shape, periods: int) -> NDArray[np.float64]:
    chance = float(discrete.rates_of(_PAPER, _PAPER.parameters.migration_rate).candidate_chance)
    return np.asarray(sizes.cells + cells.most_births(sizes.cells * (periods * chance)))


def _cells_overflow(sizes: Load, shape: Shape) -> NDArray[np.int64]:
    is_full, is_at_edge = sizes.cells > cells.room_for(shape.capacity), sizes.reach >= shape.columns // 2 - 1
    return cells.LIST_FULL * is_full + cells.EDGE_REACHED * is_at_edge


def _squares_load(sizes: Load, shape: Shape, periods: int) -> NDArray[np.float64]:
    is_jammed = shape.topology.is_closed & (sizes.free_area <= 0)
    return np.ceil((sizes.fullest + periods) / squares.GROUP) * ~is_jammed


def _squares_overflow(sizes: Load, shape: Shape) -> NDArray[np.int64]:
    is_at_edge = sizes.reach >= shape.columns // 2 - 1
    return squares.SQUARE_FULL * (sizes.fullest > shape.capacity) + squares.EDGE_REACHED * is_at_edge


def _squares_slots(extent: int, shape: Shape) -> int:
    """Division looks at all slots of the padded window, also when no cell can move."""
    padded = tiling(Context(shape, width=1, accelerator=True, on_cpu=False, outline=_PAPER.outline)).squares
    return padded * (extent * squares.GROUP or shape.capacity)


LAYOUTS = {
    "cells": EngineCounts(_cells_load, _cells_overflow, lambda extent, shape: extent),
    "squares": EngineCounts(_squares_load, _squares_overflow, _squares_slots),
}
