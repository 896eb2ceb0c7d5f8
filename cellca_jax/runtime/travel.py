"""How far tracked cells have come, reduced on the device. A cell born on the way follows the log back."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.arrays import Indices
from cellca_jax.core import window
from cellca_jax.core.backend import blocks_of
from cellca_jax.core.context import CellView, Context, Setup
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.lineage import place_of, position_of
from cellca_jax.model.columns import LAPS, LINE
from cellca_jax.model.lattice import Region
from cellca_jax.runtime.backends import OnCpu

_GONE = -(2**31)  # The place of a line that has ended.
_BLOCK = 1024
# Each doubling halves the steps to an ancestor. No tissue that fits in memory passes 2⁷ generations.
_DOUBLINGS = 7
_FRACTION_BITS = 20


def places_of_lines(layout: Layout[Held], state: Held, setup: Setup, context: Context) -> Array:
    """int32[log], counted on past periodic edges."""
    rows, region = context.shape.log, Region(context.shape.sides, (0,) * len(setup.frame))
    origin = place_of(window.origin(context.shape, setup.frame, layout.border))

    def note(cells: CellView, places: Array) -> Array:
        position = region.position_of(cast(Indices, cells.square().astype(jnp.uint32)))
        place = jnp.asarray(place_of(position)).astype(jnp.int32) - origin
        place += cells.column(LAPS) if LAPS.name in state.columns else 0
        line = cells.column(LINE) if LINE.name in state.columns else cells.counter()
        line = jnp.where(cells.area > 0, line.astype(jnp.uint32), rows)
        line, place = context.mark((line, jnp.broadcast_to(place, line.shape)))
        return places.at[line.ravel()].set(place.ravel(), mode="drop")

    # On a CPU, to write the holes to a spare last entry is quicker than to skip them.
    gone = jnp.full(rows + isinstance(context.backend, OnCpu), _GONE, jnp.int32)
    return layout.fold(state, context, note, gone)[:rows]


def _ancestors(log: Array, line: Array, count: Array, count_then: Array, context: Context) -> Array:
    """For each line, the one that held her or her ancestor when there were `count_then` lines."""

    def mother(line: Array) -> Array:
        return jnp.where(line < count_then, line, log.at[line.astype(jnp.uint32), 0].get(mode="clip"))

    line = jnp.where(line < count, line, 0)
    if not isinstance(context.backend, OnCpu):  # `line` is then all lines in order.
        return context.backend.repeat(count, _DOUBLINGS, lambda _, ancestor: ancestor[ancestor], mother(line))
    return context.backend.until(lambda line: (line.max() >= count_then) & (count_then > 0), 0, mother, line)


def travel(
    log: Array, places: Array, count: Array, then: Array, count_then: Array, context: Context
) -> Array:
    """uint32[3, 3]: exact sums over cells of d², ⌊d⌋ and the rest of d, the distance in squares."""
    block = context.backend.span(len(log), _BLOCK)

    def add_block(index: Array, sums: Array) -> Array:
        line = index * block + jnp.arange(block)
        ancestor = _ancestors(log, line, count, count_then, context)
        now, before = (
            values.at[lines.astype(jnp.uint32)].get(mode="clip")
            for values, lines in ((places, line), (then, ancestor))
        )
        lives = (line < count) & (now != _GONE) if context.outline.is_mortal else line < count
        shift = context.mark(jnp.where(lives, now - before, 0))
        square = jnp.asarray(sum(along**2 for along in position_of(shift, len(context.shape.sides))))
        distance = jnp.sqrt(square.astype(jnp.float32))
        rest = jnp.round(distance % 1 * 2**_FRACTION_BITS)
        terms = context.mark(jnp.stack([square, distance.astype(jnp.int32), rest.astype(jnp.int32)]))
        # Sums of halves cannot overflow within a block, nor their own halves over the blocks.
        terms = terms.reshape(3, -1, _BLOCK)
        low, high = (terms & 0xFFFF).sum(axis=2), (terms >> 16).sum(axis=2)
        digits = jnp.stack([low & 0xFFFF, (low >> 16) + (high & 0xFFFF), high >> 16], axis=1)
        return sums + digits.astype(jnp.uint32).sum(axis=2)

    return context.backend.repeat(blocks_of(count, block), 1, add_block, jnp.zeros((3, 3), jnp.uint32))


def read_travel(
    sums: NDArray[np.integer], count: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The RMS and the SD of the distances, in squares, for a batch."""
    square, whole, rest = (sums @ np.array([1, 2.0**16, 2.0**32])).T / np.where(count > 0, count, np.nan)
    return np.sqrt(square), np.sqrt(np.maximum(square - (whole + rest / 2**_FRACTION_BITS) ** 2, 0))
