"""The state of the `cells` engine: a padded list of cells, and a ledger of used area per square.

A CPU works through the list in blocks, by loops whose length follows the cell count. An accelerator
works on as much of it as its extent says. So one compiled shape lasts for a whole colony.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from cellca_jax.engines.context import Context, Turn
from cellca_jax.engines.discrete import CRUMBS, FULL, WALL
from cellca_jax.engines.protocol import Shape, round_up
from cellca_jax.engines.sensing import Cells
from cellca_jax.engines.traces import may_be_result

# A block and its operands fit a core's first cache. The size is part of what a seed means on a CPU.
BLOCK = 512
PROBES = 32  # So many of the first cells stand for a tissue.
LIST_FULL, EDGE_REACHED, LOG_FULL = 1, 2, 4
RIM = WALL + 1
# A move is looked up in the ledger before it is refused or wrapped, so a square lies beyond each edge.
BORDER = 1

Count = TypeVar("Count", Array, NDArray[np.float64])


@may_be_result
class Listed(NamedTuple):
    """What each cell has. In a state, the arrays are as long as the capacity."""

    square: Array  # int32: index into the ledger.
    area: Array  # uint16; 0 past the count.
    traits: Array | None  # uint16: see `model.traits`.
    laps: Array | None  # int32: see `lineage.laps_of`. Only for tracked cells and periodic edges.
    line: Array | None  # int32. Only for tracked cells that can die; otherwise it is the place in the list.


@may_be_result
class State(NamedTuple):
    listed: Listed
    used: Array  # int32[window, padded]; WALL where no cell can be, and RIM or more on the window's rim.
    cells: Array  # int32[]
    dead: Array | None  # int32[]
    fault: Array | None  # uint32[]: see `checks`.
    log: Array | None  # int32[lines, 3 or 6]; None without tracking.
    pinches: Array | None  # uint8, shaped as `used`: see `Geometry.pinches`. None if there are none.
    growth: Array | None = None  # uint16[capacity]: scratch on a CPU.


def room_for(capacity: int) -> int:
    """The most cells in a list. The rest lets a block start at any cell without running over the end."""
    return capacity - max(BLOCK, capacity // 16)


def most_births(candidates: Count) -> Count:
    """As if every candidate divided, and three SD more."""
    return candidates + 3 * candidates**0.5


def ledger_size(shape: Shape) -> int:
    """A power of two, so that a mask can stand in for the two bounds checks of each read."""
    return round_up(shape.squares, 1)


def has_room(state: State, context: Context) -> Array:
    """False once an enclosed tissue has jammed. An accelerator could not make use of knowing that."""
    if context.accelerator or not context.shape.topology.is_closed:
        return jnp.bool_(True)
    # In most ticks before the jam, the first few squares tell.
    probed = read(state.used, state.listed.square[:PROBES], context).min()
    least = lax.cond(probed < FULL - CRUMBS, lambda: probed, lambda: state.used.min())
    return least <= FULL - CRUMBS


def read(array: Array, index: Array, context: Context) -> Array:
    masked = index.astype(jnp.uint32) & round_up(array.size, 1) - 1
    return context.pin(array.at[masked].get(mode="promise_in_bounds"))


def shown(cells: Listed, used: Array, context: Context) -> Cells:
    return Cells(cells.area, cells.traits, lambda: cells.square, lambda: read(used, cells.square, context))


class Entries(NamedTuple):
    """Amounts to add to the ledger, laid out as XLA wants them, so that no pass is needed for that."""

    square: Array  # int32[cells, 1]
    amount: Array  # int32[cells]


def add(used: Array, entries: Entries, context: Context) -> Array:
    square, amount = entries
    if not context.on_cpu:
        # A GPU does better to skip zeros: its atomic adds queue up where the padding points.
        square = jnp.where(amount[:, None] == 0, used.size, square)
    mode = "promise_in_bounds" if context.on_cpu else "drop"
    return lax.scatter_add(used, square, amount, lax.ScatterDimensionNumbers((), (0,), (0,)), mode=mode)


def add_blocks(
    used: Array, blocks: Array, size: int, entries_from: Callable[[Array], Entries], context: Context
) -> Array:
    """Add the entries of the first so many blocks. `entries_from` takes a block's start."""

    def add_block(index: Array, used: Array) -> tuple[Turn, Array]:
        def prepare() -> tuple[Entries, Turn]:
            following = context.keep(index + 1)  # Counted first, or XLA would copy it in a kernel of its own.
            return entries_from((following - 1) * size), Turn.of(following, blocks)

        entries, following = context.in_one_kernel(prepare)
        return following, add(used, entries, context)

    return context.repeat_counting(blocks, 1, add_block, used)


def block(array: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice(array, (start.astype(jnp.uint32),), (size,))


def listed_block(
    listed: Listed, start: Array, size: int, keep: Callable[[Array], Array] = lambda values: values
) -> Listed:
    """What rules can sense of some cells in a row."""
    square, area = (keep(block(values, start, size)) for values in (listed.square, listed.area))
    traits = None if listed.traits is None else keep(block(listed.traits, start, size))
    return Listed(square, area, traits, None, None)


def put_block(array: Array, start: Array, values: Array) -> Array:
    return lax.dynamic_update_slice(array, values.astype(array.dtype), (start.astype(jnp.uint32),))
