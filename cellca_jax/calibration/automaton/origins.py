"""A run counts `time` and `x` from 0. The rules are to see those of the table that it is compared with."""

import re
from collections.abc import Mapping, Sequence

from cellca_jax.model.definition import Model
from cellca_jax.model.rules import RULES

_CONSTANTS = {"time": "time_at_start", "x": "x_at_left_wall"}


def counted_as_measured(
    model: Model, origins: Mapping[str, Sequence[float]]
) -> tuple[Model, dict[str, Sequence[float]]]:
    """The model with a constant added to each such name, and that constant's value for each tissue.

    The model has the first tissue's. It may have been through here before, as that of a fit has.
    """
    found: dict[str, Sequence[float]] = {}
    for name, values in origins.items():
        constant = _CONSTANTS[name]
        formulas = {
            model.title(rule, owner): model.formula(rule, owner)
            for rule in RULES
            for owner in model.types or [None]
        }
        named = re.compile(rf"\({name} \+ {constant}\)|\b{name}\b")
        rules = {
            title: named.sub(f"({name} + {constant})", text)
            for title, text in formulas.items()
            if named.search(text)
        }
        if rules and (any(values) or constant in model.constants):
            model = model.replace(rules, {constant: float(values[0]) if values else 0.0})
            found |= {constant: values} if values else {}
    return model, found
