"""The paper's calibration of asymmetry, speed and growth.

Every fit also takes:
    parameters: What to start from: `Parameters`, an earlier `Fit`, or the path of its parameters.toml.
    fixed: Values to set on top of that, by name.
    out, overwrite: A folder for fit.json, parameters.toml and the figure.
"""

import re
from dataclasses import replace
from typing import Any

from cellca_jax.api.fit_setup import Base, Changes, free_names, run_fit, starting_point
from cellca_jax.calibration.asymmetry import asymmetry_fit
from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.calibration.growth import growth_fit
from cellca_jax.calibration.speed import speed_fit
from cellca_jax.data.tables import read_shares
from cellca_jax.data.units import to_number, to_positive
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Colony
from cellca_jax.storage.claiming import Destination

PAPER_CYCLE_TIME, PAPER_TRANSITION_TIME = "0.75±0.14", "6±1"


def _days_with_error(given: Any, name: str) -> Interval:
    """From 0.75, (0.75, 0.14), "0.75±0.14" or "18+-3 h". A unit at the end holds for both numbers."""
    parts = (
        re.split(r"±|\+/?-", given)
        if isinstance(given, str)
        else given
        if isinstance(given, tuple | list)
        else [given]
    )
    if not 1 <= len(parts) <= 2:
        raise InputError(f"{name}={given!r} is not a value with one error. Write it as 0.75+-0.14.")
    first, second = (*parts, 0)[:2]
    if isinstance(first, str) and isinstance(second, str):
        units = [re.sub(r"^\s*[-+\d.]+(e[-+]?\d+)?", "", part).strip() for part in (first, second)]
        first, second = (
            first + ("" if units[0] else f" {units[1]}"),
            second + ("" if units[1] else f" {units[0]}"),
        )
    value, error = to_positive(first, "d", name), to_number(second, "d", f"The error of {name}")
    if not 0 <= error < value:
        raise InputError(
            f"{name}={given} has an error that is out of range. Give one from 0 to below the value."
        )
    return Interval(value, value - error, value + error)


def fit_asymmetry(
    divisions: Any,
    *,
    fixed: Changes = None,
    parameters: Base = None,
    out: Destination | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Fit:
    """Fit sigma to a table of daughter sizes. Shares beyond the cut-off f_min are counted and left out."""
    scenario, base, model = starting_point(parameters, fixed)
    free_names("sigma", ["sigma"], fixed)
    return run_fit(
        lambda: replace(
            asymmetry_fit(read_shares(divisions, **reading), base), scenario=scenario, model=model
        ),
        out,
        overwrite,
    )


def fit_speed(
    cycle_time: Any = PAPER_CYCLE_TIME,
    transition_time: Any = PAPER_TRANSITION_TIME,
    start_area: float | str | None = None,
    *,
    fixed: Changes = None,
    parameters: Base = None,
    out: Destination | None = None,
    overwrite: bool = False,
) -> Fit:
    """Bracket v_max. Times are days, as 0.75, (0.75, 0.14) or "18±3 h"; the defaults are the paper's."""
    colony, base, model = starting_point(parameters, fixed)
    free_names("v_max", ["v_max"], fixed)
    assert isinstance(colony, Colony)
    if start_area is not None and "start_area" in (fixed or {}):
        raise InputError("start_area is given twice. Drop it from --set.")
    colony = colony if start_area is None else colony.replace(start_area=start_area)
    times = _days_with_error(cycle_time, "cycle_time"), _days_with_error(transition_time, "transition_time")
    return run_fit(lambda: replace(speed_fit(*times, colony, base), model=model), out, overwrite)


def fit_growth(
    cycle_time: Any = PAPER_CYCLE_TIME,
    *,
    fixed: Changes = None,
    parameters: Base = None,
    out: Destination | None = None,
    overwrite: bool = False,
) -> Fit:
    """Fit alpha so that free cells double in `cycle_time`, which is given as for `fit_speed`."""
    scenario, base, model = starting_point(parameters, fixed)
    free_names("alpha", ["alpha"], fixed)
    if base.stages > 1 or model.types or any(map(model.sets, ("division", "growth"))):
        raise InputError(
            "This fit knows only the paper's division and growth, with one stage and one type. "
            "Free alpha in fit division or fit colony."
        )
    cycle = _days_with_error(cycle_time, "cycle_time")
    return run_fit(lambda: replace(growth_fit(cycle, base), scenario=scenario, model=model), out, overwrite)
