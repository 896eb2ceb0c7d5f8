"""From the posterior to a Fit: intervals, warnings, prediction bands, and checks by direct simulation."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import prediction
from cellca_jax.calibration.automaton.campaign import Inferred, Search
from cellca_jax.calibration.automaton.descending import descend
from cellca_jax.calibration.automaton.origins import counted_as_measured
from cellca_jax.calibration.automaton.replicates import Replication
from cellca_jax.calibration.automaton.sampling import CHAIN_IN_MEMORIES
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import Target, scaled, unscaled
from cellca_jax.calibration.automaton.waves import infer
from cellca_jax.calibration.fit import Fit, Interval, in_group, plain_name, values_in
from cellca_jax.errors import InputError, LimitError

_CHECK_RUNS, _FEWEST_CHECK_RUNS = 32, 8
# Their runs are saved as waves, under numbers that no search reaches.
_CHECK_OF_FIT, _CHECK_OF_START, _HELD_OUT = 101, 102, 103
_NOTABLE_DRIFT = 0.75  # Of the most that is allowed.
_ENDS = [0.025, 0.975]
# For the search and for the descent, which may miss a slight effect.
_IF_UNDETERMINED = (
    "Add measurements, or fix it with --set.",
    "Try --method search, add measurements, or fix it with --set.",
)
_NOT_CONVERGED = (
    "The search has not converged. Raise --simulations, or free fewer parameters.",
    "The descent has not converged. Fit again with this fit as --config, or use --method search.",
)


class _Check(NamedTuple):
    """The automaton's own mean, free of the emulator, and its distance from the data if it ran."""

    mean: Floats
    misfit: float = math.nan
    details: dict[str, object] | None = None


def _warnings(
    space: SearchSpace, found: Inferred, drifts: dict[str, float], simulator: Simulator, by_gradient: bool
) -> list[str]:
    warnings = []
    ends = np.quantile(found.chain.draws[:, : len(space.names)], _ENDS, axis=0)
    for name, choices, best, low, high in zip(space.names, space.choices, found.best, *ends, strict=False):
        # There are no fewer stages than one, so that end needs no warning.
        least = -1 if choices and space.ranges[name].low == 1 else 0.02
        if low < 0.5 < high if choices == 2 else high - low > 0.6:
            warnings.append(f"The data do not determine {name}. {_IF_UNDETERMINED[by_gradient]}")
        elif choices != 2 and (min(best, low) < least or max(best, high) > 0.98):
            warnings.append(
                f"{name} sits at the {'lower' if low < 1 - high else 'upper'} end of its range. "
                "Widen it with --range."
            )
    warnings += [
        f"The model does not fit {name}: it is off in a systematic way, so the intervals are too narrow. "
        "Look at the figure, or free more parameters."
        if simulator.target.is_log
        else f"The model does not fit every tissue: their {name} strays from it by {drift:.0%} or more as a "
        "whole, so the intervals are too narrow. Judge it by its error on tissues that --hold-out keeps out."
        for name, drift in drifts.items()
        if drift > _NOTABLE_DRIFT * simulator.target.most_drift
    ]
    if found.hemmed_in:
        warnings.append(_NOT_CONVERGED[by_gradient])
    if not found.chain.converged:
        warnings.append(
            f"The sampling has not converged: {found.chain.steps:,} steps are under {CHAIN_IN_MEMORIES} "
            "autocorrelation times, so the intervals are rough. Narrow the ranges, or free fewer parameters."
        )
    if found.failed:
        warnings.append(
            f"{found.failed} simulations failed, and were left out. One said: {simulator.failure}"
        )
    return warnings


def _bands(target: Target, found: Inferred, rng: np.random.Generator) -> dict[str, Floats]:
    """Where 95% of new measurements would lie if the model were right: the drift is left out."""
    posterior, emulator = found.posterior, found.posterior.emulator
    draws = rng.choice(found.chain.draws, 2000)
    group = [posterior.groups.index(name) for name in target.table.group]
    noise = np.exp(draws[:, posterior.free :])[:, group]
    variance = noise**2 * posterior.replication.weight + posterior.remainder
    independent = np.sqrt(variance) * rng.standard_normal(noise.shape)
    scatter = rng.standard_normal((len(draws), posterior.scatter.shape[1])) @ posterior.scatter.T
    mean = emulator.terms(draws[:, : posterior.free]) @ emulator.coefficients
    low, high = unscaled(target, np.quantile(mean + scatter + independent, _ENDS, axis=0))
    return {"low": low, "high": high}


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
    misfit = found.posterior.misfit_of(scaled(target, rows).mean(axis=0))
    errors = prediction.rms_errors(target.table.assign(model=rows.mean(axis=0)), target.is_log)
    return _Check(rows.mean(axis=0), misfit, {"misfit": misfit, "rms_error": errors})


