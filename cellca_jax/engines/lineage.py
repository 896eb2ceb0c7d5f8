"""Tracking on the device: a log with one row per line, and displacements that follow it back."""

from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines.context import Context, Tick, blocks_of
from cellca_jax.engines.discrete import to_um2, to_units
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.tissue import ALIVE, Divisions, Fates, Tissue
from cellca_jax.model.traits import type_of

_FOUNDER = -1
GONE = -(2**31)  # The place of a line that has ended.
# A row of the log holds the mother's line, the tick, and both daughters' areas. With fates there follow the
# first type, the tick of death, and the area and the type at death.
_OF_BIRTH, _WITH_FATES = 3, 6
_BLOCK, _ENTRIES_PER_PASS = 1024, 8
# Each doubling halves the steps to an ancestor. No tissue that fits in memory passes 2⁷ generations.
_DOUBLINGS = 7
_FRACTION_BITS = 20

Integers = TypeVar("Integers", Array, NDArray[np.int32])


def place_of(x: Integers, y: Integers) -> Integers:
    """A square as one number, which is the same in any window."""
    return y * 2**16 + x


def square_of(place: NDArray[np.int32]) -> NDArray[np.int32]:
    x = place.astype(np.int16).astype(np.int32)
    return np.stack([x, (place - x) >> 16])


def laps_of(tissue: Tissue, geometry: Geometry) -> NDArray[np.int32]:
    """What each cell's way across periodic edges adds to her place."""
    return place_of(tissue.x, tissue.y) - place_of(*geometry.wrap(tissue.x, tissue.y))


def with_laps(tissue: Tissue, laps: NDArray[np.integer]) -> Tissue:
    x, y = square_of(laps.astype(np.int32))
    return tissue._replace(x=tissue.x + x, y=tissue.y + y)


class Entries(NamedTuple):
    """How some lines began or ended. Those past the end of the log are skipped."""

    line: Array
    rows: Array  # int32[lines, columns]


def _entries(line: Array, *columns: Array | int) -> Entries:
    rows = jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(column, jnp.int32) for column in columns)), axis=-1)
    return Entries(line.astype(jnp.uint32), rows)


def _pair(high: Array, low: Array | int) -> Array:
    return high.astype(jnp.int32) << 16 | jnp.asarray(low, jnp.int32)


def births(
    new_line: Array, mother_line: Array, kept: Array, given: Array, traits: Array | None, tick: Tick
) -> Entries:
    fate = [0 if traits is None else type_of(traits), ALIVE, 0] if tick.context.outline.has_fates else []
    return _entries(new_line, mother_line, tick.number + 1, _pair(kept, given), *fate)


def deaths(line: Array, area: Array, traits: Array | None, tick: Tick) -> Entries:
    return _entries(line, tick.number + 1, _pair(area, 0 if traits is None else type_of(traits)))


def write(log: Array, new: Entries) -> Array:
    """Births fill a row, and deaths its end."""
    return log.at[new.line, log.shape[1] - new.rows.shape[1] :].set(new.rows, mode="drop")


def write_sparse(log: Array, new: Entries, rank: Array, context: Context) -> Array:
    """As `write`, where few entries count. `rank` is the running number of those that do."""
    if context.accelerator:
        return write(log, new)

    def picked(turn: Array) -> Entries:
        wanted = (turn * _ENTRIES_PER_PASS + jnp.arange(_ENTRIES_PER_PASS)).astype(rank.dtype)
        index = context.keep((rank <= wanted[:, None]).sum(axis=1, dtype=rank.dtype))
        line, rows = (values.at[index].get(mode="clip") for values in new)
        return Entries(jnp.where(wanted < rank[-1], line, len(log)), rows)

    def write_some(turn: Array, log: Array) -> Array:
        return write(log, context.keep(picked(turn)))

    return context.repeat(blocks_of(rank[-1].astype(jnp.int32), _ENTRIES_PER_PASS), 1, write_some, log)


