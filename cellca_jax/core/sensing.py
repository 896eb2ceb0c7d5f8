"""What a rule gives for some cells, from what they sense. Only what its formula names is looked up."""

import operator
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from itertools import product
from types import ModuleType
from typing import cast

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import maps, window
from cellca_jax.core.areas import FULL
from cellca_jax.core.bits import FOR_TIME
from cellca_jax.core.context import CellView, Tick
from cellca_jax.model.columns import TYPE
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.tree import Call, Number, Tree, fold, names_in
from cellca_jax.model.formulas.vocabulary import Values
from cellca_jax.model.parameters import SHARED_BY_TYPES


class _InStages:
    """jax.numpy, in which `exp` and `log` each end a stage of the work."""

    def __init__(self, mark: Callable[[Array], Array]) -> None:
        self.exp, self.log = (lambda x, f=f: mark(f(x)) if jnp.ndim(x) else f(x) for f in (jnp.exp, jnp.log))

    def __getattr__(self, name: str) -> object:
        return getattr(jnp, name)


def in_stages(tree: Tree, reading: Callable[[str], Values], tick: Tick) -> Array:
    return cast(Array, evaluate(tree, reading, cast(ModuleType, _InStages(tick.mark))))


def fill_of(used: Array) -> Array:
    """Exactly 1 for a full square, however the product is rounded."""
    return jnp.minimum(used.astype(jnp.float32) * ((1 + 2**-23) / FULL), 1)


def _readings(cells: CellView, tick: Tick, is_exact: bool) -> Callable[[str], Values]:
    shape, rates, outline = tick.context.shape, tick.rates, tick.outline
    cells = cells._replace(square=cache(cells.square))

    def place(axis: int) -> Array:
        assert rates.first_square is not None
        index = cells.square().astype(jnp.uint32) // shape.strides[axis] % shape.sides[axis]
        origin = window.origin(shape, tick.setup.frame, tick.context.border)[axis]
        squares = (index.astype(jnp.int32) - origin).astype(jnp.float32) + rates.first_square[axis]
        return squares * jnp.sqrt(tick.of_types("a_max")[0])

    def time() -> Array:
        """A random moment within the span, so that a pulse counts for as long as it lasts.

        For a period each cell has its own. A single tick is so short that all may share one.
        """
        assert tick.zero is not None
        uniform = tick.uniform(FOR_TIME, cells) if tick.span > 1 else tick.stream.fold(FOR_TIME).uniform(0)
        within = 0.5 + (uniform - 0.5) * tick.span
        return jnp.maximum((tick.number - tick.zero).astype(jnp.float32) + within, 0) * rates.tick_days

    def area() -> Array:
        full_size = tick.of_types(outline.space.full)[0]
        in_um2 = cells.area.astype(jnp.float32) * (full_size / FULL)
        return jnp.minimum(in_um2, full_size) if is_exact else in_um2

    def looked_up(plane: Array) -> Array:
        return tick.mark(maps.in_window(plane, cells.square()))

    readings: dict[str, Callable[[], Array]] = {
        "area": area,
        "time": time,
        "fill": lambda: fill_of(cells.used()),
    }
    readings |= {name: partial(looked_up, plane) for name, plane in tick.fields.items()}
    readings |= {name: partial(place, axis) for axis, name in enumerate(outline.space.axis_names)}
    readings |= {one.name: partial(maps.sensed, one, cells, tick) for one in outline.maps}
    readings |= {
        one.beside(axis, step): partial(maps.sensed_beside, one, axis, step, cells, tick)
        for one, axis, step in product(outline.maps, range(len(shape.sides)), (-1, 1))
    }
    readings |= {one.name: partial(cells.column, one) for one in outline.columns if one.bounds}

    def shared_or_own(name: str) -> Array:
        return (
            tick.of_types(name)[0]
            if name in (*SHARED_BY_TYPES, outline.space.full)
            else tick.value(name, cells)
        )

    @cache
    def reading(name: str) -> Values:
        if name in tick.given:
            return tick.given[name]
        return readings[name]().astype(jnp.float32) if name in readings else shared_or_own(name)

    return reading


def _by_reciprocals(tree: Tree, values: tuple[str, ...]) -> Tree:
    """To multiply is far quicker than to divide, but may be off in the last bit."""

    def rewrite(operation: str, arguments: list[Tree]) -> Tree:
        if operation != "/" or any(name not in values for name in names_in(arguments[1])):
            return Call(operation, tuple(arguments))
        return Call("*", (arguments[0], Call("/", (Number(1), arguments[1]))))

    return fold(tree, lambda leaf: cast(Tree, leaf), rewrite)


def senses(cells: CellView, tick: Tick, is_exact: bool = True) -> Callable[[str, Mapping[str, Array]], Array]:
    """What gives the value of any formula, with some of its names replaced. Each thing is looked up once."""
    reading = _readings(cells, tick, is_exact)

    def value(name: str, instead: Mapping[str, Array]) -> Array:
        def of_tree(tree: Tree) -> Array:
            tree = tree if is_exact else _by_reciprocals(tree, tick.outline.values)
            return in_stages(tree, lambda one: instead[one] if one in instead else reading(one), tick)

        (first, _), *others = tick.outline.cases(name)
        found = of_tree(first)
        for tree, followers in others:
            types = (index for index in range(followers.bit_length()) if followers >> index & 1)
            follows = reduce(operator.or_, (cells.column(TYPE) == index for index in types))
            found = jnp.where(follows, of_tree(tree), found)
        return found

    return value


def value_of(rule: str, cells: CellView, tick: Tick, is_exact: bool = True) -> Array:
    """By the formula of each cell's type. It is a scalar if it is the same for all, and junk for no cell."""
    return senses(cells, tick, is_exact)(rule, {})


def share(rule: str, cells: CellView, tick: Tick, is_exact: bool = True) -> Array:
    """The share of its top rate that a rule gives. It is bounded for cells as they might come to be.

    For those that are there, `checks` finds any value that is out of bounds.
    """
    found = value_of(rule, cells, tick, is_exact)
    return jnp.where(found > 0, jnp.minimum(found, 1), 0) if rule in tick.outline.checked else found
