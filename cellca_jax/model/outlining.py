"""Finding a model's outline."""

from collections.abc import Iterator, Sequence

from cellca_jax.model import bounds, columns
from cellca_jax.model.columns import Column
from cellca_jax.model.definition import Model
from cellca_jax.model.formulas.derivatives import ZERO, total
from cellca_jax.model.formulas.tree import Name, Tree
from cellca_jax.model.formulas.vocabulary import DRAWN, READINGS
from cellca_jax.model.lattice import AXIS_NAMES
from cellca_jax.model.lowering import lowered, sum_name
from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.model.outline import Formulas, Outline, first_word, maps_read, names_read
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE
from cellca_jax.model.stiffness import stiffness_of

_OCCASIONAL = ("start", "remove", "become", "sum")


def _trees(model: Model, owner: str | None) -> Iterator[tuple[str, Tree]]:
    """All that a cell of this type may be asked, by name."""
    types, rates = tuple(model.types), dict.fromkeys(model.variables, ZERO)
    yield from ((f"start {name}", lowered(model.tree(f"start {name}"), types)) for name in model.starts)
    for name, statement in model.statements(owner).items():
        if name == "drift" and model.sets("drift"):
            for axis in range(len(AXIS_NAMES)):
                yield f"drift {axis}", lowered(model.tree(name, owner), types, axis)
        elif statement.role not in ("drift", "start", "at", "every", "set", "observable"):
            yield name, (tree := lowered(model.tree(name, owner), types))
            if statement.role == "rate":
                rates[name.removeprefix("rate ")] = tree
    for index, event in enumerate(model.protocol):
        if len(event.become) > 1:
            chances = (model.tree(f"become {index} {types.index(name)}") for name in event.become)
            yield f"become {index}", lowered(total(chances), types)
    for index, term in enumerate(model.sums[1]):
        yield sum_name(index), lowered(term, types)
    # Of several faults the last is told, and these two are the cause of others.
    yield from ((f"stiffness {name}", tree) for name, tree in stiffness_of(rates).items() if tree != ZERO)
    yield from ((f"value {name}", Name(name)) for name in model.variables)


def _formulas(model: Model) -> Formulas:
    by_type = [dict(_trees(model, owner)) for owner in model.types or [None]]
    names = max(by_type, key=len)  # Types differ only in their number of fates.
    return tuple((name, tuple(trees.get(name, ZERO) for trees in by_type)) for name in names)


def _needs_check(name: str, trees: Sequence[Tree], a_max: float) -> bool:
    role = first_word(name)
    if role in ("stiffness", "value"):
        return True
    return role in ALLOWED and not all(bounds.holds(role, tree, a_max) for tree in trees)


def _columns(outline: Outline) -> tuple[Column, ...]:
    """Those that a process needs, or a formula names, and then the variables."""
    is_needed = {
        columns.TYPE: outline.types > 1,
        columns.STAGE: outline.has_stages,
        columns.HEADING: outline.persists,
        columns.STRAYED: outline.moves_sense_maps,
        columns.COUNTED_AS: outline.switches and any(one.counted != ALL_TYPES for one in outline.maps),
    }
    names, limits = names_read(outline.formulas + outline.occasional), (-LARGEST_VALUE, LARGEST_VALUE)
    return (
        *(one for one in columns.COLUMNS if is_needed.get(one) or (one.bounds and one.name in names)),
        *(Column(name, "float32", name, bounds=limits) for name in outline.variables),
    )


def outline_of(model: Model, a_max: float, has_stages: bool, persists: bool, can_die: bool) -> Outline:
    formulas, types, variables = _formulas(model), list(model.types), tuple(model.variables)
    of_step = tuple(pair for pair in formulas if first_word(pair[0]) not in _OCCASIONAL)
    is_no_value = {*READINGS, *variables, *DRAWN} - model.constants.keys()
    constants = (name for name in sorted(names_read(formulas)) if name not in is_no_value and " " not in name)
    outline = Outline(
        formulas=of_step,
        occasional=tuple(pair for pair in formulas if pair not in of_step),
        values=tuple(dict.fromkeys([*Parameters.model_fields, *constants])),
        becomes=tuple(tuple(map(types.index, model.cell_type(name).fates)) for name in types) or ((),),
        checked=tuple(name for name, trees in formulas if _needs_check(name, trees, a_max)),
        has_stages=has_stages,
        persists=persists,
        is_mortal=can_die or model.removes,
        variables=variables,
        maps=maps_read(of_step, len(types), variables),
    )
    return outline._replace(columns=_columns(outline))
