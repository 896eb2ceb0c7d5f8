"""Whether a formula stays within its bounds for any cell, so that no cell has to be checked."""

from collections.abc import Mapping
from functools import lru_cache

from cellca_jax.model.columns import COLUMNS
from cellca_jax.model.formulas.ranges import Range, range_of
from cellca_jax.model.formulas.tree import Tree
from cellca_jax.model.outline import first_word
from cellca_jax.model.parameters import LATER_PARAMETERS, Parameters
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE
from cellca_jax.model.space import FLAT, SOLID, Space

_SMALLEST_CELL = 2.0**-40  # As a share of a square.
_FURTHEST = 1e15  # In days or in µm. No run gets there.
_FINITE = Range(-1e38, 1e38)


def _range_of_reading(name: str, values: Mapping[str, float]) -> Range | None:
    space = SOLID if SOLID.full in values else FLAT
    return {
        "area": Range(_SMALLEST_CELL * values[space.full], values[space.full]),
        **{column.name: Range(*column.bounds) for column in COLUMNS if column.bounds},
        "time": Range(0, _FURTHEST),
        **dict.fromkeys(FLAT.axis_names, Range(-_FURTHEST, _FURTHEST)),
        "fill": Range(_SMALLEST_CELL, 1),
        "density": Range(0, 2**16 * space.per_mm / values[space.full]),
    }.get(first_word(name))


def declared_range(name: str) -> Range:
    """All that a parameter, a constant, a variable or a field may be."""
    limits = Parameters.model_fields[name].metadata if name in Parameters.model_fields else []
    found = {
        kind: getattr(limit, kind) for limit in limits for kind in ("ge", "gt", "le") if hasattr(limit, kind)
    }
    return Range(found.get("ge", found.get("gt", -LARGEST_VALUE)), found.get("le", LARGEST_VALUE))


def range_with(tree: Tree, values: Mapping[str, float], spans: Mapping[str, Range] = {}) -> Range:
    """Over all cells, and over all that the names without a value may be. `spans` override the values."""

    def range_of_name(name: str) -> Range:
        if name in values:
            return spans.get(name, Range(values[name], values[name]))
        if name in LATER_PARAMETERS:
            return ALLOWED["value"]
        return _range_of_reading(name, values) or declared_range(name)

    return range_of(tree, range_of_name)


def within(role: str, found: Range) -> bool:
    """An infinite potential is allowed, but its differences may be NaN."""
    return found.lies_within(ALLOWED[role]) and found.lies_within(_FINITE)


@lru_cache(maxsize=1024)
def holds(role: str, tree: Tree, a_max: float, space: Space = FLAT) -> bool:
    """For any other values, so that a sweep over those needs one program."""
    return within(role, range_with(tree, {"a_max": a_max, space.full: space.full_size(a_max)}))
