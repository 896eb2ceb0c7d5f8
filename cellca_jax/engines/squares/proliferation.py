"""Growth and division within squares."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import discrete, division_log
from cellca_jax.engines.bits import to_uniform
from cellca_jax.engines.chunk import Tick
from cellca_jax.engines.discrete import FULL, WALL
from cellca_jax.engines.squares.slots import (
    LOG_FULL,
    NO_SLOT,
    State,
    has_room,
    holes_of,
    largest,
    note_depth,
    pick_slot,
    put_slots,
    take_hole,
    total,
)

_DIVISION_GROUP = 32
_LOG_BLOCK = 256
_CRUMBS = 64


def grow(state: State, tick: Tick) -> State:
    def grow_all(turn: Array, state: State) -> State:
        bits = tick.context.keep(tick.stream.fold(turn).bits(state.place))
        gain = jnp.where(tick.active, tick.rates.gain, 0)
        wanted = discrete.wanted_growth(state.area, tick.context.keep(to_uniform(bits))[:, None], gain)
        wanted = tick.context.keep(wanted.astype(jnp.int32).astype(jnp.uint16))
        free, demand = jnp.maximum(state.used, FULL) - state.used, tick.context.keep(total(wanted))
        # Shares are rounded down. The last crumbs go to one random slot, so squares fill exactly.
        crumbs = (demand > free) & (free < _CRUMBS)
        share = jnp.where(crumbs, 0, discrete.granted_share(free, demand))
        lucky = jnp.where(crumbs, (bits & 0xFF) * state.depth.astype(jnp.uint32) >> 8, NO_SLOT)
        share, lucky, free = tick.context.keep((share, lucky.astype(jnp.uint16), free))
        granted = (wanted * share[:, None]).astype(jnp.int32).astype(jnp.uint16)
        area = tick.context.keep(
            state.area + jnp.where(state.area > 0, put_slots(granted, [(lucky, free)]), 0)
        )
        return state._replace(area=area, used=jnp.where(state.used == WALL, state.used, total(area)))

    return tick.context.repeat(tick.active & has_room(state, tick), grow_all, state)


def _log_divisions(state: State, tick: Tick, born: Array, mother: Array, kept: Array, given: Array) -> Array:
    """Write the few squares with a division to the log. `born` is their running count."""

    def write_block(block: Array, log: Array) -> Array:
        rank = block * _LOG_BLOCK + jnp.arange(_LOG_BLOCK)
        square = jnp.searchsorted(born, rank + 1)
        line = jnp.where(rank < born[-1], state.count + rank, log.shape[0])
        mother_line, kept_area, given_area = (values.ravel()[square] for values in (mother, kept, given))
        return division_log.write(log, line, mother_line, tick.number, kept_area, given_area)

    return tick.context.repeat((born[-1] + _LOG_BLOCK - 1) // _LOG_BLOCK, write_block, state.log)


def divide(state: State, tick: Tick) -> State:
    """One random number names each square's candidate, as in migration."""
    slots_per_unit = 1 / jnp.maximum(tick.rates.candidate_chance, 1e-30)
    groups = (state.depth + _DIVISION_GROUP - 1) // _DIVISION_GROUP * tick.active

    def divide_group(turn: Array, state: State) -> State:
        # From the top down, so that few daughters land in a group that is still to come.
        group = groups - 1 - turn
        stream = tick.stream.fold(group)
        rank = (stream.fold(0).uniform(state.place) + 2.0**-25) * slots_per_unit
        slot = jnp.minimum(rank, _DIVISION_GROUP).astype(jnp.int32) + group * _DIVISION_GROUP
        slot = tick.context.keep(
            jnp.where((rank < _DIVISION_GROUP) & (group >= 0), slot, NO_SLOT).astype(jnp.uint16)
        )
        area, holes = tick.context.keep((pick_slot(state.area, slot), holes_of(state.area)))
        divides = discrete.candidate_divides(area, stream.fold(1).uniform(state.place), tick.rates)
        given = discrete.daughter_area(area, stream.fold(2).uniform(state.place), tick.rates)
        divides, given = tick.context.keep((divides.astype(jnp.uint16), given))
        given = tick.context.keep(jnp.where(divides, given, 0))
        target, _ = take_hole(holes, given > 0)
        kept, target = tick.context.keep((area - given, target))

        if state.line is None:
            births = jnp.sum(tick.context.keep((given > 0).astype(jnp.int32)))
        else:
            born = tick.context.keep(jnp.cumsum(given.ravel() > 0, dtype=jnp.int32))
            births = born[-1]
            state = state._replace(
                log=_log_divisions(
                    state, tick, born, tick.context.keep(pick_slot(state.line, slot)), kept, given
                ),
                line=put_slots(state.line, [(target, (state.count - 1 + born).reshape(given.shape))]),
                overflow=state.overflow | jnp.where(state.count + births > len(state.log), LOG_FULL, 0),
            )
        state = state._replace(
            area=put_slots(state.area, [(slot, kept), (target, given)]), count=state.count + births
        )
        return note_depth(state, largest(tick, target.astype(jnp.int16)))

    return tick.context.repeat(groups, divide_group, state)
