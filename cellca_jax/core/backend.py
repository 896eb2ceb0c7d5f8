"""How the core's loops and sums are carried out. No back end changes a result.

`Plain` has loops of a fixed length, no named axis and no option for the compiler, so that it works
within any JAX program. `runtime.backends` has those that are tuned for a CPU and for a GPU.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")
Body = Callable[[Array, Carry], Carry]
_WORTH_A_BRANCH, _WORTH_SHARING = 4096, 128  # Entries of an array.


@jax.custom_batching.custom_vmap
def most(value: Array) -> Array:
    """The largest value among all replicas that `vmap` runs together.

    A loop or branch on a value that differs between them would copy the whole state at every turn.
    So all take the same path, and the idle ones change nothing.
    """
    return value


@most.def_vmap
def _most_of_a_batch(_size: int, _batched: list[bool], value: Array) -> tuple[Array, bool]:
    return most(value.max(axis=0)), False


@dataclass(frozen=True)
class Backend:
    # True, but to JAX it depends on all inputs. See `tied`.
    tie: Array | None = field(default=None, compare=False, repr=False)

    def most(self, value: Array) -> Array:
        """The largest among the replicas that run together."""
        return most(value)

    def mark(self, values: Carry) -> Carry:
        """These values end a stage of the work, and what follows builds on them."""
        return values

    def share(self, values: Carry) -> Carry:
        """As `mark`, for values that many squares read. Computed for each, their cost would multiply."""
        return self.mark(values)

    def pin(self, values: Carry) -> Carry:
        """These values were read from an array that is about to change."""
        return values

    def together(
        self,
        work: Callable[[], Carry],
        lenient: bool = False,
        may_ignore: Sequence[Array] = (),
        own_slices: bool = False,
    ) -> Carry:
        """This work is one piece, and scatters nothing.

        It has to be `lenient` if it evaluates rules, or may not need all that it is shown. It names
        those arrays that it `may_ignore` and that look like a result. With
        `own_slices`, each replica reads or writes at places of its own.
        """
        return work()

    def apart(self, work: Callable[[], Carry]) -> Carry:
        """This work reads part of an array, which is then changed in place."""
        return work()

    def span(self, whole: int, piece: int) -> int:
        """How much to take at once: all that there may be, or a piece that fits a cache."""
        return whole

    def tied(self, values: Carry) -> Carry:
        """`shard_map` wants what enters a loop to vary between devices as what leaves it does."""
        if (tie := self.tie) is None:
            return values
        return cast(Carry, jax.tree.map(lambda leaf: jnp.where(tie, leaf, leaf), values))

    def repeat(self, count: Array, bound: int, body: Body[Carry], carry: Carry) -> Carry:
        """Run `body` at least `count` times, and at most `bound`. Spare turns must be idle."""
        return body(jnp.int32(0), carry) if bound == 1 else lax.fori_loop(0, bound, body, self.tied(carry))

    def until(
        self, unfinished: Callable[[Carry], Array], bound: int, body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry:
        """Run `body` at least while it is `unfinished`, and at most `bound` times."""
        return self.repeat(jnp.int32(bound), bound, lambda _, carry: body(carry), carry)

    def unless(self, is_idle: Array, before: Carry, after: Carry) -> Carry:
        """What a turn of `until` gives. It is idle for a replica that has finished."""
        return cast(Carry, jax.tree.map(partial(jnp.where, is_idle), before, after))

    def over(self, wanted: Array, body: Body[Carry], carry: Carry) -> Carry:
        """Run `body` on each index that is wanted, in order. On the others it must change nothing."""
        if wanted.size == 1:
            return body(cast(Array, 0), carry)
        return self.repeat(jnp.int32(wanted.size), wanted.size, body, carry)

    def running_sum(self, values: Array) -> Array:
        return jnp.cumsum(values)

    def read_at(self, values: Array, index: Array) -> Array:
        """The index lies within the values, or its result is not used."""
        # A mask is quicker than two checks of the bounds.
        masked = index.astype(jnp.uint32) & (1 << (values.size - 1).bit_length()) - 1
        return values.at[masked].get(mode="promise_in_bounds")

    def add_at(self, totals: Array, index: Array, amounts: Array) -> Array:
        """`index` is int32[amounts, 1], and lies within the totals."""
        numbers = lax.ScatterDimensionNumbers((), (0,), (0,))
        return lax.scatter_add(totals, index, amounts, numbers, mode="promise_in_bounds")

    def put_few(
        self, put: Callable[[Carry, Array, Array], Carry], into: Carry, index: Array, rows: Array, rank: Array
    ) -> Carry:
        """`put` rows, of which it skips all but a few. `rank` is the running number of those few."""
        return put(into, index, rows)


def in_one_row(operation: Callable[..., Array], changes: bool) -> Callable[..., Array]:
    """For an operation on an array at some indices. Under `vmap` it treats the batch as one long array.

    To pair each index with its replica would take as long as the operation. A negative index stays so.
    """
    flat = jax.custom_batching.custom_vmap(operation)

    @flat.def_vmap
    def in_a_batch(size: int, batched: list[bool], *given: Array) -> tuple[Array, bool]:
        values, index, *others = (
            one if is_batched else jnp.broadcast_to(one, (size, *one.shape))
            for one, is_batched in zip(given, batched, strict=True)
        )
        if values.size >= 2**31:
            return jax.vmap(operation)(values, index, *others), True
        first = jnp.expand_dims(jnp.arange(size, dtype=index.dtype) * values.shape[1], range(1, index.ndim))
        rows = values, jnp.where(index < 0, -1, index + first), *others
        found = flat(*(one.reshape(-1, *one.shape[2:]) for one in rows))
        return found.reshape(values.shape if changes else index.shape), True

    return flat


_add_flat = in_one_row(Backend().add_at, changes=True)


class Plain(Backend):
    """For a user's own program. A turn that no replica needs is skipped."""

    def apart(self, work: Callable[[], Carry]) -> Carry:
        """As a branch that is always taken, or the whole array would be copied."""
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(work))
        return cast(Carry, lax.cond(self.tie, lambda: self.tied(work()), lambda: self.tied(nothing)))

    def mark(self, values: Carry) -> Carry:
        """Or they would be computed again for each use."""
        return self._apart_from(_WORTH_A_BRANCH, values)

    def share(self, values: Carry) -> Carry:
        return self._apart_from(_WORTH_SHARING, values)

    def _apart_from(self, least: int, values: Carry) -> Carry:
        is_large = any(jnp.size(leaf) >= least for leaf in jax.tree.leaves(values))
        return self.apart(lambda: values) if is_large else values

    def add_at(self, totals: Array, index: Array, amounts: Array) -> Array:
        return _add_flat(totals, index, amounts)

    def _if(self, is_needed: Array, body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        return cast(Carry, lax.cond(most(is_needed), body, lambda carry: carry, carry))

    def repeat(self, count: Array, bound: int, body: Body[Carry], carry: Carry) -> Carry:
        def turn(number: Array, carry: Carry) -> Carry:
            return self._if(number < count, partial(body, number), carry)

        return super().repeat(count, bound, turn if bound > 1 else body, carry)

    def until(
        self, unfinished: Callable[[Carry], Array], bound: int, body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry:
        turn = (lambda carry: self._if(unfinished(carry), body, carry)) if bound > 1 else body
        return Backend.repeat(self, jnp.int32(bound), bound, lambda _, carry: turn(carry), carry)


def blocks_of(size: Array, block: Array | int) -> Array:
    """The ceiling of size / block, for sizes that are not negative."""
    return lax.div(size + (block - 1), block)
