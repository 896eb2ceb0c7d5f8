"""What is wrong with a behaviour before it runs, and the words for what went wrong in a run."""

import math

from cellca_jax.data.units import MINUTES_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.model import stiffness
from cellca_jax.model.behaviour import Behaviour, Kind
from cellca_jax.model.declarations import event_title
from cellca_jax.model.outline import first_word
from cellca_jax.model.rules import ALLOWED, LARGEST_VALUE, RULES, Fault, remedy_for

_LONGEST_QUOTE = 80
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
    for name in (name for name in outline.checked if first_word(name) not in ("stiffness", "value")):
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


def idle_rules(behaviour: Behaviour) -> list[str]:
    """Those that were given, but whose top rate is still 0."""
    model = behaviour.model
    given = {
        "death": model.sets("death"),
        "switch": model.sets("switch") or behaviour.outline.switches,
        "drift": model.sets("drift"),
    }
    return [rule for rule in given if given[rule] and not getattr(behaviour.fastest, RULES[rule].top_rate)]


def explained(behaviour: Behaviour, fault: Fault, when: str) -> str:
    kind, (role, *rest) = behaviour.kinds[fault.type], fault.formula.split()
    digits = 6 if abs(abs(fault.value) - 1) < 1e-3 else 4  # Or it would read as an allowed 1.
    value = f"{fault.value:.{digits}g}".replace("nan", "NaN")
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