def _assumptions(
    target: Target,
    noise: dict[str, float],
    is_given: bool,
    drifts: dict[str, float],
    replication: Replication,
) -> str:
    def listing(levels: dict[str, float]) -> str:
        text = "{0:.1%} in {2}" if target.is_log else "{0:,.0f} {1} in {2}"
        return ", ".join(
            text.format(level * target.typical, target.unit, name) for name, level in levels.items()
        )

    counts = " to ".join(dict.fromkeys(f"{end:.0f}" for end in np.quantile(replication.colonies, [0, 1])))
    weighted = ", and weighted by the data's own errors" if np.isfinite(replication.error).any() else ""
    one, several = ("colony", "colonies") if target.is_log else ("tissue", "tissues")
    return (
        "Assumed: "
        f"the scatter of {f'a single {one}' if counts == '1' else f'a mean of {counts} {several}'}; "
        f"independent noise of {listing(noise)} ({'given' if is_given else 'fitted'}{weighted}); "
        f"a smooth drift of {listing(drifts)} (fitted)."
    )


def _error_line(title: str, target: Target, table: pd.DataFrame, conditions: Mapping[str, str]) -> str:
    errors = prediction.rms_errors(table, target.is_log)
    parts = [
        prediction.error_text(error, target.unit) + f" {name}" * target.is_log
        for name, error in errors.items()
    ]
    if not target.is_log and (means := prediction.replicate_means(table, conditions)) is not None:
        error = prediction.rms(prediction.residuals(means, False))
        parts.append(f"{prediction.error_text(error, target.unit)} on the means of replicates")
    names = ", ".join(target.tissues[:12]) + ", …" * (len(target.tissues) > 12)
    return f"RMS error, {title}{f' ({names})' * (not target.is_log)}: {'; '.join(parts)}"


def _add_effects(fit: Fit, samples: pd.DataFrame) -> None:
    """Each group's values against the first group's: as ratios, or as differences if they can be 0."""
    effects = {}
    for name in dict.fromkeys(plain_name(name) for name in samples if name != plain_name(name)):
        first, *others = (in_group(name, group) for group in fit.groups)
        is_ratio = fit.details["ranges"][first]["low"] > 0
        compare, sign = (np.divide, "/") if is_ratio else (np.subtract, "-")
        for other in others:
            low, high = np.quantile(compare(samples[other], samples[first]), _ENDS).tolist()
            value = float(compare(fit[other].value, fit[first].value))
            effects[f"{other} {sign} {first}"] = Interval(value, min(low, value), max(high, value))
    fit.details["effects"] = {name: found._asdict() for name, found in effects.items()}
    fit.findings += [
        f"{name}: {one.value:.3g} ({one.low:.3g} to {one.high:.3g})" for name, one in effects.items()
    ]


def unexplained(fit: Fit) -> dict[str, float]:
    """By group, the SD of the noise and the drift together."""
    return {
        name: math.hypot(level, fit.details["drift"][name]) for name, level in fit.details["noise"].items()
    }


def _add_held_out(fit: Fit, simulator: Simulator, count: int, conditions: Mapping[str, str]) -> None:
    target = simulator.target
    assert fit.samples is not None
    try:
        found = prediction.from_posterior(
            simulator, _HELD_OUT, fit.samples, count, unexplained(fit), "held out"
        )
    except (InputError, LimitError) as error:  # The fit itself is sound, and must not be lost.
        fit.warnings.append(f"The held-out tissues could not be simulated: {error}")
        return
    fit.curves["held_out"] = table = target.table.assign(**found)
    inside = float(table.measured.between(table.low, table.high).mean())
    fit.details["held_out"] = {
        "tissues": [name for name in target.tissues if name],
        "rms_error": prediction.rms_errors(table, target.is_log),
        "share_in_band": inside,
    }
    fit.findings.append(
        f"{_error_line('held out', target, table, conditions)}; {inside:.0%} lie in the 95% band"
    )


