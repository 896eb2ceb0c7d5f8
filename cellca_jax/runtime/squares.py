"""The `squares` engine: that layout's tuning, the sizes of its buffers, and how they grow."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from cellca_jax.core import window
from cellca_jax.core.areas import WALL
from cellca_jax.core.context import Context, Setup
from cellca_jax.core.layouts.squares.filling import depth_of, grid_of, places_and_rim
from cellca_jax.core.layouts.squares.state import BORDER, GROUP, MOST_PER_SQUARE, RIM, SquareSlots
from cellca_jax.core.layouts.squares.tiles import tiling
from cellca_jax.core.lineage import place_of
from cellca_jax.core.step import Moment
from cellca_jax.core.window import EDGE_REACHED, LOG_FULL, NO_ROOM, Shape, round_up
from cellca_jax.errors import LimitError
from cellca_jax.runtime.backends import OnCpu
from cellca_jax.runtime.jax_engine import ACCELERATOR_WIDTHS, NEAR_EDGE, JaxEngine, longer_log, margins
from cellca_jax.runtime.packing import SLOT
from cellca_jax.runtime.protocol import Member
from cellca_jax.runtime.squares_on_cpu import SHORT_LOG, SquaresOnCpu
from cellca_jax.runtime.squares_on_gpu import SquaresOnGpu

_CAPACITIES = (12, 24, 36, 72, 144, MOST_PER_SQUARE)
# Each depth is compiled anew. Shallower ones pay only on a GPU, which works through every slot, and only
# in the open: within walls a tissue soon fills up.
_USUAL_CAPACITY = 36
_LEAST_WALLED_SIDE, _WALLED_STEP, _LEAST_OPEN_SIDE = 12, 24, 128
_FREE_RIM = 16  # Squares around a tissue in its first window.
_LEAST_CLOSED_LOG = 2**13
_CPU_WIDTH, _MOST_BATCHED_SQUARES, _OPEN_WIDTH = 16, 400, 64


def _capacity(cells: int) -> int:
    if cells > MOST_PER_SQUARE:
        raise LimitError(
            f"A square came to hold over {MOST_PER_SQUARE} cells, the most for the squares engine. "
            "Raise a0, shorten the run, or use --engine cells."
        )
    return next(capacity for capacity in _CAPACITIES if capacity >= cells)


def _walled_side(squares: int) -> int:
    """Every square costs time, so the rungs are never far apart."""
    return min(round_up(squares, _LEAST_WALLED_SIDE, halves=True), -(-squares // _WALLED_STEP) * _WALLED_STEP)


def _open_side(squares: int) -> int:
    least = _LEAST_OPEN_SIDE
    return least if squares <= least else round_up(squares, 2 * least, halves=True)


def _fullest(member: Member) -> int:
    """The slots that a square needs."""
    if SLOT in member.tissue.private:
        return int(member.tissue.private[SLOT].max(initial=0)) + 1
    return int(np.unique(place_of([*member.tissue.position]), return_counts=True)[1].max(initial=1))


class SquaresEngine(JaxEngine[SquareSlots]):
    name = "squares"
    chunk_ticks = 120
    vmaps_on_cpu = True
    on_cpu, on_gpu = SquaresOnCpu(), SquaresOnGpu()

    def first_shape(self, member: Member, accelerator: bool) -> Shape:
        tissue, topology = member.tissue, member.lattice.topology
        columns, rows = member.first_window(
            lambda reach: _open_side(2 * (reach + _FREE_RIM)),
            # Wrapping compiles the size in, so a ladder would gain nothing.
            lambda axis: axis.squares if topology.wraps else _walled_side(axis.squares),
        )
        log = round_up(2 * tissue.line_count, SHORT_LOG)
        if topology.is_closed:
            most = max(2 * tissue.line_count, _USUAL_CAPACITY * member.lattice.open_squares)
            log = round_up(most, _LEAST_CLOSED_LOG)
        least = 1 if accelerator and not topology.is_closed else _USUAL_CAPACITY
        capacity = _capacity(max(_fullest(member), least))
        log = 0 if tissue.divisions is None else log
        return Shape((columns + (topology.edges[0] == "walls"), rows), capacity, log, topology).carrying(
            member.outline, member.lattice
        )

    def larger_shape(self, overflow: int, shape: Shape) -> Shape:
        if overflow & (EDGE_REACHED | NEAR_EDGE):
            shape = shape.widened(lambda side: _open_side(side + 1))
        return shape._replace(
            capacity=_capacity(shape.capacity + 1) if overflow & NO_ROOM else shape.capacity,
            log=4 * shape.log if overflow & LOG_FULL else shape.log,
        )

    def presence(self, now: Moment[SquareSlots], context: Context) -> Array | None:
        if now.counts is not None or not isinstance(context.backend, OnCpu):
            return now.counts
        used = self.on_cpu.used_per_square(now.state, context)
        return jnp.where(used < WALL, used.astype(jnp.int32), 0)

    def bytes_needed(self, shape: Shape) -> int:
        per_slot = (54 if shape.topology.wraps else 30) if shape.log else 12
        return (
            shape.squares * (120 + shape.capacity * per_slot)
            + 64 * shape.log
            + 2**19
            + shape.bytes_carried(shape.squares * shape.capacity)
        )

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        if accelerator:
            # Where tissues outgrow their window, each at its own time, a batch is split by way of the host.
            return [width for width in ACCELERATOR_WIDTHS if width <= _OPEN_WIDTH or not shape.open_axes]
        # Small windows are batched to share the cost of starting each operation; large ones
        # would only push each other out of the cache.
        return (_CPU_WIDTH if shape.squares <= _MOST_BATCHED_SQUARES else 1,)

    def extents(self, context: Context, width: int) -> Sequence[int]:
        """Groups of slots in which cells can move; none in a jammed box."""
        can_jam = context.shape.topology.is_closed and not context.outline.is_mortal
        return [0] * can_jam + [context.shape.capacity // GROUP]

    def work(self, state: SquareSlots, setup: Setup, context: Context, periods: int) -> Array:
        return context.shape.capacity // GROUP * self.on_gpu.has_room(state, context)

    def enlarge(self, state: SquareSlots, setup: Setup, old: Context, new: Context) -> SquareSlots:
        before, tiles, added = tiling(old), tiling(new), margins(old.shape, new.shape)

        def widened(squares: Array, mode: str = "constant", fill: int = 0) -> Array:
            if before == tiles:
                return squares
            grid = jnp.pad(grid_of(squares, old.shape), [(0, 0), *added], mode).reshape(len(squares), -1)
            return jnp.pad(grid, ((0, 0), (0, tiles.squares - new.shape.squares)), constant_values=fill)

        def retiled(cells: Array) -> Array:
            cells = tiles.to_tiles(widened(before.to_squares(cells.swapaxes(0, 1)))).swapaxes(0, 1)
            return jnp.pad(cells, ((0, 0), (0, new.shape.capacity - old.shape.capacity), (0, 0)))

        area, (place, is_rim) = new.mark(retiled(state.area)), places_and_rim(tiles, new.shape)
        # The old rim is empty, and shows which of the new squares lie between walls.
        used = widened(state.used[None, before.margin : -before.margin], "edge", WALL)[0]
        return state._replace(
            area=area,
            columns={
                one.name: retiled(state.columns[one.name]).astype(one.dtype)
                for one in self.on_cpu.columns(new)
            },
            used=jnp.pad(used, tiles.margin, constant_values=WALL),
            place=jnp.where(is_rim, RIM, place - place_of(window.origin(new.shape, setup.frame, BORDER))),
            depth=depth_of(area, jnp),
            log=longer_log(state.log, new.shape.log),
            pinches=None if state.pinches is None else widened(state.pinches[None])[0],
        )
