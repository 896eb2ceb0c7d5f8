"""How fast variables react to themselves, which bounds the time that one step of their rates may span."""

from collections.abc import Mapping
from functools import reduce

from cellca_jax.errors import InputError
from cellca_jax.model.formulas.derivatives import ONE, ZERO, derivative, times, total
from cellca_jax.model.formulas.tree import Call, Number, Tree, is_within_limits
from cellca_jax.model.maps import Map

# Of stiffness × time in one step. Up to the first, the variance of a noisy decay is right to 1%, so time is
# cut to that where the stiffness is known beforehand. Past the second a run ends; past 2 it would blow up.
ACCURATE, TOLERABLE = 0.2, 1.0
MOST_PARTS = 300  # Of a step.

Slopes = Mapping[str, Mapping[str, Tree]]  # Of each rate, by each variable that it depends on.


def _shortest_loop(slopes: Slopes, first: str, second: str) -> list[Tree]:
    """The slopes along the way from one variable by another back to itself. Empty if there is no way."""
    ways, ends = {second: [slopes[first][second]]}, [second]
    for end in ends:
        for further in (name for name in slopes[end] if name not in ways):
            ways[further] = [*ways[end], slopes[end][further]]
            ends.append(further)
    return ways.get(first, [])


def _geometric_mean(factors: list[Tree]) -> Tree:
    size = reduce(times, factors, ONE)
    if len(factors) > 2:
        return Call("**", (size, Number(1 / len(factors))))
    return Call("sqrt", (size,)) if factors[1:] else size


def _slope(rate: Tree, variable: str) -> Tree:
    """Its size, by the cell's own value and by those around it."""
    slopes = (derivative(rate, name) for name in (variable, Map(summed=variable).name))
    return total(Call("abs", (slope,)) for slope in slopes if slope != ZERO)


def stiffness_of(rates: Mapping[str, Tree]) -> dict[str, Tree]:
    """For each variable, in 1/d: the sum over its feedback loops, which does not depend on its unit."""
    slopes = {
        name: {other: slope for other in rates if (slope := _slope(rate, other)) != ZERO}
        for name, rate in rates.items()
    }
    loops = {name: [_shortest_loop(slopes, name, other) for other in slopes[name]] for name in rates}
    found = {name: total(map(_geometric_mean, filter(None, loops[name]))) for name in rates}
    for name in (name for name, tree in found.items() if not is_within_limits(tree)):
        raise InputError(f"The rate of {name} is too long to be checked for stiffness. Simplify it.")
    return found
