"""What squares have, for the formulas of fields; and what cells look up of the fields."""

from functools import cache, partial
from itertools import product
from typing import Generic

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import exact, sensing
from cellca_jax.core.areas import FULL, WALL
from cellca_jax.core.context import CellView, Context, Setup, Tick
from cellca_jax.core.layouts.base import Held, Layout
from cellca_jax.core.mesh import differences, links_of
from cellca_jax.core.processes.fields import Planes
from cellca_jax.model import fields
from cellca_jax.model.formulas.derivatives import ZERO
from cellca_jax.model.formulas.tree import Tree, names_in
from cellca_jax.model.formulas.vocabulary import OUTSIDE
from cellca_jax.model.outline import first_word, names_read


def _framed(plane: Array, context: Context) -> Array:
    """The frame's part of an array over the window, flat."""
    within = (slice(context.border, context.border + squares) for squares in context.shape.frame[::-1])
    return context.mark(plane[*within]).ravel()


def _windowed(values: Array, context: Context) -> Array:
    """The inverse of `_framed`."""
    shape, border = context.shape, context.border
    margins = [
        (border, side - squares - border) for side, squares in zip(shape.sides, shape.frame, strict=True)
    ]
    return context.mark(jnp.pad(values.reshape(shape.frame[::-1]), margins[::-1]))


def _rise(values: Array, axis: int, step: int, setup: Setup, context: Context) -> Array:
    """To the next square. Toward a wall or an obstacle there is none."""
    assert setup.mesh is not None
    links = [*links_of(context.shape.frame, context.shape.topology.edges)]
    rises = differences(values, setup.mesh.levels[0], links, context.mark)
    return sum((rise for *way, rise in rises if way == [axis, step]), 0 * values)


def _of_fields(values: Array, name: str, setup: Setup, context: Context) -> Array:
    """A field's value or its slope."""
    outline, (_, field, *axis) = context.outline, name.split()
    own = context.mark(values[outline.fields.index(field)])
    if not axis:
        return own
    up, down = (_rise(own, int(axis[0]), step, setup, context) for step in (1, -1))
    return context.mark((up - down) * (0.5 / jnp.sqrt(setup.rates.values[0, outline.values.index("a_max")])))


def for_cells(values: Array | None, setup: Setup, context: Context) -> Planes:
    """Over the window."""
    if values is None:
        return {}
    names = context.outline.field_readings
    return {name: _windowed(_of_fields(values, name, setup, context), context) for name in names}


