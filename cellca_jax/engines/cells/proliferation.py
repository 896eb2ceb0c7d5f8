"""Growth and division in a list of cells."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import discrete, lineage
from cellca_jax.engines.cells.state import State, add, block, block_size, put_block, read
from cellca_jax.engines.context import Context, Tick, blocks_of

_HOPS_PER_BLOCK = 128
# A longer gap is taken in several hops, which keeps their sum within 32 bits.
_LONGEST_HOP = 256
# On average there is at most one candidate in 32 cells. This bound is 13 SD above that, or more.
_CELLS_PER_HOP, _SPARE_HOPS = 24, 128


def grow(state: State, tick: Tick) -> State:
    """All cells read the ledger before any writes to it, so the blocks' size does not matter."""
    context, size = tick.context, block_size(tick.context)
    blocks, gain = blocks_of(state.cells * tick.active, size), jnp.where(tick.active, tick.rates.gain, 0)

    def find_growth(index: Array, growth: Array) -> Array:
        start = index * size
        room = discrete.room_per_area(read(state.used, block(state.square, start, size)))
        area = context.keep(block(state.area, start, size)).astype(jnp.float32)
        wanted = discrete.wanted_growth(area, tick.stream.uniform(start + jnp.arange(size)), gain)
        granted = jnp.minimum(wanted, area * room).astype(jnp.int32).astype(jnp.uint16)
        return put_block(growth, start, context.keep(granted))

    assert state.growth is not None
    growth = context.repeat(blocks, 1, find_growth, state.growth)

    def book_growth(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (areas, used), start = carry, index * size
        granted = block(growth, start, size)
        used = add(used, block(state.square, start, size), granted.astype(jnp.int32), context)
        return put_block(areas, start, context.keep(block(areas, start, size) + granted)), used

    areas, used = context.repeat(blocks, 1, book_growth, (state.area, state.used))
    return state._replace(area=areas, used=used, growth=growth)


def _hops(context: Context) -> int:
    if context.accelerator:
        return min(context.extent, context.extent // _CELLS_PER_HOP + _SPARE_HOPS)
    return _HOPS_PER_BLOCK


def divide(state: State, tick: Tick) -> State:
    """Hop from candidate to candidate by geometric gaps: exact, and 1.6% of the work of asking all."""
    nowhere, hops, keep = state.area.size, _hops(tick.context), tick.context.keep
    mothers = jnp.where(tick.active & (tick.rates.candidate_chance > 0), state.cells, 0)
    log_miss = jnp.log1p(-jnp.maximum(tick.rates.candidate_chance, 1e-30))

    def divide_block(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, start, hops_done = carry
        draw = 3 * (hops_done + jnp.arange(hops))
        misses = jnp.log(1 - tick.stream.uniform(draw)) / log_miss
        misses = keep(jnp.minimum(misses, _LONGEST_HOP).astype(jnp.int32))
        line = keep(start + jnp.cumsum(keep(jnp.minimum(misses + 1, _LONGEST_HOP))) - 1)
        is_candidate = (misses < _LONGEST_HOP) & (line < mothers)
        line_or_first = keep(jnp.where(line < mothers, line, 0))
        area, square = read(state.area, line_or_first), read(state.square, line_or_first)

        divides = is_candidate & discrete.candidate_divides(area, tick.stream.uniform(draw + 1), tick.rates)
        divides = keep(divides.astype(jnp.int32))
        given = keep(discrete.daughter_area(area, tick.stream.uniform(draw + 2), tick.rates))
        born = keep(jnp.cumsum(divides))
        new_line = keep(jnp.where(divides, state.cells + born - 1, nowhere).astype(jnp.uint32))
        areas = state.area.at[jnp.where(divides, line, nowhere).astype(jnp.uint32)].set(area - given, mode="drop")
        state = state._replace(
            area=areas.at[new_line].set(given, mode="drop"),
            square=state.square.at[new_line].set(square, mode="drop"),
            cells=state.cells + born[-1],
        )
        if state.log is not None:
            state = state._replace(log=lineage.write(state.log, new_line, line, tick.number, area - given, given))
        return state, jnp.minimum(line[-1] + 1, mothers), hops_done + hops

    start = state, jnp.zeros_like(mothers), jnp.int32(0)
    return tick.context.until(lambda carry: carry[1] < mothers, 1, divide_block, start)[0]
