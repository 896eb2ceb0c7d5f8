"""What a fit of the automaton says, before it starts and when it is done."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cellca_jax.calibration.automaton import scoring
from cellca_jax.calibration.automaton.budget import Size
from cellca_jax.calibration.automaton.campaign import Inferred, Search
from cellca_jax.calibration.automaton.noise import ABSOLUTE, LOG, MOST_DRIFT
from cellca_jax.calibration.automaton.posterior import Levels, Posterior
from cellca_jax.calibration.automaton.replicates import replication_of
from cellca_jax.calibration.automaton.sampling import CHAIN_IN_MEMORIES
from cellca_jax.calibration.automaton.simulator import Simulator
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.fit import plain_name

ENDS = [0.025, 0.975]
_NOTABLE_DRIFT = 0.75  # Of the most that is allowed.
_MOST_LISTED = 12
# For the search and for the descent, which may miss a slight effect.
_IF_UNDETERMINED = (
    "Add measurements, or fix it with --set.",
    "Try --method search, add measurements, or fix it with --set.",
)
_NOT_CONVERGED = (
    "The search has not converged. Raise --simulations, or free fewer parameters.",
    "The descent has not converged. Fit again with this fit as --config, or use --method search.",
)


def _on_differences(target: Target, space: SearchSpace, colonies: int) -> str:
    replication, (one, several) = replication_of(target, colonies), target.noise.noun
    if not replication.tells_tissues_apart:
        return f"the intervals are for the measured {one} alone, as nothing shows how {several} differ"
    if len(target.blocks) == len(space.groups) > 1 and not replication.freedom.any():
        return f"{several} differ as they usually do, as one {one} in each group cannot show by how much"
    return f"the free values differ from one {one} to the next, by as much as the data show"


def plan_of_fit(
    target: Target, space: SearchSpace, search: Search, size: Size, groups: Mapping[str, str]
) -> list[str]:
    """Lines for the user to check, while it is still cheap to stop."""
    spans = {plain_name(name): span for name, span in space.ranges.items()}
    ranges = ", ".join(f"{name} from {span.low:.3g} to {span.high:.3g}" for name, span in spans.items())
    noises = ", ".join(
        f"{'even' if scale.kind == ABSOLUTE else 'in proportion'} for {name}"
        for name, scale in target.noise.scales.items()
    )
    assumed = [
        *target.assumptions[:_MOST_LISTED],
        *[f"and so on for {len(target.assumptions) - _MOST_LISTED} more"]
        * (len(target.assumptions) > _MOST_LISTED),
        f"the values lie in these ranges: {ranges}",
        f"the noise is {noises}",
        _on_differences(target, space, search.colonies),
    ]
    lines = [
        f"This fits {len(target.table):,} measured values. It assumes:",
        *(f"  {one}" for one in assumed),
    ]
    if sizes := Counter(groups.values()):
        listing = ", ".join(f"{label} ({count})" for label, count in sizes.items())
        lines.append(f"{len(sizes)} groups, with their numbers of {target.noise.noun[1]}: {listing}")
    least, most = (search.budget.runs(size, at_most) for at_most in (False, True))
    runs = f"at most {most:,} runs" + f", and {least:,} if it need not move on" * (least < most)
    return [*lines, f"The {'descent' if search.by_gradient else 'search'} takes {runs}."]


def warnings_of(
    space: SearchSpace, found: Inferred, levels: Levels, simulator: Simulator, by_gradient: bool
) -> list[str]:
    warnings = []
    ends = np.quantile(found.chain.draws[:, : len(space.names)], ENDS, axis=0)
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
        for name, drift in zip(found.posterior.groups, levels.drift, strict=True)
        if drift > _NOTABLE_DRIFT * MOST_DRIFT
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


def on_noise(target: Target, posterior: Posterior, levels: Levels, is_given: bool) -> str:
    def listing(shares: np.ndarray) -> str:
        scales = [target.noise.scales[name] for name in posterior.groups]
        return ", ".join(
            f"{f'{share:.1%}' if scale.kind == LOG else scale.text(share * scale.per_level)} in {name}"
            for name, scale, share in zip(posterior.groups, scales, shares, strict=True)
        )

    replication, (one, several) = posterior.replication, target.noise.noun
    counts = " to ".join(dict.fromkeys(f"{end:.0f}" for end in np.quantile(replication.colonies, [0, 1])))
    weighted = ", and weighted by the data's own errors" if np.isfinite(replication.error).any() else ""
    return (
        "Assumed: "
        f"the scatter of {f'a single {one}' if counts == '1' else f'a mean of {counts} {several}'}; "
        f"independent noise of {listing(levels.noise)} ({'given' if is_given else 'fitted'}{weighted}); "
        f"a smooth drift of {listing(levels.drift)} (fitted)."
    )


def on_spread(target: Target, found: Inferred) -> str:
    posterior = found.posterior
    draws = posterior.levels(found.chain.draws[:, posterior.free :]).spread
    parts = [
        f"{', '.join(np.array(posterior.varying)[posterior.spread_of == index])} by {middle:.0%} "
        f"({low:.0%} to {high:.0%})"
        for index, (low, middle, high) in enumerate(np.quantile(draws, [ENDS[0], 0.5, ENDS[1]], axis=0).T)
    ]
    return f"From one {target.noise.noun[0]} to the next, values differ with these SDs: {'; '.join(parts)}"


def on_errors(title: str, target: Target, table: pd.DataFrame, conditions: Mapping[str, str]) -> str:
    scales, tissues = target.noise.scales, target.tissues
    names_them = target.kind in ("colony", "curves")
    text = scoring.errors_text(table, scales, names_them)
    if tissues and (means := scoring.replicate_means(table, conditions)) is not None:
        text += f". On the means of replicates: {scoring.errors_text(means, scales, names_them)}"
    names = ", ".join(tissues[:_MOST_LISTED]) + ", …" * (len(tissues) > _MOST_LISTED)
    return f"RMS error, {title}{f' ({names})' * (names not in ('', '1'))}: {text}"
