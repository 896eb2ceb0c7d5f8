"""What is wrong with a behaviour before it runs, and the words for what went wrong in a run."""

import math
from typing import cast

import numpy as np

from cellca_jax.data.units import MINUTES_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.model import fields, stiffness
from cellca_jax.model.behaviour import Behaviour, Kind
from cellca_jax.model.declarations import event_title
from cellca_jax.model.formulas.vocabulary import OUTSIDE
from cellca_jax.model.outline import first_word, names_read
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE, RULES, Fault, remedy_for
from cellca_jax.model.scenarios import Scenario

_LONGEST_QUOTE = 80
_MOST_DIFFUSION = 1e6  # In µm²/s. No molecule in water reaches a hundredth of it.
_STEPS_AT_ONCE = 1.5  # Variables advance by half a period.


def _quoted(behaviour: Behaviour, name: str, kind: Kind) -> str:
    statements, (role, *rest) = behaviour.model.statements(kind.name), name.split()
    if name not in statements and role == "become":
        return f"In {event_title(int(rest[0]))}, the sum of the chances of become"
    statement = statements["drift" if role == "drift" else name]
    text = " ".join(statement.text.split())
    return f"{statement.subject} = {text[:_LONGEST_QUOTE] + '…' * (len(text) > _LONGEST_QUOTE)!r}"


def _too_stiff(behaviour: Behaviour, variable: str, found: float, whose: str, longest_days: float) -> str:
    quoted = _quoted(behaviour, f"rate {variable}", behaviour.kinds[0])
    minutes = longest_days * MINUTES_PER_DAY
    unit = 10.0 ** math.floor(math.log10(minutes))
    return (
        f"{quoted} is too stiff for the step{whose}: it reacts to {variable} at {found:.3g} per day. "
        f"Lower dt to {minutes // unit * unit:g} min, or write the value at which it settles into the rules."
    )


def refuse(behaviour: Behaviour) -> None:
    """What is wrong whatever the cells do."""
    model, outline = behaviour.model, behaviour.outline
    for name in (
        name for name in outline.checked if first_word(name) not in ("stiffness", "value", *fields.FAULTS)
    ):
        for index, kind in enumerate(behaviour.kinds):
            if (found := behaviour.range_of(name, index)).misses(ALLOWED[role := first_word(name)]):
                raise InputError(f"{_quoted(behaviour, name, kind)} is always {found}. {remedy_for(role)}")
    for variable, found_now in behaviour.stiffness.items():
        longest = stiffness.MOST_PARTS * stiffness.ACCURATE / _STEPS_AT_ONCE / max(found_now, 1e-30)
        if longest < behaviour.parameters.step_days:
            raise InputError(_too_stiff(behaviour, variable, found_now, "", longest))
    for name in model.types:
        own = model.cell_type(name)
        if own.becomes is None and (own.values.get("switch_max") or "switch" in own.rules):
            raise InputError(f'The type {name} switches, but into nothing. Give it becomes = "TYPE".')
    if behaviour.parameters.switch_max and not outline.switches:
        raise InputError(
            'switch_max is set, but no type has another to turn into. Give one becomes = "TYPE".'
        )


def refuse_fields(behaviour: Behaviour, scenario: Scenario) -> None:
    """Those that this scenario cannot have."""
    model = behaviour.model
    outline = behaviour.outline
    topology = scenario.geometry(behaviour.parameters).topology
    if model.fields and not topology.is_closed:
        has_width = "width" in type(scenario).model_fields
        raise InputError(
            f"The field {outline.fields[0]} needs a bounded domain, and this {scenario.name} is open. "
            + (
                "Give it walls, as in width = 2000 below [scenario], or --set width=2000."
                if has_width
                else "Set its boundary to walls or periodic."
            )
        )
    for name in outline.named("diffusion"):
        if (
            not 0
            <= (found := float(cast(float, model.value_of(name, behaviour.named, np))))
            <= _MOST_DIFFUSION
        ):
            quoted = _quoted(behaviour, name, behaviour.kinds[0])
            raise InputError(
                f"{quoted} gives {found:g} µm²/s. Give a diffusion from 0 to {_MOST_DIFFUSION:g}."
            )
    for name in outline.fields:
        if outline.named(f"edge {name}") and not outline.named(f"diffusion {name}"):
            raise InputError(
                f"{name}.edge does nothing without diffusion. Give {name} a diffusion, or drop it."
            )
    if "walls" not in topology.edges:
        for name in outline.named("edge"):
            raise InputError(
                f"{name.split()[1]}.edge is held at walls, and this {scenario.name} has none. "
                "Drop it, and feed the field by supply; or choose a scenario with walls."
            )
        if OUTSIDE in names_read(outline.formulas + outline.occasional, fields.ABOUT_SQUARES):
            raise InputError(
                f"No square of this {scenario.name} is ever outside, since it has no edge. "
                "Drop outside from the fields, or choose a scenario with walls."
            )


def idle_rules(behaviour: Behaviour) -> list[str]:
    """Those that were given, but whose top rate is still 0."""
    model = behaviour.model
    given = {
        "death": model.sets("death"),
        "switch": model.sets("switch") or behaviour.outline.switches,
        "drift": model.sets("drift"),
    }
    return [rule for rule in given if given[rule] and not getattr(behaviour.fastest, RULES[rule].top_rate)]


def _of_a_field(role: str, name: str, value: str, when: str) -> str:
    return {
        fields.UNSETTLED: f"The field {name} did not converge {when}, so the run has no result. Lower dt, "
        "and check its formulas for a runaway, and for fields that feed each other very fast.",
        fields.NO_NUMBER: f"The field {name} came to a size of {value} {when}. It must stay a number below "
        f"{LARGEST_VALUE:g}. Check its formulas for a runaway, and for any log, sqrt or division.",
        fields.NEGATIVE_LOSS: f"The decay, the uptake or the diffusion of the field {name} fell below 0 "
        f"{when}. Keep them at 0 or more, and write a gain as supply or secretion.",
    }[role]


def explained(behaviour: Behaviour, fault: Fault, when: str) -> str:
    kind, (role, *rest) = behaviour.kinds[fault.type], fault.formula.split()
    digits = 6 if abs(abs(fault.value) - 1) < 1e-3 else 4  # Or it would read as an allowed 1.
    value = f"{fault.value:.{digits}g}".replace("nan", "NaN")
    if role in fields.FAULTS:
        return _of_a_field(role, rest[0], value, when)
    whose = f" for a cell{f' of the type {kind.name}' if kind.name else ''} {when}"
    if role == "stiffness":
        longest = stiffness.TOLERABLE / _STEPS_AT_ONCE / fault.value / 2
        return _too_stiff(behaviour, rest[0], fault.value, whose, longest)
    if role == "value":
        return (
            f"The variable {rest[0]} became {value}{whose}. It must stay a number below {LARGEST_VALUE:g} in "
            "size. Check its formulas for a runaway, and for any log, sqrt or division."
        )
    return f"{_quoted(behaviour, fault.formula, kind)} gave {value}{whose}. {remedy_for(role)}"
