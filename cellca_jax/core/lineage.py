"""The log of tracked cells: a row for each line."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from cellca_jax.arrays import Indices
from cellca_jax.core.context import Tick
from cellca_jax.core.processes.fates import Fate
from cellca_jax.model.tissue import ALIVE

# A row holds the mother's line, the tick, and both daughters' areas. With fates there follow the first
# type, the tick of death, and the area and the type at death.
OF_BIRTH, WITH_FATES = 3, 6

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


def notes(fate: Fate, area: Array, line: Array, new_line: Array, tick: Tick) -> list[LogRows]:
    """The births, and then any deaths, of candidates that had this area."""

    def rows(where: Array, line: Array, *entries: Array | int) -> LogRows:
        stacked = jnp.stack(
            jnp.broadcast_arrays(*(jnp.asarray(one, jnp.int32) for one in entries), line)[:-1], -1
        )
        return LogRows(jnp.where(where, line.astype(jnp.uint32), tick.context.shape.log), stacked)

    of_fates: list[Array | int] = [fate.type, ALIVE, 0] if tick.outline.has_fates else []
    found = [rows(fate.given > 0, new_line, line, tick.number + 1, _pair(fate.area, fate.given), *of_fates)]
    return (
        found
        if fate.dies is None
        else [*found, rows(fate.dies, line, tick.number + 1, _pair(area, fate.type))]
    )


def write(log: Array, line: Array, rows: Array) -> Array:
    """Births fill a row, and deaths its end."""
    return log.at[line, log.shape[1] - rows.shape[1] :].set(rows, mode="drop")
