"""From the posterior to a Fit: intervals, warnings, prediction bands, and a check by direct simulation."""

from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.calibration.automaton.replicates import Replication
from cellca_jax.calibration.automaton.sampling import CHAIN_IN_MEMORIES
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.space import Space
from cellca_jax.calibration.automaton.targets import Target, scaled
from cellca_jax.calibration.automaton.waves import Inferred, infer
from cellca_jax.calibration.data import Floats
from cellca_jax.calibration.fit import Fit, Interval
from cellca_jax.errors import InputError, LimitError

_CHECK_RUNS = 32
_NOTABLE_DRIFT = 0.75  # Of the most that is allowed.
_ENDS = [0.025, 0.975]


def rms_errors(target: Target, model: Floats) -> dict[str, float]:
    """Per group: the RMS error of the logarithm for curves, and in cells/mm² for profiles."""
    error = (scaled(target, model) - scaled(target, target.table.measured.to_numpy())) * target.typical
    return {
        str(name): float(value)
        for name, value in (pd.Series(error**2).groupby(target.table.group).mean() ** 0.5).items()
    }


def _warnings(space: Space, found: Inferred, drifts: dict[str, float], simulator: Simulator) -> list[str]:
    warnings = []
    ends = np.quantile(found.chain.draws[:, : len(space.names)], _ENDS, axis=0)
    for name, is_choice, best, low, high in zip(
        space.names, space.is_choice, found.best, *ends, strict=False
    ):
        if low < 0.5 < high if is_choice else high - low > 0.6:
            warnings.append(f"The data do not determine {name}. Add measurements, or fix it with --set.")
        elif not is_choice and (min(best, low) < 0.02 or max(best, high) > 0.98):
            warnings.append(
                f"{name} sits at the {'lower' if low < 1 - high else 'upper'} end of its range. "
                "Widen it with --range."
            )
    warnings += [
        f"The model does not fit {name}: it is off in a systematic way, so the intervals are too narrow. "
        "Look at the figure, or free more parameters."
        for name, drift in drifts.items()
        if drift > _NOTABLE_DRIFT * simulator.target.most_drift
    ]
    if found.hemmed_in:
        warnings.append("The search has not converged. Raise --simulations, or free fewer parameters.")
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
    ends = np.quantile(mean + scatter + independent, _ENDS, axis=0)
    return dict(
        zip(
            ("low", "high"), np.exp(ends) if target.is_log else ends.clip(min=0) * target.typical, strict=True
        )
    )


def _check(
    simulator: Simulator, found: Inferred, wave: int, values: dict[str, Any], title: str
) -> tuple[Floats, Any]:
    """The automaton's own mean at these values, free of the emulator, and its distance from the data."""
    count = max(4, _CHECK_RUNS // len(simulator.target.setups))
    try:
        rows = simulator.run(wave, {name: np.full(count, value) for name, value in values.items()}, title)
    except (InputError, LimitError):  # The starting parameters need not be ones that can run.
        rows = np.full((1, len(simulator.target.table)), np.nan)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return np.full(rows.shape[1], np.nan), None
    misfit = found.posterior.misfit_of(scaled(simulator.target, rows).mean(axis=0))
    return rows.mean(axis=0), {"misfit": misfit, "rms_error": rms_errors(simulator.target, rows.mean(axis=0))}


def _assumptions(
    target: Target,
    noise: dict[str, float],
    is_given: bool,
    drifts: dict[str, float],
    replication: Replication,
) -> str:
    def listing(levels: dict[str, float]) -> str:
        text = "{:.1%} in {}" if target.is_log else "{:.0f} cells/mm² in {}"
        return ", ".join(text.format(level * target.typical, name) for name, level in levels.items())

    counts = " to ".join(dict.fromkeys(f"{end:.0f}" for end in np.quantile(replication.colonies, [0, 1])))
    weighted = ", and weighted by the data's own errors" if np.isfinite(replication.error).any() else ""
    return (
        "Assumed: "
        f"the scatter of {'a single colony' if counts == '1' else f'a mean of {counts} colonies'}; "
        f"independent noise of {listing(noise)} ({'given' if is_given else 'fitted'}{weighted}); "
        f"a smooth drift of {listing(drifts)} (fitted)."
    )


def automaton_fit(
    simulator: Simulator, space: Space, simulations: int, colonies: int, noise: float | None
) -> Fit:
    target, free = simulator.target, len(space.names)
    found = infer(simulator, space, simulations, colonies, noise and noise / target.typical)
    best = simulator.decided(found.waves + 1, lambda: found.best[:free])
    values = {name: float(value) for name, value in space.values(best).items()}
    start = {name: getattr(simulator.parameters, name) for name in space.names}
    samples = pd.DataFrame(space.values(found.chain.draws[:, :free]))
    levels = np.split(np.exp(np.median(found.chain.draws[:, free:], axis=0)), 2)
    noises, drifts = (dict(zip(found.posterior.groups, part.tolist(), strict=True)) for part in levels)
    fit = Fit(
        target.scenario.name,
        {},
        simulator.parameters.replace(**values),
        target.scenario.replace(**target.setups[0]),
    )
    for name, value in values.items():
        low, high = np.quantile(samples[name], _ENDS, method="nearest").tolist()
        fit.estimates[name] = Interval(value, min(low, value), max(high, value))
    fit.samples, fit.warnings = samples, _warnings(space, found, drifts, simulator)
    model, fitted = _check(simulator, found, found.waves + 1, values, "check of the fit")
    before, unfitted = _check(simulator, found, found.waves + 2, start, "check of the start")
    bands = _bands(target, found, np.random.default_rng(simulator.seed))
    fit.curves = {"prediction": target.table.assign(model=model, start=before, **bands)}
    replication = found.posterior.replication
    fit.notes = [*target.notes, _assumptions(target, noises, noise is not None, drifts, replication)]
    if fitted and unfitted:
        fit.notes.append(
            f"Misfit (−ln likelihood): {fitted['misfit']:.1f}, against {unfitted['misfit']:.1f} at the start "
            f"({', '.join(f'{name}={value:g}' for name, value in start.items())}). "
            f"{simulator.runs} runs, seed {simulator.seed}."
        )
    fit.details = {
        "fitted": fitted,
        "start": unfitted and {**unfitted, "values": start},
        "noise": {name: level * target.typical for name, level in noises.items()},
        "noise_is_fitted": noise is None,
        "drift": {name: level * target.typical for name, level in drifts.items()},
        "colonies": round(replication.colonies.max()),
        "ranges": {name: span._asdict() for name, span in space.ranges.items()},
        "runs": simulator.runs,
        "waves": found.waves,
        "independent_draws": round(found.chain.independent_draws),
        "sampling": {"steps": found.chain.steps, "converged": found.chain.converged},
        "seed": simulator.seed,
        "engine": simulator.engine,
    }
    return fit
