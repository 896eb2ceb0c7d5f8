"""`fit_division`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.api import own_functions
from cellca_jax.api.fit_setup import Base, Changes, Config, Names, free_names, listed, run_fit, starting_point
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.tables import read_sizes, read_times_beside
from cellca_jax.data.units import to_count
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.cell_types import as_table
from cellca_jax.model.definition import Model
from cellca_jax.storage.claiming import Destination

_LOSSES = ("likelihood", "l2")


def _with_arrays_as_guesses(rate: object, guess: Changes, constants: Changes) -> tuple[Changes, Changes]:
    """Only a rate function takes arrays, and they may come as either."""
    guess, constants = as_table(guess, "guess"), as_table(constants, "constants")
    for name in guess.keys() & constants.keys():
        raise InputError(f"{name} has both a --guess and a --constant. Give one.")
    arrays = {name: value for name, value in {**guess, **constants}.items() if own_functions.is_array(value)}
    for name in arrays if rate is None else ():
        raise InputError(
            f"{name} is an array, or has a comma, and a formula takes single numbers. "
            "Write a decimal point, or give a --rate function for arrays."
        )
    return {**guess, **arrays}, {name: value for name, value in constants.items() if name not in arrays}


def fit_division(
    sizes: Any,
    *,
    free: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    config: Config = None,
    model: Model | None = None,
    rules: Changes = None,
    constants: Changes = None,
    loss: str | Callable[..., object] | None = None,
    starts: int = 8,
    rate: Callable[..., Any] | None = None,
    guess: Changes = None,
    division_times: Any = None,
    out: Destination | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Fit:
    """Fit how cells divide, and how they grow, by gradient descent to their sizes at two or more times.

    Cells grow only if the model or `rules` has a growth rule, or alpha is free.

    Args:
        sizes: A file, a DataFrame, a list of them, or what `read_sizes` returned.
        free: Of the values in the rules, their top rates, sigma and stages. By default it is all but the
            last two, less those in `fixed`: gamma_max, a0 and m for the paper's rule.
        fixed: Values to set, by name.
        config: What to start from: a config's path, an example's name, what `read_config` returned, or a fit.
        parameters: `Parameters`, an earlier `Fit` or its parameters.toml, in place of the config's.
        model, rules, constants: A `Model` in place of the config's, and formulas and constants to add.
            A free constant starts from its value, and keeps its sign.
        loss: "likelihood", the default for counted cells, the paper's "l2", or your own
            `loss(model, measured)` in jax.numpy. That gets the shares of the size classes at one time, and
            is summed over the later times. It may also name `area`, the classes' middles, and `values`,
            a dict of what the rate takes.
        starts: How many starting points descend at once.
        rate, guess: A γ that no formula can say, as `rate(area, **values)` in jax.numpy, and a first
            guess for each value: a positive number, or an array, such as the knots of a spline.
        division_times: Measured division times against area. They are drawn, not fitted.
        out, overwrite: A folder for fit.json, parameters.toml and the figure.
        reading: Options of the table reader, such as pixel_size; see `inspect`.
    """
    from cellca_jax.calibration.division.fitting import DivisionFit
    from cellca_jax.calibration.division.loss import OwnLoss
    from cellca_jax.calibration.division.stages import fit_stages
    from cellca_jax.continuum.laws import Laws

    if not (loss is None or callable(loss)) and (loss := str(loss).lower()) not in _LOSSES:
        raise unknown_name("loss", loss, _LOSSES)
    guess, constants = _with_arrays_as_guesses(rate, guess, constants)
    if guess and rate is None:
        if not rules:
            raise InputError("--guess is for your own rate function. Give --rate too, or drop --guess.")
        constants, guess = {**guess, **(constants or {})}, None
    fixed, asked = dict(fixed or {}), listed(free or ())
    own = {} if rate is None else own_functions.checked_guess(rate, guess or {}, fixed)
    others = {name: fixed[name] for name in fixed if name not in own}
    scenario, base, chosen_model = starting_point(
        parameters, others, config=config, model=model, rules=rules, constants=constants
    )
    is_given = "growth" in map(str.lower, as_table(rules, "rules"))
    grows = is_given or chosen_model.sets("growth") or ("alpha" in asked and "alpha" not in own)
    laws = Laws.of(chosen_model, base, grows)
    if own and (chosen_model.sets("division") or not laws.only_divides):
        raise InputError("--rate goes with no rule, no growth and one stage. Write it as --rule division=….")
    names = list(own) or laws.fittable
    usual = [name for name in names if name not in fixed]
    chosen = free_names(usual if free is None else asked, [*names, "sigma", *["stages"] * (not own)], fixed)
    if chosen == ("stages",):
        raise InputError("stages cannot be fitted alone. Free gamma_max too.")
    count = to_count(starts, "starts", most=256)
    known = own or dict.fromkeys(laws.fittable, 1.0)
    measure = (
        OwnLoss(loss, own_functions.checked_loss(loss, {**known, "sigma": 1})) if callable(loss) else loss
    )

    def compute() -> Fit:
        measured = None if division_times is None else read_times_beside(division_times, reading)
        read, smooth = read_sizes(sizes, **reading), tuple(name for name in chosen if name != "stages")

        def problem(stages: int) -> DivisionFit:
            return DivisionFit(
                read, base.replace(stages=stages), smooth, measure, rate, own, chosen_model, grows
            )

        fit = fit_stages(problem, count) if "stages" in chosen else problem(base.stages).solve(count)
        fit.scenario = scenario
        if measured is not None:
            fit.curves["division_times"] = pd.DataFrame(
                {"area": measured.area, "rate": np.log(2) / measured.time}
            )
        return fit

    return run_fit(compute, out, overwrite)
