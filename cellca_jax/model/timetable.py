"""When events happen, and what they make of the constants."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from cellca_jax.errors import InputError
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.declarations import event_title
from cellca_jax.model.definition import Model
from cellca_jax.model.formulas.vocabulary import Values
from cellca_jax.model.rules import LARGEST_VALUE

MOST_OCCURRENCES = 100_000


class Occurrence(NamedTuple):
    step: int
    event: int
    values: Mapping[str, float]  # Afterwards; see `Behaviour.named`.


def set_by(model: Model, event: int, values: Mapping[str, Values], xp: ModuleType) -> dict[str, Values]:
    """Each of its formulas sees the values as they were before."""
    return {
        name: model.value_of(f"set {event} {name}", values, xp, name.rpartition(".")[0])
        for name in model.protocol[event].set
    }


def _times(behaviour: Behaviour, event: int, days: float) -> Iterator[float]:
    (at, every), parameters, title = behaviour.timing[event], behaviour.parameters, event_title(event)
    if not 0 <= at < math.inf:
        raise InputError(f"The {title} is at {at:g} d, which lies outside the run. Give a time from 0 on.")
    if every is not None and not parameters.step_days * (1 - 1e-6) <= every < math.inf:
        raise InputError(
            f"The {title} repeats every {every:g} d, and the least is the step dt={parameters.dt:g} min. "
            "Raise every, or lower dt."
        )
    repeats = 0 if every is None else math.floor(max(days + parameters.step_days - at, 0) / every)
    # Rounded as the times of outputs are, so that equal times fall on one step.
    return (round(at + turn * (every or 0), 10) for turn in range(repeats + 1))


@lru_cache(maxsize=64)
def occurrences(behaviour: Behaviour, days: float) -> tuple[Occurrence, ...]:
    """All up to the end of a run, in their order."""
    model, steps, found = behaviour.model, behaviour.parameters.steps, []
    wanted = (
        (time, event) for event in range(len(model.protocol)) for time in _times(behaviour, event, days)
    )
    if len(times := sorted(islice(wanted, MOST_OCCURRENCES + 1))) > MOST_OCCURRENCES:
        raise InputError(f"Events would happen over {MOST_OCCURRENCES:,} times. Raise every, or lower days.")
    values: Mapping[str, float] = behaviour.named
    for time, event in times:
        if steps(time) > steps(days):
            break
        changes = {name: float(cast(float, new)) for name, new in set_by(model, event, values, np).items()}
        for name in (name for name, new in changes.items() if not abs(new) <= LARGEST_VALUE):
            raise InputError(
                f"On day {time:g}, {event_title(event)} would set {name} to {changes[name]:g}. "
                f"Keep it a number below {LARGEST_VALUE:g} in size, and check any log, sqrt or division."
            )
        values = {**values, **changes} if changes else values
        found.append(Occurrence(steps(time), event, values))
    return tuple(found)


def after_the_end(behaviour: Behaviour, days: float) -> dict[int, str]:
    """The events that a run never reaches, each with a sentence that says so."""
    steps = behaviour.parameters.steps
    return {
        event: f"The {event_title(event)} at {at:g} d lies outside the run, which ends at {days:g} d."
        for event, (at, _) in enumerate(behaviour.timing)
        if math.isfinite(at) and steps(at) > steps(days)
    }
