"""The `cells` engine: the sizes of that layout's buffers, and how they grow.

A CPU works through the list by loops whose length follows the cell count. An accelerator works on as much
of it as its extent says. So one compiled shape lasts for a whole colony.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.arrays import Indices
from cellca_jax.core.areas import WALL
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.cells import closed_side
from cellca_jax.core.layouts.cells.state import (
    BLOCK,
    BORDER,
    LISTED_PER_AWAKE,
    RIM,
    CellList,
    ledger_size,
    listed_extent,
    plane_of,
    read,
    room_for,
)
from cellca_jax.core.window import EDGE_REACHED, LOG_FULL, NO_ROOM, Shape, round_up
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.lattice import Region
from cellca_jax.model.tissue import Tissue
from cellca_jax.runtime import sleep
from cellca_jax.runtime.backends import OnCpu
from cellca_jax.runtime.cells_on_cpu import CellsOnCpu
from cellca_jax.runtime.jax_engine import ACCELERATOR_WIDTHS, NEAR_EDGE, JaxEngine, longer_log, margins
from cellca_jax.runtime.protocol import Member

# Padding costs next to nothing here, so the first shape is large enough for the paper's colony.
_OPEN_WINDOW, _OPEN_CAPACITY = 512, 3 * 2**16
_SEED_WINDOW, _SEED_CAPACITY = 8, 32
_FREE_RIM = 64  # Squares around a tissue in its first window.
# Sensing density costs by the window, so that then starts small. The list is copied whenever the window
# grows, so it starts short too, if the tissue can multiply so many times within it.
_LEAST_WINDOW, _LEAST_RIM = 64, 16
_SHORT_CAPACITY, _SHORT_LIST_GROWTH = _OPEN_CAPACITY // 4, 8
_CELLS_PER_JAMMED_SQUARE = 32
_CELLS_PER_BAND = 2**16
# As shares of a list's room. Each is a program to compile, so they are few, and closest where most work is.
_EXTENT_SHARES = (1 / 120, 0.075, 0.22, 0.46, 1)
_LEAST_EXTENT = 64
# A GPU takes no longer for a launch on this many cells than on fewer.
_CELLS_PER_LAUNCH = 2**16


def work_of(cells: Array, awake: Array, doses: Array, xp: ModuleType) -> Array:
    """Once each cell was a candidate so many times, if all of those divide, and three SD more."""
    births = cells * xp.expm1(xp.minimum(doses, 2))
    births = (births + 3 * xp.sqrt(births)).astype(np.int32)
    return cast(Array, xp.maximum(awake + births, -(-(cells + births) // LISTED_PER_AWAKE)))


def _open_side(squares: int) -> int:
    return round_up(squares, _LEAST_WINDOW, halves=True)


def _widened(state: CellList, old: Shape, new: Shape) -> CellList:
    added, spare = margins(old, new), (0, ledger_size(new) - new.squares)
    used = plane_of(state.used, old)
    # Without its marks, the old rim shows which of the new squares lie between walls.
    used = jnp.pad(jnp.where(used >= RIM, 0, used), added, mode="edge")
    for axis in new.open_axes:
        index = jax.lax.broadcasted_iota(jnp.int32, new.grid, used.ndim - 1 - axis)
        used = jnp.where((index % (new.sides[axis] - 1) == 0) & (used == 0), RIM, used)
    within = Region(old.sides, tuple(before for before, _ in added[::-1])).position_of(
        cast(Indices, state.square)
    )

    def widened(values: Array) -> Array:
        return jnp.pad(jnp.pad(plane_of(values, old), added).ravel(), spare)

    if (before := state.sleep) is not None:
        state = state._replace(
            sleep=sleep.sleep_of(before.cells, widened(before.depth), before.undisturbed, jnp)
        )
    return state._replace(
        square=jnp.asarray(Region(new.sides, (0,) * used.ndim).flat(within)),
        used=jnp.pad(used.ravel(), spare, constant_values=WALL),
        pinches=None if state.pinches is None else widened(state.pinches),
    )


class CellsEngine(JaxEngine[CellList]):
    name = "cells"
    chunk_ticks = 240
    # Between two sorts, the daughters of sleepers stay awake. On a GPU they cost more, and a sort less.
    sort_ticks_on_cpu, sort_ticks_on_gpu = 120, 60
    vmaps_on_cpu = False
    on_cpu, on_gpu = CellsOnCpu(), sleep.SleepingCells()

    def arrange(self, seeded: Tissue, behaviour: Behaviour) -> Tissue:
        """A large tissue is listed in bands, so that the ledger of a block's cells stays in the cache."""
        bands = super().arrange(seeded, behaviour).area.size // _CELLS_PER_BAND
        if bands < 2:
            return seeded
        row = seeded.position[-1] - seeded.position[-1].min()
        band_of_row = (np.cumsum(np.bincount(row)) - 1) * bands // row.size
        return seeded.in_order(np.argsort(band_of_row.astype(np.uint16)[row], kind="stable"))

    def first_shape(self, member: Member, accelerator: bool) -> Shape:
        cells, lattice = member.tissue.area.size, member.lattice
        capacity = round_up(1.5 * cells, _OPEN_CAPACITY)
        if member.outline.maps and not member.burns_in and cells * _SHORT_LIST_GROWTH <= _SHORT_CAPACITY:
            capacity = _SHORT_CAPACITY
        if lattice.topology.is_closed:
            most = max(cells, _CELLS_PER_JAMMED_SQUARE * lattice.open_squares)
            capacity = min(capacity, round_up(1.1 * most + BLOCK, 8 * BLOCK))
        least, rim = (_LEAST_WINDOW, _LEAST_RIM) if member.outline.maps else (_OPEN_WINDOW, _FREE_RIM)
        if len(lattice.axes) > 2:
            least, rim = _LEAST_WINDOW, _LEAST_RIM
        sides = member.first_window(lambda reach: _open_side(max(least, 2 * (reach + rim))), closed_side)
        log = round_up(2 * member.tissue.line_count, capacity) if member.outline.is_mortal else capacity
        shape = Shape(sides, capacity, 0 if member.tissue.divisions is None else log, lattice.topology)
        return shape.carrying(member.outline, lattice)

    def travel_shape(self, members: Sequence[Member], shape: Shape) -> Shape:
        are_seeds = all(
            lattice.is_plane
            and tissue.line_count <= _SEED_CAPACITY
            and max(lattice.reach(tissue.position)) < _SEED_WINDOW // 2 - 1
            for tissue, lattice in ((member.tissue, member.lattice) for member in members)
        )
        seed_shape = shape._replace(
            sides=(_SEED_WINDOW,) * len(shape.sides),
            capacity=_SEED_CAPACITY,
            log=_SEED_CAPACITY * bool(shape.log),
        )
        return seed_shape if are_seeds and not members[0].outline.maps else shape

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        if overflow & (EDGE_REACHED | NEAR_EDGE):
            shape = shape.widened(lambda side: _open_side(side + 1))
        # Past the first rungs, copying a list that is too long costs more than compiling for a further one.
        factor = 4 if shape.capacity <= _OPEN_CAPACITY else 2
        capacity = factor * shape.capacity if overflow & NO_ROOM else shape.capacity
        log = max(capacity, shape.log * (factor if overflow & LOG_FULL else 1))
        return shape._replace(capacity=capacity, log=log if shape.log else 0)

    def loses_moves(self, overflow: int, context: Context) -> bool:
        # A full list or log halts a replica in time, unless that is between the draws of one period.
        outline = context.outline
        is_cut_short = overflow & (NO_ROOM | LOG_FULL) and (outline.has_stages or outline.has_fates)
        return bool(overflow & EDGE_REACHED or is_cut_short)

    def bytes_needed(self, shape: Shape) -> int:
        # The state before and after a chunk, a pass's temporaries, and the histogram of areas.
        return (
            16 * ledger_size(shape)
            + 32 * shape.capacity
            + 64 * shape.log
            + 2**19
            + shape.bytes_carried(shape.capacity)
        )

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return ACCELERATOR_WIDTHS if accelerator else (1,)

    def extents(self, context: Context, width: int) -> Sequence[int]:
        room = room_for(context.shape.capacity)
        least = min(room, max(_LEAST_EXTENT, _CELLS_PER_LAUNCH // width))
        return sorted({max(least, int(share * room)) for share in _EXTENT_SHARES})

    def sort_ticks(self, context: Context, cells: float) -> int:
        if context.outline.is_mortal or cells < sleep.LEAST_CELLS:
            return 0
        return self.sort_ticks_on_cpu if isinstance(context.backend, OnCpu) else self.sort_ticks_on_gpu

    def sorted(self, state: CellList, is_due: Array, context: Context) -> CellList:
        return sleep.sorted_list(state, is_due, context)

    def work(self, state: CellList, setup: Setup, context: Context, periods: int) -> Array:
        chance = setup.rates.candidate_chance * (1 if setup.rates.draws is None else setup.rates.draws)
        work = work_of(state.cells, state.awake, periods * chance, jnp)
        if state.sleep is None:
            return work
        first, end = state.sleep.watched
        return jnp.maximum(work, blocks_of(jnp.maximum(end - first, 0), sleep.WATCHED_PER_AWAKE))

    def enlarge(self, state: CellList, setup: Setup, old: Context, new: Context) -> CellList:
        if new.shape.squares > old.shape.squares:
            state = _widened(state, old.shape, new.shape)
        spare = 0, new.shape.capacity - old.shape.capacity
        area, columns = jax.tree.map(lambda values: jnp.pad(values, spare), (state.area, state.columns))
        square = jnp.pad(state.square, spare, constant_values=BORDER * sum(new.shape.strides))
        return state._replace(
            square=square, area=area, columns=columns, log=longer_log(state.log, new.shape.log)
        )

    def occupied_within_extent(self, state: CellList, context: Context) -> Array:
        if context.extent > state.used.size // 16 or listed_extent(state, context) >= sleep.LEAST_CELLS:
            return self.on_gpu.occupied(state)
        # A square's cells hold shares of it that add up to one. So few terms round to the exact sum.
        used = read(state.used, state.square[: context.extent], context)
        return jnp.round(jnp.sum(state.area[: context.extent] / jnp.maximum(used, 1))).astype(jnp.int32)
