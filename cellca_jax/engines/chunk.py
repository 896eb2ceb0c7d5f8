"""The driver of both JAX engines: a loop of ticks, vmapped over replicas, with no host callback."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines.bits import Stream
from cellca_jax.engines.discrete import SLOW_PERIOD, WALL, Rates

_REPLICA_AXIS = "replica"


class Control(NamedTuple):
    """What a replica is asked to do in one chunk."""

    tick: Any
    stop_tick: Any
    stop_squares: Any
    walls: Any
    key: Stream
    rates: Rates


class Context(NamedTuple):
    """What is fixed when a chunk is compiled."""

    window: int
    batched: bool
    on_cpu: bool

    def most(self, value: Array) -> Array:
        """The largest value in the batch.

        A loop or branch on a value that differs between replicas would make vmap copy the whole
        state at every turn. So all replicas take the same path, and the idle ones change nothing.
        """
        value = value.astype(jnp.int32)
        return lax.pmax(value, _REPLICA_AXIS) if self.batched else value

    def keep(self, values: Any) -> Any:
        """Have `values` computed once. XLA's CPU fusion would compute them again for every use."""
        return lax.optimization_barrier(values) if self.on_cpu else values

    def repeat(self, count: Array, body: Callable[[Array, Any], Any], carry: Any) -> Any:
        """Run `body` as often as the busiest replica needs."""
        return lax.fori_loop(0, self.most(count), body, carry)


class Tick(NamedTuple):
    """The inputs of one phase of one tick. Nothing may change unless it is `active`."""

    number: Array
    active: Array
    stream: Stream
    rates: Rates
    walls: Array
    context: Context


class Kernel(NamedTuple):
    """An engine's part of a tick. Its state has the fields `used`, `count` and `overflow`."""

    migrate: Callable[[Any, Tick], Any]
    grow: Callable[[Any, Tick], Any]
    divide: Callable[[Any, Tick], Any]


def _occupied(state: Any) -> Array:
    return jnp.sum((state.used > 0) & (state.used < WALL), dtype=jnp.int32)


def _advance(kernel: Kernel, context: Context, state: Any, control: Control) -> tuple[Any, Array]:
    def is_active(state: Any, number: Array) -> Array:
        may_stop = (
            (control.stop_squares > 0)
            & (state.count >= control.stop_squares)
            & (number % control.rates.ticks_per_step == 0)
        )
        occupied = lax.cond(context.most(may_stop) > 0, _occupied, lambda _: 0, state)
        covered = may_stop & (occupied >= control.stop_squares)
        return (number < control.stop_tick) & (state.overflow == 0) & ~covered

    def one_tick(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, number, active = carry
        stream = control.key.fold(number)

        def phase(index: int, active: Array) -> Tick:
            return Tick(number, active, stream.fold(index), control.rates, control.walls, context)

        state = kernel.migrate(state, phase(0, active))
        # In the middle of their period, the slow rules are neither early nor late on average.
        slow = active & (number % SLOW_PERIOD == SLOW_PERIOD // 2)
        state = kernel.grow(state, phase(1, slow))
        state = kernel.divide(state, phase(2, slow))
        number = number + active
        return state, number, is_active(state, number)

    start = (state, control.tick, is_active(state, control.tick))
    state, number, _ = lax.while_loop(lambda carry: context.most(carry[2]) > 0, one_tick, start)
    return state, number


def chunk_function(kernel: Kernel, context: Context) -> Callable[[Any, Control], tuple[Any, Array]]:
    """(state, control) → (state, tick), with a leading replica axis if the context is batched."""

    def chunk(state: Any, control: Control) -> tuple[Any, Array]:
        return _advance(kernel, context, state, control)

    return jax.vmap(chunk, axis_name=_REPLICA_AXIS) if context.batched else chunk
