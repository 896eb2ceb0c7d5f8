"""The back ends that are tuned for a CPU and for a GPU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from cellca_jax.core import backend
from cellca_jax.core.backend import Backend, Body, Carry, blocks_of
from cellca_jax.runtime import fusion

_ROWS_PER_PASS = 8
STEPS_PER_TURN = 8  # Of a loop over single cells, whose own count costs more than a step.


def _index_into(values: Array, index: Array) -> Array:
    """Where the length is a power of two, a mask is quicker than the bounds check that it replaces."""
    index = index.astype(jnp.uint32)
    return index if len(values) & len(values) - 1 else index & len(values) - 1


def entry(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, _index_into(values, index), keepdims=False)


def with_entry(values: Array, index: Array, new: Array) -> Array:
    return lax.dynamic_update_slice(values, new[None], [_index_into(values, index)])


def one_by_one(count: Array | int, lanes: int, body: Body[Carry], carry: Carry) -> Carry:
    """Run `body` on the first so many lanes, and perhaps on a few more."""
    assert lanes % STEPS_PER_TURN == 0

    def some(turn: Array, carry: Carry) -> Carry:
        for step in range(STEPS_PER_TURN):
            carry = body(turn * STEPS_PER_TURN + step, carry)
        return carry

    return lax.fori_loop(0, (count + STEPS_PER_TURN - 1) // STEPS_PER_TURN, some, carry)


@dataclass(frozen=True)
class Tuned(Backend):
    width: int = 1  # Of the batch.

    def most(self, value: Array) -> Array:
        value = value.astype(jnp.int32)
        return backend.most(value) if self.width > 1 else value

    def pin(self, values: Carry) -> Carry:
        """To read them again after their array has changed, XLA would copy it."""
        return fusion.keep(values)

    def share(self, values: Carry) -> Carry:
        return fusion.keep(values)

    def in_order(self, rows: Carry, kind: Array, firsts: Array, count: Array) -> Carry:
        """A stable sort by a few kinds, each with its first place. Rows from `count` on are of the last."""
        is_of = kind == jnp.arange(firsts.size - 1)[:, None]
        ranks = jnp.cumsum(is_of, axis=1, dtype=jnp.int32)
        of_last = firsts[-1] + jnp.arange(kind.size) - ranks.sum(axis=0)
        place = jnp.where(kind < len(is_of), (is_of * (firsts[:-1, None] + ranks - 1)).sum(axis=0), of_last)
        place = fusion.keep(place.astype(jnp.uint32))

        def moved(values: Array) -> Array:
            return values.at[place].set(values, mode="promise_in_bounds", unique_indices=True)

        return cast(Carry, jax.tree.map(moved, rows))


def _add_or_skip(totals: Array, index: Array, amounts: Array) -> Array:
    return lax.scatter_add(totals, index, amounts, lax.ScatterDimensionNumbers((), (0,), (0,)), mode="drop")


_add_flat = backend.in_one_row(_add_or_skip, changes=True)
_read_flat = backend.in_one_row(lambda values, index: jnp.take(values, index, mode="clip"), changes=False)


class OnGpu(Tuned):
    """It stalls at every turn of a loop whose length it cannot know, so loops keep their fixed length."""

    def read_at(self, values: Array, index: Array) -> Array:
        return _read_flat(values, jnp.clip(index.astype(jnp.int32), 0, values.size - 1))

    def add_at(self, totals: Array, index: Array, amounts: Array) -> Array:
        """Zeros are skipped, or atomic adds would queue up where the padding points."""
        return _add_flat(totals, jnp.where(amounts[:, None] == 0, -1, index), amounts)


class OnCpu(Tuned):
    """Loops follow the tissue, in pieces that fit a cache, and each piece of work is one kernel."""

    def mark(self, values: Carry) -> Carry:
        return fusion.keep(values)

    def together(
        self,
        work: Callable[[], Carry],
        lenient: bool = False,
        may_ignore: Sequence[Array] = (),
        own_slices: bool = False,
    ) -> Carry:
        if own_slices and self.width > 1:  # Under vmap, those are gathers and scatters.
            return work()
        return fusion.in_lenient_kernel(work, may_ignore) if lenient else fusion.in_one_kernel(work)

    def span(self, whole: int, piece: int) -> int:
        return piece

    def repeat(self, count: Array, bound: int, body: Body[Carry], carry: Carry) -> Carry:
        return lax.fori_loop(0, self.most(count), body, carry)

    def until(
        self, unfinished: Callable[[Carry], Array], bound: int, body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry:
        return lax.while_loop(lambda carry: self.most(unfinished(carry)) > 0, body, carry)

    def unless(self, is_idle: Array, before: Carry, after: Carry) -> Carry:
        return super().unless(is_idle, before, after) if self.width > 1 else after

    def over(self, wanted: Array, body: Body[Carry], carry: Carry) -> Carry:
        if wanted.size == 1:
            return super().over(wanted, body, carry)

        def list_wanted() -> tuple[Array, Array]:
            is_wanted = self.mark(self.most(wanted))

            def note(index: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
                listed, count = found
                return with_entry(listed, count, index), count + entry(is_wanted, index)

            return lax.fori_loop(0, wanted.size, note, (jnp.zeros(wanted.size, jnp.int32), jnp.int32(0)))

        listed, count = self.together(list_wanted)
        return lax.fori_loop(0, count, lambda turn, carry: body(self.mark(entry(listed, turn)), carry), carry)

    def add_at(self, totals: Array, index: Array, amounts: Array) -> Array:
        """Without a scatter, so that it needs no kernel of its own."""
        index, amounts = self.mark((index.ravel(), amounts))

        def add(lane: Array, totals: Array) -> Array:
            place = entry(index, lane)
            return with_entry(totals, place, entry(totals, place) + entry(amounts, lane))

        return self.together(lambda: one_by_one(amounts.size, amounts.size, add, totals))

    def in_order(self, rows: Carry, kind: Array, firsts: Array, count: Array) -> Carry:
        def take(row: Array, carry: tuple[Carry, Array]) -> tuple[Carry, Array]:
            (found, free), own = carry, entry(kind, row)
            place = self.mark(entry(free, own))
            found = jax.tree.map(lambda new, old: with_entry(new, place, entry(old, row)), found, rows)
            return found, with_entry(free, own, place + 1)

        return one_by_one(count, kind.size, take, (rows, firsts))[0]

    def running_sum(self, values: Array) -> Array:
        """XLA's own sums each stretch of 16 anew for every entry, one by one."""
        for step in (2**power for power in range((values.size - 1).bit_length())):
            shifted = self.mark(jnp.concatenate([jnp.zeros(step, values.dtype), self.mark(values)]))
            values += shifted[: values.size]
        return self.mark(values)

    def put_few(
        self, put: Callable[[Carry, Array, Array], Carry], into: Carry, index: Array, rows: Array, rank: Array
    ) -> Carry:
        def put_some(turn: Array, into: Carry) -> Carry:
            wanted = (turn * _ROWS_PER_PASS + jnp.arange(_ROWS_PER_PASS)).astype(rank.dtype)
            found = self.mark((rank <= wanted[:, None]).sum(axis=1, dtype=rank.dtype))
            own_index, own_rows = (values.at[found].get(mode="clip") for values in (index, rows))
            return put(into, *self.mark((jnp.where(wanted < rank[-1], own_index, 2**31 - 1), own_rows)))

        return self.repeat(blocks_of(rank[-1].astype(jnp.int32), _ROWS_PER_PASS), 1, put_some, into)
