"""What a rule gives for some cells, from what they sense. Only what its formula names is looked up."""

import operator
from collections.abc import Callable
from functools import cache, reduce
from types import ModuleType
from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from cellca_jax.engines import window
from cellca_jax.engines.context import Tick
from cellca_jax.engines.discrete import FULL
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.tree import Call, Number, Tree, fold, names_in
from cellca_jax.model.formulas.vocabulary import READINGS, Values
from cellca_jax.model.outline import ALL_TYPES, density_name, reading_in
from cellca_jax.model.traits import stage_of, type_of


class Cells(NamedTuple):
    """Some cells, as every layout can show them. The arrays broadcast. An area of 0 is no cell."""

    area: Array  # In units.
    traits: Array | None
    square: Callable[[], Array]  # int32: the index in the flattened window.
    used: Callable[[], Array]  # Of that square, in units.

    def are(self, counted: int) -> Array:
        """Which are cells of this type, or of `ALL_TYPES`."""
        lives = self.area > 0
        return (
            lives
            if counted == ALL_TYPES or self.traits is None
            else lives & (type_of(self.traits) == counted)
        )

    def own(self, of_type: Array | None) -> Array:
        """Each cell's entry in a field of `OfType`."""
        assert of_type is not None
        if not of_type.ndim or self.traits is None:
            return of_type
        # A lookup would not vectorise.
        types, found = type_of(self.traits), of_type[0]
        for index in range(1, len(of_type)):
            found = jnp.where(types == index, of_type[index], found)
        return found


class _InPasses:
    """jax.numpy, with `exp` and `log` as passes of their own. A CPU stalls on a long pass."""

    def __init__(self, keep: Callable[[Array], Array]) -> None:
        self.exp, self.log = (lambda x, f=f: keep(f(x)) if jnp.ndim(x) else f(x) for f in (jnp.exp, jnp.log))

    def __getattr__(self, name: str) -> object:
        return getattr(jnp, name)


def in_window(plane: Array, square: Array) -> Array:
    return plane.ravel().at[square.astype(jnp.uint32)].get(mode="clip")


def _readings(cells: Cells, tick: Tick, is_exact: bool) -> Callable[[str], Values]:
    context, rates, outline = tick.context, tick.rates, tick.context.outline
    square = cache(cells.square)

    def place(axis: int) -> Array:
        assert rates.first_square is not None
        index = divmod(square().astype(jnp.uint32), jnp.uint32(context.shape.columns))[1 - axis]
        origin = window.origin(context.shape, tick.frame, tick.border)[axis]
        return (index.astype(jnp.int32) - origin).astype(jnp.float32) + rates.first_square[axis]

    def time() -> Array:
        assert tick.zero is not None and rates.tick_days is not None
        return jnp.maximum((tick.number - tick.zero).astype(jnp.float32) + 0.5, 0) * rates.tick_days

    def density(channel: int) -> Array:
        assert tick.density is not None
        return context.keep(in_window(tick.density[channel], square()))

    def value(index: int) -> Array:
        return cells.own(rates.of_type.values[..., index])

    def area() -> Array:
        in_um2 = cells.area.astype(jnp.float32) * (rates.a_max / FULL)
        return jnp.minimum(in_um2, rates.a_max) if is_exact else in_um2

    def as_share(units: Array) -> Array:
        """Exactly 1 for a full square, however the product is rounded."""
        return jnp.minimum(units.astype(jnp.float32) * ((1 + 2**-23) / FULL), 1)

    readings: dict[str, Callable[[], Values]] = {
        "area": area,
        "stage": lambda: 0.0 if cells.traits is None else stage_of(cells.traits).astype(jnp.float32),
        "time": time,
        "column": lambda: place(0),
        "row": lambda: place(1),
        "fill": lambda: as_share(cells.used()),
    }
    channels = [density_name(counted) for counted in outline.densities]

    @cache
    def reading(name: str) -> Values:
        if name in channels:
            return density(channels.index(name))
        return readings[name]() if name in readings else value(outline.values.index(name))

    return reading


def _by_reciprocals(tree: Tree) -> Tree:
    """To multiply is far quicker than to divide, but may be off in the last bit."""

    def rewrite(operation: str, arguments: list[Tree]) -> Tree:
        if operation != "/" or any(reading_in(name) in READINGS for name in names_in(arguments[1])):
            return Call(operation, tuple(arguments))
        return Call("*", (arguments[0], Call("/", (Number(1), arguments[1]))))

    return fold(tree, lambda leaf: cast(Tree, leaf), rewrite)


def value_of(rule: str, cells: Cells, tick: Tick, is_exact: bool = True) -> Array:
    """By the formula of each cell's type. It is a scalar if it is the same for all, and junk for no cell."""
    reading, xp = _readings(cells, tick, is_exact), cast(ModuleType, _InPasses(tick.context.keep))
    cases = tick.context.outline.cases(rule)
    (first, _), *others = (
        (tree if is_exact else _by_reciprocals(tree), followers) for tree, followers in cases
    )
    found = cast(Array, evaluate(first, reading, xp))
    for tree, followers in others:
        assert cells.traits is not None
        types = (index for index in range(followers.bit_length()) if followers >> index & 1)
        follows = reduce(operator.or_, (type_of(cells.traits) == index for index in types))
        found = jnp.where(follows, evaluate(tree, reading, xp), found)
    return found


def is_always_full(rule: str, tick: Tick) -> bool:
    return all(tree == Number(1) for tree in tick.context.outline.of(rule))


def trial_share(rule: str, cells: Cells, tick: Tick, is_exact: bool = True) -> Array:
    """For a cell as it might come to be. A value that no living cell may have does no harm there."""
    share = value_of(rule, cells, tick, is_exact)
    if rule not in tick.context.outline.checked:
        return share
    return jnp.where(share > 0, jnp.minimum(share, 1), 0)
