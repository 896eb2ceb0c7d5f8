"""The log of tracked cells: a row for each line."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.arrays import Indices
from cellca_jax.core.context import CellView, Columns, Tick
from cellca_jax.core.processes.fates import Fate
from cellca_jax.model.outline import Outline
from cellca_jax.model.tissue import ALIVE

# A row holds the mother's line, the tick, and both daughters' areas. With fates there follow the variables of
# the mother and of each daughter, and the first type. It ends with the tick of death, the area and the type
# at death, and the variables then.
OF_BIRTH, _OF_FATES = 3, 3
REMOVED = 1 << 8  # Added to the type at death, if it was none.

Integers = TypeVar("Integers", Array, Indices)


def place_of(position: Sequence[Integers]) -> Integers:
    """A square as one number, which is the same in any window."""
    place = position[-1]
    for index in position[-2::-1]:
        place = place * 2 ** (32 // len(position)) + index
    return place


def position_of(place: Integers, axes: int) -> list[Integers]:
    """The inverse of `place_of`."""
    bits = 32 // axes
    position: list[Integers] = []
    for _ in range(axes - 1):
        position.append(place << 32 - bits >> 32 - bits)
        place = (place - position[-1]) >> bits
    position.append(place)
    return position


class LogRows(NamedTuple):
    """How some lines began or ended. Those past the end of the log are skipped."""

    line: Array
    rows: Array  # int32[lines, entries]


def _pair(high: Array, low: Array) -> Array:
    return high.astype(jnp.int32) << 16 | low.astype(jnp.int32)


def row_length(outline: Outline) -> int:
    return OF_BIRTH + (_OF_FATES + 4 * len(outline.variables)) * outline.has_fates


def _values(cells: CellView, changes: Columns, tick: Tick) -> list[Array]:
    found = (changes[name] if name in changes else cells.column(name) for name in tick.outline.variables)
    return [lax.bitcast_convert_type(values, jnp.int32) for values in found]


def _rows(where: Array, line: Array, entries: Sequence[Array | int], tick: Tick) -> LogRows:
    stacked = jnp.stack(
        jnp.broadcast_arrays(*(jnp.asarray(one, jnp.int32) for one in entries), line)[:-1], -1
    )
    return LogRows(jnp.where(where, line.astype(jnp.uint32), tick.context.shape.log), stacked)


def notes(fate: Fate, cells: CellView, line: Array, new_line: Array, tick: Tick) -> list[LogRows]:
    """The births, and then any deaths, of these candidates."""
    birth, before = [line, tick.number + 1, _pair(fate.area, fate.given)], _values(cells, {}, tick)
    of_fates: list[Array | int] = []
    if tick.outline.has_fates:
        kept, given = (_values(cells, own, tick) for own in (fate.changes, fate.changes | fate.of_given))
        of_fates = [*before, *kept, *given, fate.type, ALIVE, 0, *[0] * len(before)]
    found = [_rows(fate.given > 0, new_line, [*birth, *of_fates], tick)]
    if fate.dies is not None:
        found.append(_rows(fate.dies, line, [tick.number + 1, _pair(cells.area, fate.type), *before], tick))
    return found


def removals(cells: CellView, line: Array, where: Array, tick: Tick) -> LogRows:
    own_type = cells.own(range(tick.outline.types)) + REMOVED
    line, rows = _rows(
        where, line, [tick.number, _pair(cells.area, own_type), *_values(cells, {}, tick)], tick
    )
    return LogRows(line.ravel(), rows.reshape(line.size, -1))


def write(log: Array, line: Array, rows: Array) -> Array:
    """Births fill a row, and deaths its end."""
    return log.at[line, log.shape[1] - rows.shape[1] :].set(rows, mode="drop")
