"""Which values get a slider, and how far it goes. The others change the compiled program, and are typed."""

import math
import re
from typing import NamedTuple

import cellca_jax as ca
from cellca_jax.explorer.setups import Experiment

_ALWAYS = ("v_max", "gamma_max", "alpha")
_OF_THE_START = ("density", "gap")
# At zero these leave their part out of the program.
_IF_POSITIVE = ("death_max", "switch_max", "persistence", "drift_max")
_SPANS = {"persistence": (0.01, 0.95), "share": (0.01, 0.99), "sigma": (0.0, 0.4)}
_NEVER = ("a_max", "dt", "neighbours", "stages", "f_min")


class Span(NamedTuple):
    low: float
    high: float
    step: float


def span_around(setup: Experiment, name: str, value: float) -> Span:
    """From next to nothing to about twice the value."""
    field = name.rpartition(".")[2]
    if field in _SPANS:
        low, high = _SPANS[field]
        return Span(min(low, value), max(high, value), 0.005)
    size = 2 * (abs(value) or getattr(ca.Parameters(), field, 0) or 0.5)
    step = 10.0 ** math.floor(math.log10(size / 25))
    near, far = 1, math.ceil(size / step - 1e-9)
    if field == "a0":  # Halving it doubles the cells.
        near = far // 4
    if name == "density" and (cell_area := getattr(setup.scenario, "cell_area", None)):
        a_max = setup.parameters.a_max
        far = max(2, min(far, math.floor(a_max // cell_area / a_max * 1e6 / step)))
    low, high = min(float(f"{near * step:.12g}"), abs(value)), max(float(f"{far * step:.12g}"), abs(value))
    return Span(-high, -low, step) if value < 0 else Span(low, high, step)


def sliding(setup: Experiment) -> dict[str, float]:
    """By name, the values that matter to this model, and are data to its program."""
    values = {name: float(value) for name, value in setup.values().items() if isinstance(value, int | float)}
    formulas = [
        *setup.rules().values(),
        *(
            str(text)
            for one in (*setup.model.variables.values(), *setup.model.fields.values())
            for text in one.values()
        ),
    ]
    in_rules = set(re.findall(r"\w+", " ".join(formulas)))
    senses_density = any(word.startswith("density") or word == "around" for word in in_rules)

    def slides(name: str) -> bool:
        owner, _, field = name.rpartition(".")
        if name in type(setup.scenario).model_fields:
            has_own_start = getattr(setup.scenario, "profile", None) or getattr(setup.scenario, "cells", None)
            return name in _OF_THE_START and not has_own_start
        if field == "share" and owner:
            return 0 < values[name] < 1
        if field in _IF_POSITIVE:
            return values[name] > 0
        is_used = field in (*_ALWAYS, *setup.model.constants) or field in in_rules or bool(owner)
        return field not in _NEVER and (is_used or (name == "reach" and senses_density))

    return {name: values[name] for name in dict.fromkeys([*_ALWAYS, *values]) if slides(name)}


def meaning(setup: Experiment, name: str) -> str:
    owner, _, field = name.rpartition(".")
    known = ca.Parameters.model_fields | ({} if owner else type(setup.scenario).model_fields)
    if field in known:
        return str(known[field].description)
    return "share of the first cells" if field == "share" else "constant of the rules"
