"""The linear part of a field's step, and a rough inverse of it whose cost grows only as the squares do."""

import operator
from functools import reduce
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.mesh import Level, Mark, halved, inflow, links_of
from cellca_jax.model.lattice import Edge


def _restricted(values: Array, sides: tuple[int, ...], mark: Mark) -> Array:
    """The sums over blocks of two squares a side. Whole rows go first, which vectorise."""
    grid = values.reshape(sides[::-1])
    if any(squares % 2 for squares in sides):
        grid = mark(jnp.pad(grid, [(0, squares % 2) for squares in grid.shape]))
    corners = product((slice(0, None, 2), slice(1, None, 2)), repeat=len(sides) - 1)
    rows = mark(reduce(operator.add, (grid[corner] for corner in corners))).ravel()
    return mark(rows[0::2] + rows[1::2])


def _prolonged(values: Array, sides: tuple[int, ...], mark: Mark) -> Array:
    """Each square gets the value of its block."""
    *outer, row = halved(sides)[::-1]
    rows = mark(jnp.repeat(values, 2)).reshape(*(size for blocks in outer for size in (blocks, 1)), 2 * row)
    doubled = jnp.broadcast_to(
        rows[..., : sides[0]], (*(size for blocks in outer for size in (blocks, 2)), sides[0])
    )
    grid = mark(doubled).reshape(*(2 * blocks for blocks in outer), sides[0])
    return mark(grid[tuple(slice(squares) for squares in sides[::-1])]).ravel()


class Operator(NamedTuple):
    """What a change of a field takes out of each square per day: by the square's `own` rate, and by flow."""

    own: Array
    conductance: Array  # diffusion / side², per day.
    is_held: bool  # At the walls.
    levels: tuple[Level, ...]
    sides: tuple[int, ...]
    edges: tuple[Edge, ...]
    mark: Mark

    @property
    def _local(self) -> Array:
        return self.own + self.conductance * self.levels[0].walls if self.is_held else self.own

    def times(self, change: Array) -> Array:
        flow = inflow(change, self.levels[0], [*links_of(self.sides, self.edges)], self.mark)
        return self._local * change - self.conductance * flow

    def roughly_solved(self, wanted: Array) -> Array:
        """The change that takes out what is wanted, by one V-cycle.

        A damped Jacobi sweep mends what is wrong from square to square. What it leaves is smooth, and is
        solved in the same way on a grid of half as many squares a side.
        """
        mark, damping = self.mark, 2 * len(self.sides) / (2 * len(self.sides) + 1)
        diagonal = self._local + self.conductance / damping * self.levels[0].degree
        inverse = mark(jnp.where(diagonal > 0, 1 / diagonal, 0))
        change = mark(inverse * wanted)
        if len(self.levels) == 1:
            return change
        coarser = self._replace(
            own=_restricted(self.own, self.sides, mark), levels=self.levels[1:], sides=halved(self.sides)
        )
        smooth = coarser.roughly_solved(_restricted(mark(wanted - self.times(change)), self.sides, mark))
        change = mark(change + _prolonged(smooth, self.sides, mark))
        return mark(change + inverse * (wanted - self.times(change)))
