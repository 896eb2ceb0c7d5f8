"""How far the effects would move if a value that was only assumed, such as the density, were another.

The fitted tissues are simulated with it lower and higher. The free values that would make up for the change
follow from the emulator's slopes, so no second fit is needed.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton.campaign import Inferred
from cellca_jax.calibration.automaton.effects import contrast, is_ratio, own_names
from cellca_jax.calibration.automaton.gauss_newton import PRIOR_PRECISION
from cellca_jax.calibration.automaton.posterior import Levels
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.fit import Fit, in_group
from cellca_jax.data.measurements import Treatment
from cellca_jax.errors import InputError, LimitError

FACTOR = 1.5
_FIRST_WAVE = 111  # Their runs are saved as waves, under numbers that no search reaches.


def _changes(fit: Fit, simulator: Simulator, wave: int, name: str, usual: float, pairs: int) -> Floats:
    """For each pair of runs that worked, what one factor more does to the scaled outputs."""
    values = {own: np.full(2 * pairs, found.value) for own, found in fit.estimates.items()}
    values[name] = np.tile([usual / FACTOR, usual * FACTOR], pairs)
    try:
        rows = simulator.target.scaled(simulator.run(wave, values, f"check of {name}", 2 * pairs))
    except (InputError, LimitError):  # More or larger cells may not fit into a square.
        return np.zeros((0, len(simulator.target.table)))
    changes = (rows[1::2] - rows[::2]) / 2
    return np.asarray(changes[worked(changes)])


def _steps(found: Inferred, levels: Levels, changes: Floats) -> Floats:
    """In the cube, a row for each change."""
    count = len(changes)
    squares = found.posterior.squares(
        found.best, Levels._make(part[None] for part in levels), -changes.T
    ).sum(axis=0)
    curvature = squares[count:, count:] + PRIOR_PRECISION * np.eye(found.best.size)
    return np.asarray(-np.linalg.solve(curvature, squares[count:, :count]).T)


def _rows(fit: Fit, found: Inferred, steps: Floats, treatments: Sequence[Treatment]) -> pd.DataFrame:
    space, step = found.posterior.emulator.space, steps.mean(axis=0)
    ends, each = space.values(found.best + np.outer([-1, 1], step)), space.values(found.best + steps)
    rows = []
    for name in own_names(fit):
        for one in treatments:
            effects, values = contrast(fit, ends, name, one), ends[in_group(name, one.group)]
            rows.append(
                {
                    "group": one.group,
                    "parameter": name,
                    "effect_if_lower": effects[0],
                    "effect_if_higher": effects[1],
                    "standard_error": contrast(fit, each, name, one).std(ddof=1) / np.sqrt(len(steps)),
                    "value_if_lower": values[0],
                    "value_if_higher": values[1],
                }
            )
    return pd.DataFrame(rows)


def _in_words(fit: Fit, rows: pd.DataFrame) -> str:
    both = rows.merge(fit.curves["effects"], on=["group", "parameter"])
    parts = []
    for name, some in both.groupby("parameter", sort=False):
        ends = some[["effect_if_lower", "effect_if_higher"]].to_numpy()
        if not is_ratio(fit, str(name)):
            parts.append(
                f"a difference in {name} by up to {np.abs(ends - some[['difference']].to_numpy()).max():.2g}"
            )
            continue
        shifts = np.abs(ends / some[["ratio"]].to_numpy() - 1).max(axis=1)
        own = np.abs(some[["value_if_lower", "value_if_higher"]].to_numpy() / some[["value"]].to_numpy() - 1)
        worst = some.iloc[shifts.argmax()]
        parts.append(
            f"{name} by up to {own.max():.0%}, and its ratios by up to {shifts.max():.0%} "
            f"± {worst.standard_error / worst.ratio:.0%} ({worst.group})"
        )
    first = rows.iloc[0]
    return (
        f"With {first.assumed} at {first.lower:.4g} or {first.higher:.4g} in place of {first.usual:.4g}, the "
        f"fit would change {'; '.join(parts)}"
    )


def add_assumptions(
    fit: Fit,
    simulator: Simulator,
    found: Inferred,
    levels: Levels,
    treatments: Sequence[Treatment],
    names: Sequence[str],
    pairs: int,
) -> None:
    if names and not pairs:
        fit.findings.append(f"There were too few runs to see how the effects depend on {', '.join(names)}.")
    tables = []
    for wave, name in enumerate(names if pairs else (), _FIRST_WAVE):
        usual = cast(float, simulator.base.values()[name])
        if len(changes := _changes(fit, simulator, wave, name, usual, pairs)) < 2:
            fit.findings.append(
                f"How the effects depend on {name} is not known, as other values of it do not run."
            )
            continue
        rows = _rows(fit, found, _steps(found, levels, changes), treatments)
        tried = {"assumed": name, "usual": usual, "lower": usual / FACTOR, "higher": usual * FACTOR}
        tables.append(pd.DataFrame(tried, rows.index).join(rows))
        fit.findings.append(_in_words(fit, tables[-1]))
    if tables:
        fit.curves["assumptions"] = table = pd.concat(tables, ignore_index=True)
        ends = table.set_index(["group", "parameter"])[["effect_if_lower", "effect_if_higher"]].stack()
        span = ends.groupby(["group", "parameter"]).agg(assumptions_low="min", assumptions_high="max")
        fit.curves["effects"] = fit.curves["effects"].join(span, on=["group", "parameter"])
