"""From the posterior to a Fit: intervals, prediction bands, and checks by direct simulation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import bands, prediction, reporting, scoring
from cellca_jax.calibration.automaton.assumptions import add_assumptions
from cellca_jax.calibration.automaton.campaign import Inferred, Search
from cellca_jax.calibration.automaton.descending import descend
from cellca_jax.calibration.automaton.effects import Arrangement, add_effects
from cellca_jax.calibration.automaton.origins import counted_as_measured
from cellca_jax.calibration.automaton.posterior import Levels, Posterior
from cellca_jax.calibration.automaton.reporting import ENDS
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.automaton.waves import infer
from cellca_jax.calibration.fit import Fit, Interval, values_in
from cellca_jax.errors import InputError, LimitError

# Their runs are saved as waves, under numbers that no search reaches.
_CHECK_OF_FIT, _CHECK_OF_START, _HELD_OUT = 101, 102, 103
_BAND_DRAWS = 2000


class _Check(NamedTuple):
    """The automaton's own mean, free of the emulator, and its distance from the data if it ran."""

    mean: Floats
    misfit: float = math.nan
    details: dict[str, object] | None = None


def _check(
    simulator: Simulator, found: Inferred, wave: int, values: Mapping[str, float], count: int, title: str
) -> _Check:
    target = simulator.target
    try:
        rows = simulator.repeat(wave, values, count, title)
    except (InputError, LimitError):  # The starting parameters need not be ones that can run.
        rows = np.full((1, len(target.table)), np.nan)
    rows = rows[worked(rows)]
    if not len(rows):
        return _Check(np.full(rows.shape[1], np.nan))
    misfit = found.posterior.misfit_of(target.scaled(rows).mean(axis=0))
    errors = scoring.rms_errors(target.table.assign(model=rows.mean(axis=0)), target.noise.scales)
    return _Check(rows.mean(axis=0), misfit, {"misfit": misfit, "rms_error": errors})


def _add_held_out(fit: Fit, simulator: Simulator, count: int, conditions: Mapping[str, str]) -> None:
    target, values = simulator.target, prediction.new_tissues(fit, list(fit.estimates), count, simulator.seed)
    try:
        table = prediction.with_band(simulator, _HELD_OUT, values, fit, "held out")
    except (InputError, LimitError) as error:  # The fit itself is sound, and must not be lost.
        fit.warnings.append(f"The held-out tissues could not be simulated: {error}")
        return
    fit.curves["held_out"], inside = table, float(table.measured.between(table.low, table.high).mean())
    fit.details["held_out"] = {
        "tissues": target.tissues,
        "rms_error": scoring.rms_errors(table, target.noise.scales),
        "share_in_band": inside,
    }
    fit.findings.append(
        f"{reporting.on_errors('held out', target, table, conditions)}. {inside:.0%} lie in the 95% band"
    )


def _noise_details(target: Target, posterior: Posterior, levels: Levels) -> dict[str, object]:
    scales = target.noise.scales

    def told(shares: Floats) -> dict[str, float]:
        pairs = zip(posterior.groups, shares.tolist(), strict=True)
        return {name: share * scales[name].per_level for name, share in pairs}

    return {
        "noise": told(levels.noise),
        "drift": told(levels.drift),
        "spread": dict(zip(posterior.varying, levels.spread[posterior.spread_of].tolist(), strict=True)),
        "scales": {name: one._asdict() for name, one in scales.items()},
        "unit": scoring.common_unit(scales),
        "colonies": round(posterior.replication.colonies.max()),
    }


