"""From formulas as users write them to those that engines compile: of readings and operations alone."""

from functools import lru_cache

from cellca_jax.model.formulas.derivatives import ONE, total
from cellca_jax.model.formulas.parser import Scope, parse
from cellca_jax.model.formulas.tree import Call, Name, Number, Tree, fold, substituted
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, IS_TYPE, LOCAL_MEAN
from cellca_jax.model.lattice import AXIS_NAMES
from cellca_jax.model.maps import ALL_TYPES, Map
from cellca_jax.model.statements import Declared, in_readings

_DISTANCE = " + ".join(f"({axis} - sum(area * {axis}) / sum(area))**2" for axis in AXIS_NAMES)
_RADIUS = parse(
    f"{1 + 1 / len(AXIS_NAMES)} * sum(area * sqrt({_DISTANCE})) / sum(area)",
    ("area", *AXIS_NAMES),
    scope=Scope({"sum": None}),
)


def _slope(which: Map, axis: int) -> Tree:
    rise = Call("-", (Name(which.beside(axis, 1)), Name(which.beside(axis, -1))))
    return Call("*", (rise, Call("/", (Number(0.5), Call("sqrt", (Name("a_max"),))))))


@lru_cache(maxsize=1024)
def lowered(tree: Tree, types: tuple[str, ...], axis: int = 0) -> Tree:
    """`axis` is the one for which a drift is asked."""
    maps = {
        DENSITY_OF_TYPE + name: Map(index if types[1:] else ALL_TYPES) for index, name in enumerate(types)
    }
    maps["density"] = Map()
    by_name = {Name(one.name): one for one in maps.values()}

    def leaf(found: Number | Name) -> Tree:
        return Name(maps[found.name].name) if isinstance(found, Name) and found.name in maps else found

    def call(operation: str, arguments: list[Tree]) -> Tree:
        first = arguments[0]
        if operation == "along":
            return arguments[axis]
        if operation == "around" and isinstance(first, Name):
            return Call(LOCAL_MEAN, (Name(Map(summed=first.name).name), Name(Map().name), first))
        if operation == "slope" and isinstance(first, Name):
            return _slope(by_name[first], axis)
        if operation == "steepness" and isinstance(first, Name):
            slopes = (_slope(by_name[first], each) for each in range(len(AXIS_NAMES)))
            return Call("sqrt", (total([Call("**", (slope, Number(2))) for slope in slopes]),))
        return Call(operation, tuple(arguments))

    return fold(in_readings(tree), leaf, call)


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
        name: tree for name, tree in (known | {"radius": _RADIUS}).items() if name not in declared.constants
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
