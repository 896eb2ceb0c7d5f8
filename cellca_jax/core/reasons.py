"""Why a state is no longer `ok`, in words."""

import jax
import numpy as np

from cellca_jax.core.checks import read_fault
from cellca_jax.core.layouts.base import Held
from cellca_jax.core.state import Failure, State
from cellca_jax.core.stepper import Stepper
from cellca_jax.errors import InputError
from cellca_jax.model import mistakes
from cellca_jax.model.forecast import MOST_BURN_IN_DAYS

_REASONS = {
    Failure.NO_ROOM: "The cells outgrew capacity={room} {when}. Raise capacity, or days.",
    Failure.EDGE_REACHED: "A cell left the squares that are held {when}. Raise margin, or days.",
    Failure.VALUE: "{name}={value:g} lay outside its range of {low:g} to {high:g} {when}. "
    'Widen that, as in ranges={{"{name}": (low, high)}}.',
    Failure.NO_START: f"The colony did not cover start_area within {MOST_BURN_IN_DAYS} days. "
    "Lower start_area or a0, or raise alpha, gamma_max or v_max.",
    Failure.PLACE: "A cell was put on an obstacle, beyond a wall or at NaN {when}. Check x and y.",
    Failure.AREA: "A living cell was given no area, or one above a_max, {when}. Mend it, or clear alive.",
    Failure.COLUMN: "A cell was given a type, a stage or another entry that it cannot have {when}. Mend it.",
    Failure.OVERFULL: "The cells given {when} overfill a square. Together they may take a_max.",
    Failure.FIELD: "A field was given a value that is no number, or is too large, {when}. Mend it.",
    Failure.EVENT: "An event had a time before zero, or set a constant to no number, {when}. Check the "
    "values.",
}


def reason_of(state: State, stepper: Stepper[Held]) -> str:
    if isinstance(state.failure, jax.core.Tracer):
        raise InputError(
            'A reason is text, and cannot be traced. Use observe(state)["ok"], and ask afterwards.'
        )
    if not (failed := np.argwhere(np.asarray(state.failure))).shape[0]:
        return ""
    numbers = state.failure, state.steps - state.zero, *state.wrong, state.population.fault
    failure, steps, index, value, packed = (
        0 if each is None else each[*failed[0]].item() for each in numbers
    )
    point, name = stepper.traced.point, stepper.traced.names[index]
    when = f"on day {steps * point.parameters.step_days:.3g}" if steps else "by time zero"
    (low, high), room = stepper.traced.range_of(name), stepper.layout.room(stepper.context.shape)
    if failure == Failure.RULE and (fault := read_fault(packed, stepper.context.outline)):
        text = mistakes.explained(point.behaviour, fault, when)
    else:
        text = _REASONS[Failure(failure)].format(
            when=when, name=name, value=value, low=low, high=high, room=room
        )
    return f"Replica {', '.join(map(str, failed[0]))}: {text}" if state.failure.ndim else text
