"""Growth and division in a list of cells."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import discrete, lineage
from cellca_jax.engines.cells.state import BLOCK, Entries, State, add, block, has_room, put_block, read
from cellca_jax.engines.context import Context, Tick, blocks_of, running_sum

_HOPS_PER_BLOCK = 128
# A longer gap is taken in several hops, which keeps their sum within 32 bits.
_LONGEST_HOP = 256
# On average there is at most one candidate in 32 cells. This bound is 13 SD above that, or more.
_CELLS_PER_HOP, _SPARE_HOPS = 24, 128


def grow(state: State, tick: Tick) -> State:
    """All cells look at the ledger before any growth is entered, so that a square's room is used up."""
    context, keep = tick.context, tick.context.keep
    size = context.extent if context.accelerator else BLOCK

    def extent() -> tuple[Array, Array]:
        active = tick.active & has_room(state, context)
        return blocks_of(state.cells * active, size), jnp.where(active, tick.rates.gain, 0)

    blocks, gain = context.in_one_kernel(extent)

    def grow_block(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (areas, growth), start = carry, index * size
        square, before = keep((block(state.square, start, size), block(areas, start, size)))
        area = before.astype(jnp.float32)
        room = discrete.allotted_room(area, read(state.used, square, context).astype(jnp.float32))
        dither = tick.stream.dither(start + jnp.arange(size))
        granted = keep(discrete.granted_growth(discrete.wanted_growth(area, gain), room, dither))
        return put_block(areas, start, keep(before + granted.astype(before.dtype))), put_block(
            growth, start, granted
        )

    def enter_block(index: Array, used: Array) -> tuple[Array, Array]:
        def prepare() -> tuple[Entries, Array]:
            square, granted = (block(values, index * size, size) for values in (state.square, growth))
            return Entries(square[:, None], granted.astype(jnp.int32)), index + 1

        entries, following = context.in_one_kernel(prepare)
        return following, add(used, entries, context)

    scratch = jnp.zeros(size, jnp.uint16) if state.growth is None else state.growth
    areas, growth = context.in_one_kernel(
        lambda: context.repeat(blocks, 1, grow_block, (state.area, scratch))
    )
    used = context.repeat_counting(blocks, 1, enter_block, state.used)
    # Or XLA would let division change the squares first, and copy them for this loop.
    used, square = keep((used, state.square))
    return state._replace(
        square=square, area=areas, used=used, growth=None if state.growth is None else growth
    )


def _hops(context: Context) -> int:
    if context.accelerator:
        return min(context.extent, context.extent // _CELLS_PER_HOP + _SPARE_HOPS)
    return _HOPS_PER_BLOCK


class _Sweep(NamedTuple):
    """How far the search for candidates has come."""

    line: Array
    hops: Array


class _Births(NamedTuple):
    """An entry per hop. Where no cell divides, the lines lie past the end of the list."""

    mother_line: Array
    new_line: Array
    square: Array
    kept: Array
    given: Array
    cells: Array  # The count afterwards.


def _find_births(state: State, sweep: _Sweep, mothers: Array, tick: Tick) -> tuple[_Births, _Sweep]:
    """Hop from candidate to candidate by geometric gaps: exact, and 1.6% of the work of asking all."""
    context, keep, hops = tick.context, tick.context.keep, _hops(tick.context)
    for_gap, for_fate, for_share = keep(
        [tick.stream.uniform(3 * (sweep.hops + jnp.arange(hops)) + i) for i in range(3)]
    )
    log_miss = keep(jnp.log1p(-jnp.maximum(tick.rates.candidate_chance, 1e-30)))
    misses = keep(jnp.minimum(jnp.log(1 - for_gap) / log_miss, _LONGEST_HOP).astype(jnp.int32))
    line = keep(sweep.line + running_sum(jnp.minimum(misses + 1, _LONGEST_HOP), context) - 1)
    candidate = keep(jnp.where((misses < _LONGEST_HOP) & (line < mothers), line, -1))
    area, square = (read(values, jnp.maximum(candidate, 0), context) for values in (state.area, state.square))

    divides = (candidate >= 0) & discrete.candidate_divides(area, for_fate, tick.rates, keep)
    divides, given = keep(
        (divides.astype(jnp.int32), discrete.daughter_area(area, for_share, tick.rates, keep))
    )
    new_line = state.cells + running_sum(divides, context) - 1
    lines = [jnp.where(divides, lines, state.area.size).astype(jnp.uint32) for lines in (line, new_line)]
    births = _Births(lines[0], lines[1], square, area - given, given, new_line[-1] + 1)
    return births, _Sweep(jnp.minimum(line[-1] + 1, mothers), sweep.hops + hops)


def divide(state: State, tick: Tick) -> State:
    mothers = jnp.where(tick.active & (tick.rates.candidate_chance > 0), state.cells, 0)

    def divide_block(carry: tuple[State, _Sweep]) -> tuple[State, _Sweep]:
        state, sweep = carry
        births, further = tick.context.in_one_kernel(lambda: _find_births(state, sweep, mothers, tick))
        mother_line, new_line, square, kept, given, cells = births
        area = state.area.at[mother_line].set(kept, mode="drop").at[new_line].set(given, mode="drop")
        log = state.log
        if log is not None:
            log = lineage.write(log, lineage.entries(new_line, mother_line, tick.number, kept, given))
        square = state.square.at[new_line].set(square, mode="drop")
        laps = state.laps
        if laps is not None:
            laps = laps.at[new_line].set(read(laps, mother_line, tick.context), mode="drop")
        return state._replace(square=square, area=area, cells=cells, log=log, laps=laps), further

    start = state, _Sweep(jnp.zeros_like(mothers), jnp.int32(0))
    return tick.context.until(lambda carry: carry[1].line < mothers, 1, divide_block, start)[0]