class Surroundings(Generic[Held]):
    """A `SquareView`. All that the tick's formulas name is looked up at once, before any loop asks for it."""

    def __init__(self, layout: Layout[Held], state: Held, values: Array, tick: Tick) -> None:
        self._layout, self._state, self.tick = layout, state, tick
        context, outline = tick.context, tick.outline
        used = cache(lambda: _framed(layout.used_per_square(state, context), context).astype(jnp.int32))
        ways = {"time": lambda: tick.given["time"], "fill": lambda: self._fill(used())}
        ways |= {OUTSIDE: lambda: self._outside(used())}
        ways |= {name: partial(self._place, axis) for axis, name in enumerate(outline.space.axis_names)}
        for index, one in enumerate(outline.maps):
            ways[one.name] = partial(self._density, index)
            for axis, step in product(range(outline.space.axes), (-1, 1)):
                ways[one.beside(axis, step)] = partial(self._density, index, axis, step)
        for field in outline.fields:
            names = (
                fields.value_name(field),
                *(fields.slope_name(field, axis) for axis in range(outline.space.axes)),
            )
            ways |= {name: partial(_of_fields, values, name, tick.setup, context) for name in names}
        # Most formulas are the same for all cells of a type in a square, and then need not visit each cell.
        known = {*ways, *outline.values, *map(fields.trial_name, outline.fields)}
        self._by_type = {
            name: trees
            for name, trees in outline.formulas
            if first_word(name) in fields.OF_CELLS and names_read(((name, trees),)) <= known
        }
        read = names_read(outline.formulas, fields.ABOUT_SQUARES) | names_read(tuple(self._by_type.items()))
        self._planes = {name: ways[name]() for name in ways if name in read - {*outline.values}}
        self._fills = self._fills_of_types(used()) if self._by_type else []

    def _fill(self, used: Array) -> Array:
        return self.tick.mark(sensing.fill_of(jnp.where(used < WALL, used, 0)))

    def _fills_of_types(self, used: Array) -> list[Array]:
        context = self.tick.context

        def area_of(counted: int, cells: CellView) -> Array:
            return jnp.where(cells.are(counted), cells.area, 0).astype(jnp.int32)

        others = [
            _framed(self._layout.sum_per_square(self._state, context, partial(area_of, counted)), context)
            for counted in range(1, context.outline.types)
        ]
        return [*map(self._fill, [used - sum(others), *others])]

    def _outside(self, used: Array) -> Array:
        shape = self.tick.context.shape
        is_empty = self.tick.mark(((used == 0) | (used >= WALL)).reshape(shape.frame[::-1]))
        return self.tick.mark(fields.outside(is_empty, shape.topology.edges, jnp).astype(jnp.float32)).ravel()

    def _index(self, axis: int) -> Array:
        return jnp.indices(self.tick.context.shape.frame[::-1])[-1 - axis]

    def _place(self, axis: int, shift: float = 0) -> Array:
        assert self.tick.rates.first_square is not None
        squares = self._index(axis) + (self.tick.rates.first_square[axis] + shift)
        return self.tick.mark(squares * jnp.sqrt(self.tick.of_types("a_max")[0])).ravel()

    def _density(self, index: int, axis: int = 0, step: int = 0) -> Array:
        assert self.tick.maps is not None
        own = _framed(self.tick.maps[index], self.tick.context)
        return own + _rise(own, axis, step, self.tick.setup, self.tick.context) if step else own

    def _value(self, tree: Tree, instead: Planes, own_type: int = 0) -> Array:
        planes, tick = {**self._planes, **instead}, self.tick
        return sensing.in_stages(
            tree, lambda name: planes[name] if name in planes else tick.of_types(name)[own_type], tick
        )

    def of_squares(self, name: str, trials: Planes) -> Array:
        outline = self.tick.outline
        return self._value(outline.of(name)[0] if outline.named(name) else ZERO, trials)

    def of_cells(self, name: str, trials: Planes) -> Array:
        tick, is_bend = self.tick, first_word(name) == fields.OF_CELLS[-1]

        def usable(value: Array) -> Array:
            """An infinite bend is that of a single point, as of sqrt(c) at 0."""
            return jnp.where(jnp.isfinite(value), value, 0) if is_bend else value

        if name in self._by_type or not tick.outline.named(name):
            parts = enumerate(zip(self._fills, self._by_type.get(name, ()), strict=False))
            terms = (
                jnp.where(fill > 0, fill * usable(self._value(tree, trials, index)), 0)
                for index, (fill, tree) in parts
            )
            return sum(terms, jnp.float32(0))
        named = {one for tree in tick.outline.of(name) for one in names_in(tree)} & trials.keys()
        seen = tick._replace(
            fields={**tick.fields, **{one: _windowed(trials[one], tick.context) for one in sorted(named)}}
        )

        def term(cells: CellView) -> Array:
            return cells.area * (1 / FULL) * usable(sensing.value_of(name, cells, seen))

        return _framed(exact.per_square(self._layout, self._state, tick.context, term), tick.context)

    def at_walls(self, name: str) -> list[Array]:
        """A formula on each wall, beside the squares that touch it, and 0 elsewhere."""
        shape, outline, found = self.tick.context.shape, self.tick.outline, []
        for axis, place in enumerate(outline.space.axis_names):
            ends = {-0.5: 0, 0.5: shape.frame[axis] - 1} if shape.topology.edges[axis] == "walls" else {}
            for shift, index in ends.items():
                there = {place: self._place(axis, shift)} if place in self._planes else {}
                touches = self.tick.mark(self._index(axis) == index).ravel()
                found.append(jnp.where(touches, self.of_squares(name, there), 0))
        return found