def pack(tissue: Tissue, rows: int, a_max: float) -> NDArray[np.int32] | None:
    if tissue.divisions is None:
        return None
    (line, tick, kept, given), lines = tissue.divisions, tissue.line_count
    areas = to_units(kept, a_max).astype(np.int32) << 16 | to_units(given, a_max)
    log = np.full((rows, _OF_BIRTH if tissue.fates is None else _WITH_FATES), _FOUNDER, np.int32)
    log[lines - line.size : lines, :_OF_BIRTH] = np.stack([line, tick, areas], axis=-1)
    if tissue.fates is not None:
        first_type, last_type, death_tick, area = tissue.fates
        at_death = np.where(area > 0, to_units(area, a_max), 0).astype(np.int32) << 16 | last_type
        log[:lines, _OF_BIRTH:] = np.stack([first_type, death_tick, at_death], axis=-1)
    return log


def with_log(tissue: Tissue, log: NDArray[np.integer], a_max: float) -> Tissue:
    columns = log[: tissue.line_count].T.astype(np.int32, order="C")
    line, tick, areas = columns[:_OF_BIRTH, np.count_nonzero(columns[0] == _FOUNDER) :]
    divisions = Divisions(line, tick, to_um2(areas >> 16 & 0xFFFF, a_max), to_um2(areas & 0xFFFF, a_max))
    if len(columns) == _OF_BIRTH:
        return tissue._replace(divisions=divisions)
    first_type, death_tick, at_death = columns[_OF_BIRTH:]
    fates = Fates(first_type, at_death & 0xFFFF, death_tick, to_um2(at_death >> 16 & 0xFFFF, a_max))
    return tissue._replace(divisions=divisions, fates=fates).with_living_types()


def enlarge(log: Array | None, rows: int) -> Array | None:
    return None if log is None else jnp.pad(log, ((0, rows - len(log)), (0, 0)), constant_values=_FOUNDER)


def _ancestors(log: Array, line: Array, count: Array, count_then: Array, context: Context) -> Array:
    """For each line, the one that held her or her ancestor when there were `count_then` lines."""

    def mother(line: Array) -> Array:
        return jnp.where(line < count_then, line, log.at[line.astype(jnp.uint32), 0].get(mode="clip"))

    line = jnp.where(line < count, line, 0)
    if context.accelerator:  # `line` is then all lines in order.
        return context.repeat(count, _DOUBLINGS, lambda _, ancestor: ancestor[ancestor], mother(line))
    return context.until(lambda line: (line.max() >= count_then) & (count_then > 0), 0, mother, line)


def travel(
    log: Array, places: Array, count: Array, then: Array, count_then: Array, context: Context
) -> Array:
    """uint32[3, 3]: exact sums over cells of d², ⌊d⌋ and the rest of d, the distance in squares."""
    block = len(log) if context.accelerator else _BLOCK

    def add_block(index: Array, sums: Array) -> Array:
        line = index * block + jnp.arange(block)
        ancestor = _ancestors(log, line, count, count_then, context)
        now, before = (
            values.at[lines.astype(jnp.uint32)].get(mode="clip")
            for values, lines in ((places, line), (then, ancestor))
        )
        lives = (line < count) & (now != GONE) if context.outline.is_mortal else line < count
        shift = context.keep(jnp.where(lives, now - before, 0))
        x = shift << 16 >> 16
        square = x**2 + ((shift - x) >> 16) ** 2
        distance = jnp.sqrt(square.astype(jnp.float32))
        rest = jnp.round(distance % 1 * 2**_FRACTION_BITS)
        terms = context.keep(jnp.stack([square, distance.astype(jnp.int32), rest.astype(jnp.int32)]))
        # Sums of halves cannot overflow within a block, nor their own halves over the blocks.
        terms = terms.reshape(3, -1, _BLOCK)
        low, high = (terms & 0xFFFF).sum(axis=2), (terms >> 16).sum(axis=2)
        digits = jnp.stack([low & 0xFFFF, (low >> 16) + (high & 0xFFFF), high >> 16], axis=1)
        return sums + digits.astype(jnp.uint32).sum(axis=2)

    return context.repeat(blocks_of(count, block), 1, add_block, jnp.zeros((3, 3), jnp.uint32))


def read_travel(
    sums: NDArray[np.integer], count: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The RMS and the SD of the distances, in squares, for a batch."""
    square, whole, rest = (sums @ np.array([1, 2.0**16, 2.0**32])).T / np.where(count > 0, count, np.nan)
    return np.sqrt(square), np.sqrt(np.maximum(square - (whole + rest / 2**_FRACTION_BITS) ** 2, 0))
