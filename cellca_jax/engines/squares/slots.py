"""Taking cells out of the slots of a tile, and putting them in, with no gather or scatter."""

import operator
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.engines.context import Context
from cellca_jax.engines.squares.state import GROUP, SQUARE_FULL, State, layers, put_layers

# Slots of a group are named by one bit each. This further bit says that a cell still seeks one.
_SEEKING = 1 << GROUP
_SLOT_BITS = (1 << np.arange(GROUP, dtype=np.uint16))[:, None]


class Newcomers(NamedTuple):
    """The cells that enter the squares of a tile, with an entry per lane. An area of 0 is no cell."""

    area: list[Array]
    line: list[Array] | None


def pick(cells: Array, slot: Array) -> Array:
    """Each square's entry at `slot`, or 0 if there is no such slot."""
    # A chain of selects would become a switch, and a reduction over the first axis a scalar loop.
    return reduce(operator.or_, [jnp.where(slot == index, layer, 0) for index, layer in enumerate(cells)])


def _holes(area: Array) -> Array:
    return reduce(operator.or_, [(layer == 0).astype(jnp.uint16) << bit for bit, layer in enumerate(area)])


def _written(cells: Array, cleared: Array, targets: list[Array], values: list[Array]) -> Array:
    cells = jnp.where(cleared & _SLOT_BITS, 0, cells)
    for target, value in zip(targets, values, strict=True):
        cells = jnp.where(target == _SLOT_BITS, value, cells)
    return cells


def settle(
    state: State, tile: Array, newcomers: Newcomers, context: Context, left_group: Array, left: Array
) -> State:
    """Empty the slots `left` of `left_group`, and give each newcomer the lowest free slot of its square."""
    groups, keep = state.area.shape[1] // GROUP, context.keep

    def fill_group(carry: tuple[State, list[Array], Array, Array]) -> tuple[State, list[Array], Array, Array]:
        state, seeking, group, _ = carry
        first = group * GROUP
        area = keep(layers(state.area, tile, first, GROUP))
        cleared = jnp.where(group == left_group, left, 0)
        holes, targets = keep(_holes(area) | cleared | _SEEKING), []
        for seeker in seeking:
            targets.append(jnp.where(seeker > 0, holes & -holes, 0))
            holes = holes ^ targets[-1] | _SEEKING
        targets = keep(targets)

        area = keep(_written(area, cleared, targets, seeking))
        state = state._replace(area=put_layers(state.area, tile, first, area))
        if state.line is not None and newcomers.line is not None:
            line = keep(layers(state.line, tile, first, GROUP))
            line = keep(_written(line, jnp.uint16(0), targets, newcomers.line))
            state = state._replace(line=put_layers(state.line, tile, first, line))

        top = keep(jnp.max(keep(reduce(operator.or_, targets)))).astype(jnp.int32)
        depth = jnp.where(top > 0, first + jnp.minimum(32 - lax.clz(top), GROUP), 0)
        state = state._replace(depth=jnp.where(jnp.arange(state.depth.size) == tile, jnp.maximum(state.depth, depth), state.depth))
        seeking = [jnp.where(target == _SEEKING, area, 0) for target, area in zip(targets, seeking, strict=True)]
        return state, seeking, group + 1, top >= _SEEKING

    def unfinished(carry: tuple[State, list[Array], Array, Array]) -> Array:
        _, _, group, is_seeking = carry
        return (is_seeking | (group <= left_group)) & (group < groups)

    start = state, newcomers.area, jnp.int32(0), jnp.bool_(True)
    state, _, _, is_seeking = context.until(unfinished, groups, fill_group, start)
    return state._replace(overflow=state.overflow | SQUARE_FULL * is_seeking)