def automaton_fit(
    simulator: Simulator,
    space: SearchSpace,
    search: Search,
    unseen: Target | None,
    conditions: Mapping[str, str],
) -> Fit:
    """`unseen` is only simulated once the values are settled. `conditions` tell which are replicates."""
    target, free, noise = simulator.target, len(space.names), search.noise
    found = (descend if search.by_gradient else infer)(simulator, space, search)
    best = simulator.decided(_CHECK_OF_FIT, lambda: found.best)
    values = {name: float(value) for name, value in space.values(best).items()}
    groups = list(dict.fromkeys(simulator.groups.values()))
    point = simulator.base._replace(scenario=target.scenario).changed(
        values_in(next(iter(groups), None), values)
    )
    fit = Fit(
        target.scenario.name,
        {},
        point.parameters,
        point.scenario,
        model=counted_as_measured(point.model, target.origins)[0],
        days=target.outputs.days,
    )
    fit.samples = samples = pd.DataFrame(space.values(found.chain.draws[:, :free]))
    for name, value in values.items():
        low, high = np.quantile(samples[name], _ENDS, method="nearest").tolist()
        fit.estimates[name] = Interval(value, min(low, value), max(high, value))
    levels = np.split(np.exp(np.median(found.chain.draws[:, free:], axis=0)), 2)
    noises, drifts = (dict(zip(found.posterior.groups, part.tolist(), strict=True)) for part in levels)
    fit.warnings = _warnings(space, found, drifts, simulator, search.by_gradient)
    count = min(
        _CHECK_RUNS, max(_CHECK_RUNS // len(target.setups), search.simulations // 15 // len(target.setups))
    )
    count = max(count, _FEWEST_CHECK_RUNS)
    fitted = _check(simulator, found, _CHECK_OF_FIT, values, count, "check of the fit")
    unfitted = _check(simulator, found, _CHECK_OF_START, {}, count, "check of the start")
    bands = _bands(target, found, np.random.default_rng(simulator.seed))
    fit.curves = {"prediction": target.table.assign(model=fitted.mean, start=unfitted.mean, **bands)}
    replication, at_first = found.posterior.replication, simulator.base.values()
    start = {name: at_first[name] for name in map(plain_name, space.names) if at_first.get(name) is not None}
    fit.notes = [*target.notes, _assumptions(target, noises, noise is not None, drifts, replication)]
    if fitted.details and unfitted.details:
        fit.notes.append(
            f"Misfit (−ln likelihood): {fitted.misfit:.1f}, against {unfitted.misfit:.1f} at the start "
            f"({', '.join(f'{name}={value:g}' for name, value in start.items())}). "
            f"{simulator.runs} runs, seed {simulator.seed}."
        )
    fit.details = {
        "fitted": fitted.details,
        "start": unfitted.details and {**unfitted.details, "values": start},
        "noise": {name: level * target.typical for name, level in noises.items()},
        "noise_is_fitted": noise is None,
        "drift": {name: level * target.typical for name, level in drifts.items()},
        "unit": target.unit,
        "colonies": round(replication.colonies.max()),
        "ranges": {name: span._asdict() for name, span in space.ranges.items()},
        "runs": simulator.runs,
        "waves": found.waves,
        "method": "gradient" if search.by_gradient else "search",
        "scouted_by": "gauss-newton" if search.by_gradient else "kalman" if search.by_kalman else "emulator",
        "independent_draws": round(found.chain.independent_draws),
        "sampling": {"steps": found.chain.steps, "converged": found.chain.converged},
        "seed": simulator.seed,
        "engine": simulator.engine,
        "device": simulator.device,
    }
    if groups:
        fit.details["groups"] = groups
        _add_effects(fit, samples)
    if fitted.details:
        fit.findings.append(_error_line("fitted", target, fit.curves["prediction"], conditions))
    if unseen is not None:
        _add_held_out(fit, replace(simulator, target=unseen), max(count, _CHECK_RUNS // 2), conditions)
    return fit