def _estimated(simulator: Simulator, space: SearchSpace, found: Inferred) -> Fit:
    target, best = simulator.target, simulator.decided(_CHECK_OF_FIT, lambda: found.best)
    values = {name: float(value) for name, value in space.values(best).items()}
    point = simulator.base._replace(scenario=target.scenario).changed(values_in(space.groups[0], values))
    model = counted_as_measured(point.model, target.origins)[0]
    fit = Fit(target.kind, {}, point.parameters, point.scenario, model=model, days=target.outputs.days)
    fit.samples = pd.DataFrame(space.values(found.chain.draws[:, : len(space.names)]))
    for name, value in values.items():
        low, high = np.quantile(fit.samples[name], ENDS, method="nearest").tolist()
        fit.estimates[name] = Interval(value, min(low, value), max(high, value))
    return fit


def automaton_fit(
    simulator: Simulator,
    space: SearchSpace,
    search: Search,
    unseen: Target | None,
    arrangement: Arrangement,
) -> Fit:
    """`unseen` is only simulated once the values are settled."""
    conditions, treatments, assumed = arrangement
    target, found = simulator.target, (descend if search.by_gradient else infer)(simulator, space, search)
    fit, posterior, count = _estimated(simulator, space, found), found.posterior, search.budget.checks
    levels = posterior.levels(np.median(found.chain.draws[:, posterior.free :], axis=0))
    fit.warnings = reporting.warnings_of(space, found, levels, simulator, search.by_gradient)
    values, at_first = {name: one.value for name, one in fit.estimates.items()}, simulator.base.values()
    start = {name: at_first[name] for name in space.free if at_first.get(name) is not None}
    fitted = _check(simulator, found, _CHECK_OF_FIT, values, count, "check of the fit")
    unfitted = _check(simulator, found, _CHECK_OF_START, {}, count, "check of the start")
    rng = np.random.default_rng(simulator.seed)
    drawn = bands.new_measurements(target, posterior, rng.choice(found.chain.draws, _BAND_DRAWS), rng)
    low, high = target.unscaled(np.quantile(drawn, ENDS, axis=0))
    fit.curves = {
        "prediction": target.table.assign(model=fitted.mean, start=unfitted.mean, low=low, high=high)
    }
    fit.details = {
        "fitted": fitted.details,
        "start": unfitted.details and {**unfitted.details, "values": start},
        **_noise_details(target, posterior, levels),
        "band_factor": bands.band_factor(target, posterior, found.best, levels, conditions),
        "noise_is_fitted": search.noise is None,
        "ranges": {name: span._asdict() for name, span in space.ranges.items()},
        "waves": found.waves,
        "method": "gradient" if search.by_gradient else "search",
        "scouted_by": "gauss-newton" if search.by_gradient else "kalman" if search.by_kalman else "emulator",
        "independent_draws": round(found.chain.independent_draws),
        "sampling": {
            "steps": found.chain.steps,
            "chains": found.chain.walkers,
            "converged": found.chain.converged,
        },
        "seed": simulator.seed,
        "engine": simulator.engine,
        "device": simulator.device,
    }
    if len(space.groups) > 1:
        fit.details["groups"] = space.groups
        add_effects(fit, target, posterior.replication, treatments)
        add_assumptions(fit, simulator, found, levels, treatments, assumed, search.budget.pairs)
    if posterior.varying:
        fit.findings.append(reporting.on_spread(target, found))
    if fitted.details:
        fit.findings.append(reporting.on_errors("fitted", target, fit.curves["prediction"], conditions))
    if unseen is not None:
        simulator = replace(simulator, target=unseen)
        _add_held_out(fit, simulator, search.budget.held_out, conditions)
    fit.details["runs"] = simulator.runs
    fit.notes = [
        *target.account,
        reporting.on_noise(target, posterior, levels, bool(search.noise)),
    ]
    if fitted.details and unfitted.details:
        fit.notes.append(
            f"Misfit (−ln likelihood): {fitted.misfit:.1f}, against {unfitted.misfit:.1f} at the start "
            f"({', '.join(f'{name}={value:g}' for name, value in start.items())}). "
            f"{simulator.runs} runs, seed {simulator.seed}."
        )
    return fit
