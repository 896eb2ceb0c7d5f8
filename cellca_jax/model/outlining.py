"""Finding a model's outline."""

from collections.abc import Iterator, Sequence
from itertools import product

from cellca_jax.errors import InputError
from cellca_jax.model import bounds, columns, fields
from cellca_jax.model.columns import Column
from cellca_jax.model.definition import Model
from cellca_jax.model.formulas.derivatives import ZERO, total
from cellca_jax.model.formulas.tree import Name, Tree, is_within_limits
from cellca_jax.model.formulas.vocabulary import DRAWN, OUTSIDE, READINGS
from cellca_jax.model.lowering import lowered, sum_name, with_common_values
from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.model.outline import Formulas, Outline, first_word, maps_read, names_read
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE
from cellca_jax.model.space import Space
from cellca_jax.model.stiffness import stiffness_of

_OCCASIONAL = ("start", "remove", "become", "sum", "initial", "fields")
_NOT_ASKED = ("drift", "start", "at", "every", "set", "observable")


def _trees(model: Model, owner: str | None) -> Iterator[tuple[str, Tree]]:
    """All that a cell of this type or its square may be asked, by name."""
    declared, types, found = model.declared, tuple(model.types), {}
    yield from ((f"start {name}", lowered(model.tree(f"start {name}"), declared)) for name in model.starts)
    for name, statement in model.statements(owner).items():
        if name == "drift" and model.sets("drift"):
            for axis in range(model.space.axes):
                yield f"drift {axis}", lowered(model.tree(name, owner), declared, axis)
        elif statement.role not in _NOT_ASKED:
            tree = lowered(model.tree(name, owner), declared)
            tree = with_common_values(tree, declared) if statement.role in fields.ABOUT_SQUARES else tree
            found[name] = (
                fields.implicit(tree) if statement.role in fields.OF_SQUARES + fields.OF_CELLS else tree
            )
            yield name, found[name]
    for name, roles in product(model.fields, (fields.OF_SQUARES, fields.OF_CELLS)):
        if (bend := fields.bend_of(name, roles, found)) != ZERO:
            if not is_within_limits(bend):
                raise InputError(
                    f"The formulas of the field {name} are too long to be solved. Simplify them."
                )
            yield f"{roles[2]} {name}", bend
    for index, event in enumerate(model.protocol):
        if len(event.become) > 1:
            chances = (model.tree(f"become {index} {types.index(name)}") for name in event.become)
            yield f"become {index}", lowered(total(chances), declared)
    for index, term in enumerate(model.sums[1]):
        yield sum_name(index), lowered(term, declared)
    rates = {name: found.get(f"rate {name}", ZERO) for name in model.variables}
    # Of several faults the last is told, and these two are the cause of others.
    yield from ((f"stiffness {name}", tree) for name, tree in stiffness_of(rates).items() if tree != ZERO)
    yield from ((f"value {name}", Name(name)) for name in model.variables)


def _formulas(model: Model) -> Formulas:
    by_type = [dict(_trees(model, owner)) for owner in model.types or [None]]
    names = max(by_type, key=len)  # Types differ only in their number of fates.
    return tuple((name, tuple(trees.get(name, ZERO) for trees in by_type)) for name in names)


def _needs_check(name: str, trees: Sequence[Tree], a_max: float, space: Space) -> bool:
    role = first_word(name)
    if role in ("stiffness", "value"):
        return True
    return role in ALLOWED and not all(bounds.holds(role, tree, a_max, space) for tree in trees)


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
    space, names = model.space, sorted(names_read(formulas))
    is_no_value = {*READINGS, *space.axis_names, OUTSIDE, *variables, *DRAWN} - model.constants.keys()
    constants = [name for name in names if name not in is_no_value and " " not in name]
    constants += [name for name in names if name.startswith(fields.common_name(""))]
    checked = [name for name, trees in formulas if _needs_check(name, trees, a_max, space)]
    outline = Outline(
        formulas=of_step,
        occasional=tuple(pair for pair in formulas if pair not in of_step),
        values=tuple(dict.fromkeys([*Parameters.model_fields, space.full, *constants])),
        becomes=tuple(tuple(map(types.index, model.cell_type(name).fates)) for name in types) or ((),),
        checked=(*checked, *(f"{role} {name}" for role in fields.FAULTS for name in model.fields)),
        has_stages=has_stages,
        persists=persists,
        is_mortal=can_die or model.removes,
        variables=variables,
        maps=maps_read(of_step, len(types), variables),
        fields=tuple(model.fields),
        space=space,
    )
    return outline._replace(columns=_columns(outline))
