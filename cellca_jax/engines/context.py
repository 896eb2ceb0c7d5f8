"""What a kernel is given: the facts that are fixed at compile time, and the inputs of a tick."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.engines import fusion
from cellca_jax.engines.bits import Stream
from cellca_jax.engines.discrete import Rates
from cellca_jax.engines.protocol import Shape
from cellca_jax.engines.window import Frame
from cellca_jax.model.outline import Outline

REPLICA_AXIS = "replica"

Carry = TypeVar("Carry")


class Turn(NamedTuple):
    """Of a loop."""

    number: Array
    is_due: Array

    @classmethod
    def of(cls, number: Array | int, count: Array | int) -> "Turn":
        return cls(jnp.asarray(number, jnp.int32), jnp.less(number, count))


class Context(NamedTuple):
    """What is fixed when a program is compiled."""

    shape: Shape
    width: int
    # An accelerator stalls at every turn of a loop whose length it cannot know. So there, loops
    # have the length that `extent` allows. On a CPU they follow the tissue, and `extent` is unused.
    accelerator: bool
    on_cpu: bool
    outline: Outline
    # Upper bounds for the batch, where a model needs them. Results don't depend on them.
    draws: int = 1  # Of fates in a slow period.
    passes: int = 0  # Of smoothing.
    extent: int = 0

    def most(self, value: Array) -> Array:
        """The largest value in the batch.

        A loop or branch on a value that differs between replicas would make vmap copy the whole
        state at every turn. So all replicas take the same path, and the idle ones change nothing.
        """
        value = value.astype(jnp.int32)
        return lax.pmax(value, REPLICA_AXIS) if self.width > 1 else value

    def keep(self, values: Carry) -> Carry:
        """On a CPU, have `values` computed once."""
        return fusion.keep(values) if self.on_cpu else values

    def pin(self, values: Carry) -> Carry:
        """Have `values` read now. To read them again after their array has changed, XLA would copy it."""
        return fusion.keep(values)

    @property
    def _makes_kernels(self) -> bool:
        return self.on_cpu and not self.accelerator

    def in_one_kernel(self, function: Callable[[], Carry]) -> Carry:
        """`function` may write slices, but under vmap only at indices that the whole batch shares."""
        return fusion.in_one_kernel(function) if self._makes_kernels else function()

    def in_lenient_kernel(self, function: Callable[[], Carry], may_ignore: Array | None = None) -> Carry:
        """For a function that evaluates rules, or is shown more of the cells than it needs."""
        return fusion.in_lenient_kernel(function, may_ignore) if self._makes_kernels else function()

    def repeat(self, count: Array, bound: int, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
        """Run `body` as often as the busiest replica needs, or `bound` times. Spare turns must be idle."""
        if not self.accelerator:
            return lax.fori_loop(0, self.most(count), body, carry)
        return body(jnp.int32(0), carry) if bound == 1 else lax.fori_loop(0, bound, body, carry)

    def repeat_counting(
        self,
        count: Array,
        bound: int,
        body: Callable[[Array, Carry], tuple[Turn, Carry]],
        carry: Carry,
        first: Turn | None = None,
    ) -> Carry:
        """As `repeat`, but `body` also returns the next turn. Within a kernel of its own, that is free.

        So is the `first`, if a kernel has made it.
        """
        if self.accelerator or self.width > 1:
            return self.repeat(count, bound, lambda turn, carry: body(turn, carry)[1], carry)
        start = first or Turn.of(0, count), carry
        return lax.while_loop(lambda now: now[0].is_due, lambda now: body(now[0].number, now[1]), start)[1]

    def until(
        self, unfinished: Callable[[Carry], Array], bound: int, body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry:
        """Run `body` while any replica is unfinished, or `bound` times. Spare turns must be idle."""
        if not self.accelerator:
            return lax.while_loop(lambda carry: self.most(unfinished(carry)) > 0, body, carry)
        return self.repeat(jnp.int32(bound), bound, lambda _, carry: body(carry), carry)


class Tick(NamedTuple):
    """The inputs of one phase of one tick. Nothing may change unless it is `active`."""

    number: Array
    active: Array
    stream: Stream
    rates: Rates
    frame: Frame
    context: Context
    border: int  # The engine's.
    zero: Array | None  # The tick of time zero, if a rule senses time.
    density: Array | None  # float32[the outline's densities, rows, columns]


def blocks_of(size: Array, block: Array | int) -> Array:
    """The ceiling of size / block, for sizes that are not negative."""
    return lax.div(size + (block - 1), block)


def running_sum(values: Array, context: Context) -> Array:
    if not context.on_cpu:
        return jnp.cumsum(values)
    # XLA's own sums each stretch of 16 anew for every entry, one by one.
    for step in (2**power for power in range((values.size - 1).bit_length())):
        shifted = context.keep(jnp.concatenate([jnp.zeros(step, values.dtype), context.keep(values)]))
        values += shifted[: values.size]
    return context.keep(values)
