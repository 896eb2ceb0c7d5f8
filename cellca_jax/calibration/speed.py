"""Bracketing v_max: exponential growth ends when the colony's edge can go no faster."""

import math
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Colony

_FASTEST = 1e5


def edge_speed(time: Any, cycle_time: float, start_area: float) -> Any:
    """dR/dt of a round colony that grows exponentially, in µm/h."""
    half_rate = math.log(2) / cycle_time / 2
    return (
        half_rate
        * math.sqrt(start_area / math.pi)
        * np.exp(np.minimum(half_rate * time, 100))
        / HOURS_PER_DAY
    )


def speed_fit(cycle: Interval, transition: Interval, colony: Colony, parameters: Parameters) -> Fit:
    low, middle, high = (
        float(edge_speed(time, cycle_time, colony.start_area))
        for time, cycle_time in (
            (transition.low, cycle.high),
            (transition.value, cycle.value),
            (transition.high, cycle.low),
        )
    )
    if high > _FASTEST:
        raise InputError(
            f"A cycle of {cycle.low:g} d and a transition at {transition.high:g} d imply over {_FASTEST:g} "
            "µm/h. "
            "Check the units: bare numbers are days."
        )
    time = np.linspace(0, transition.high * 1.1, 100)
    cycles = {"model": cycle.value, "low": cycle.high, "high": cycle.low}
    speeds = {name: edge_speed(time, cycle_time, colony.start_area) for name, cycle_time in cycles.items()}
    return Fit(
        "speed",
        {"v_max": Interval(high, low, high)},
        parameters.replace(v_max=high),
        colony,
        interval="range",
        notes=[
            f"The central values give {middle:.3g} µm/h. "
            "The method underestimates v_max, so the upper end is "
            "taken, as in the paper."
        ],
        details={
            "central_v_max": middle,
            "cycle_time_d": cycle._asdict(),
            "transition_time_d": transition._asdict(),
        },
        curves={"speed": pd.DataFrame({"time": time, **speeds})},
    )
