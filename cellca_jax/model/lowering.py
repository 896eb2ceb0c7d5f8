"""From formulas as users write them to those that engines compile: of readings and operations alone."""

from functools import lru_cache

from cellca_jax.model.fields import common_name, slope_name, value_name
from cellca_jax.model.formulas.derivatives import ONE, total
from cellca_jax.model.formulas.parser import Scope, parse
from cellca_jax.model.formulas.tree import Call, Name, Number, Tree, fold, substituted
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, IS_TYPE, LOCAL_MEAN
from cellca_jax.model.maps import ALL_TYPES, Map
from cellca_jax.model.parameters import SHARED_BY_TYPES, Parameters
from cellca_jax.model.space import Space
from cellca_jax.model.statements import Declared


@lru_cache(maxsize=2)
def _radius(space: Space) -> Tree:
    distance = " + ".join(f"({axis} - sum(area * {axis}) / sum(area))**2" for axis in space.axis_names)
    text = f"{1 + 1 / space.axes} * sum(area * sqrt({distance})) / sum(area)"
    return parse(text, ("area", *space.axis_names), scope=Scope({"sum": None}))


def _slope_of_map(which: Map, axis: int) -> Tree:
    rise = Call("-", (Name(which.beside(axis, 1)), Name(which.beside(axis, -1))))
    return Call("*", (rise, Call("/", (Number(0.5), Call("sqrt", (Name("a_max"),))))))


@lru_cache(maxsize=1024)
def lowered(tree: Tree, declared: Declared, axis: int = 0) -> Tree:
    """`axis` is the one for which a drift is asked."""
    types = declared.types
    maps = {
        DENSITY_OF_TYPE + name: Map(index if types[1:] else ALL_TYPES) for index, name in enumerate(types)
    }
    maps["density"] = Map()
    renamed = {name: one.name for name, one in maps.items()} | {
        name: value_name(name) for name in declared.fields
    }
    by_name = {one.name: one for one in maps.values()}

    def slope(of: Name, axis: int) -> Tree:
        if of.name in by_name:
            return _slope_of_map(by_name[of.name], axis)
        return Name(slope_name(of.name.split()[1], axis))

    def leaf(found: Number | Name) -> Tree:
        return Name(renamed.get(found.name, found.name)) if isinstance(found, Name) else found

    def call(operation: str, arguments: list[Tree]) -> Tree:
        first = arguments[0]
        if operation == "along":
            return arguments[axis]
        if operation == "around" and isinstance(first, Name):
            return Call(LOCAL_MEAN, (Name(Map(summed=first.name).name), Name(Map().name), first))
        if operation == "slope" and isinstance(first, Name):
            return slope(first, axis)
        if operation == "steepness" and isinstance(first, Name):
            slopes = (slope(first, each) for each in range(declared.space.axes))
            return Call("sqrt", (total([Call("**", (one, Number(2))) for one in slopes]),))
        return Call(operation, tuple(arguments))

    return fold(tree, leaf, call)


def with_common_values(tree: Tree, declared: Declared) -> Tree:
    """For a formula about a square, which has no type."""
    values = {*declared.constants, *Parameters.model_fields} - set(SHARED_BY_TYPES)
    return substituted(tree, lambda name: Name(common_name(name) if name in values else name))


def sum_name(index: int) -> str:
    return f"sum {index}"


def with_sums_apart(observables: dict[str, Tree], declared: Declared) -> tuple[dict[str, Tree], list[Tree]]:
    """Each observable as a formula of numbered sums, and what each of those adds up over the cells.

    Observables and sums alike may name earlier ones.
    """
    terms: dict[Tree, int] = {}
    counted: list[Tree] = [ONE, *(Name(IS_TYPE + name) for name in declared.types)]
    known: dict[str, Tree] = {
        name: Call("sum", (one,)) for name, one in zip(declared.counts, counted, strict=True)
    }
    known = {
        name: tree
        for name, tree in (known | {"radius": _radius(declared.space)}).items()
        if name not in declared.constants
    }

    def summed(term: Tree) -> Tree:
        return Name(sum_name(terms.setdefault(term, len(terms))))

    def call(operation: str, arguments: list[Tree]) -> Tree:
        if operation == "mean":
            return Call("/", (summed(*arguments), summed(ONE)))
        return summed(*arguments) if operation == "sum" else Call(operation, tuple(arguments))

    found = {}
    for name, tree in observables.items():
        whole = substituted(tree, lambda name: known.get(name, Name(name)))
        found[name] = fold(whole, lambda leaf: leaf, call)
    return found, list(terms)
