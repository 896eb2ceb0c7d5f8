"""The paper's calibration: division, asymmetry, speed and growth.

Every fit also takes:
    parameters: What to start from: `Parameters`, an earlier `Fit`, or the path of its parameters.toml.
    fixed: Values to set on top of that, by name.
    out, overwrite: A folder for fit.json, parameters.toml and the figure.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.api.fit_setup import Base, Changes, Names, free_names, starting_point, with_warnings
from cellca_jax.calibration.asymmetry import asymmetry_fit
from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.calibration.growth import growth_fit
from cellca_jax.calibration.speed import speed_fit
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.units import to_count, to_number, to_positive
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.fit_folder import fit_into_folder
from cellca_jax.tables import read_shares, read_sizes, read_times_beside

PAPER_CYCLE_TIME, PAPER_TRANSITION_TIME = "0.75±0.14", "6±1"
_LOSSES = ("likelihood", "l2")


def _run(compute: Callable[[], Fit], out: Destination | None, overwrite: bool) -> Fit:
    return with_warnings(compute() if out is None else fit_into_folder(compute, out, overwrite))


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


def _checked_guess(rate: Callable[..., Any], guess: Changes) -> dict[str, float]:
    import jax

    from cellca_jax.jax_settings import own_settings

    if not guess or "sigma" in guess:
        raise InputError(
            "A rate function needs a first guess for its values, none of them named sigma. "
            "Give --guess NAME=VALUE."
        )
    values = {name: to_positive(value, "", name) for name, value in guess.items()}
    try:
        with own_settings(x64=True):
            jax.eval_shape(lambda values: rate(jax.numpy.ones(2), **values) + jax.numpy.ones(2), values)
    except Exception as error:  # It is the user's own code that runs here.
        raise InputError(
            f"The rate function fails: {str(error).splitlines()[0] if str(error) else repr(error)}. "
            f"Write it with jax.numpy, as rate(area, {', '.join(values)})."
        ) from error
    return values


def fit_division(
    sizes: Any,
    *,
    free: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    loss: str | None = None,
    starts: int = 8,
    rate: Callable[..., Any] | None = None,
    guess: Changes = None,
    division_times: Any = None,
    out: Destination | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Fit:
    """Fit γ(A) by gradient descent to cell sizes in a jammed monolayer, at two or more times.

    Args:
        sizes: A file, a DataFrame, a list of them, or what `read_sizes` returned.
        free: Of gamma_max, a0, m and sigma; by default the first three, less those in `fixed`.
        loss: "likelihood", the default for counted cells, or the paper's "l2".
        starts: How many starting points descend at once.
        rate, guess: Your own γ as `rate(area, **values)`, written with jax.numpy, and a positive
            first guess for each value.
        division_times: Measured division times against area. They are drawn, not fitted.
        reading: Options of the table reader, such as pixel_size; see `inspect`.
    """
    from cellca_jax.calibration.division.fitting import RATE_NAMES, DivisionFit

    if loss is not None and (loss := str(loss).lower()) not in _LOSSES:
        raise unknown_name("loss", loss, _LOSSES)
    if guess and rate is None:
        raise InputError("--guess is for your own rate function. Give --rate too, or drop --guess.")
    fixed = dict(fixed or {})
    own = {} if rate is None else _checked_guess(rate, guess)
    own |= {name: to_number(fixed[name], "", name) for name in own if name in fixed}
    names = tuple(own) or RATE_NAMES
    chosen = free_names(
        [name for name in names if name not in fixed] if free is None else free, [*names, "sigma"], fixed
    )
    scenario, base = starting_point(parameters, {name: fixed[name] for name in fixed if name not in own})
    count = to_count(starts, "starts", most=256)

    def compute() -> Fit:
        measured = None if division_times is None else read_times_beside(division_times, reading)
        fit = DivisionFit(read_sizes(sizes, **reading), base, chosen, loss, rate, own).solve(count)
        fit.scenario = scenario
        if measured is not None:
            fit.curves["division_times"] = pd.DataFrame(
                {"area": measured.area, "rate": np.log(2) / measured.time}
            )
        return fit

    return _run(compute, out, overwrite)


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
    scenario, base = starting_point(parameters, fixed)
    free_names("sigma", ["sigma"], fixed)
    return _run(
        lambda: replace(asymmetry_fit(read_shares(divisions, **reading), base), scenario=scenario),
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
    colony, base = starting_point(parameters, fixed)
    free_names("v_max", ["v_max"], fixed)
    colony = colony if start_area is None else colony.replace(start_area=start_area)
    times = _days_with_error(cycle_time, "cycle_time"), _days_with_error(transition_time, "transition_time")
    return _run(lambda: speed_fit(*times, colony, base), out, overwrite)


def fit_growth(
    cycle_time: Any = PAPER_CYCLE_TIME,
    *,
    fixed: Changes = None,
    parameters: Base = None,
    out: Destination | None = None,
    overwrite: bool = False,
) -> Fit:
    """Fit alpha so that free cells double in `cycle_time`, which is given as for `fit_speed`."""
    scenario, base = starting_point(parameters, fixed)
    free_names("alpha", ["alpha"], fixed)
    cycle = _days_with_error(cycle_time, "cycle_time")
    return _run(lambda: replace(growth_fit(cycle, base), scenario=scenario), out, overwrite)
