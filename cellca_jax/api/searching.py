"""What the fits of the automaton share: their options, and the search itself."""

import hashlib
import logging
import sys
from collections.abc import Mapping
from functools import cache, partial
from typing import cast

import numpy as np

from cellca_jax.api.fit_setup import Changes, ModelOptions, with_warnings
from cellca_jax.api.painting import PAINTER
from cellca_jax.api.problem import Problem
from cellca_jax.api.running import Placement, checked_engine, resources_of
from cellca_jax.calibration.automaton import budget, thinning
from cellca_jax.calibration.automaton.campaign import Search
from cellca_jax.calibration.automaton.fitting import automaton_fit
from cellca_jax.calibration.automaton.noise import ABSOLUTE
from cellca_jax.calibration.automaton.replicates import replication_of
from cellca_jax.calibration.automaton.reporting import plan_of_fit
from cellca_jax.calibration.automaton.scoring import common, common_unit
from cellca_jax.calibration.automaton.simulator import SavedWaves, Simulator
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.automaton.waves import suits_kalman
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.reading_options import READING_OPTIONS
from cellca_jax.data.units import to_count, to_positive
from cellca_jax.ensemble.planning.plan import Settings, checked_seed
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.storage.fit_folder import AS_FORMAT_2, CHECKSUM, search_into_folder

_FEWEST_FOR_GRADIENTS = 6  # Free values. It follows experiments/race_fits.py.
_METHODS = ("auto", "gradient", "search")
_MOST_VALUES, _MOST_RUNS = 20_000, 10**5


class SearchOptions(Placement, total=False):
    control: str | None
    method: str
    ranges: Changes
    simulations: int
    colonies: int
    noise: float | None
    seed: int | None
    engine: str


def take_reading(options: dict[str, object]) -> dict[str, object]:
    return {name: options.pop(name) for name in READING_OPTIONS if name in options}


def take_model(options: dict[str, object]) -> ModelOptions:
    return cast(
        ModelOptions, {name: options.pop(name) for name in ModelOptions.__annotations__ if name in options}
    )


def _method_of(space: SearchSpace, asked: object) -> str:
    if (method := str(asked or "auto").lower()) not in _METHODS:
        raise unknown_name("method", str(asked), _METHODS)
    whole = [name for name, choices in zip(space.names, space.choices, strict=True) if choices]
    if whole and method == "gradient":
        raise InputError(
            f"{whole[0]} is a whole number, and has no gradient. Fix it, or use --method search."
        )
    if method == "auto":
        return "search" if whole or len(space.names) < _FEWEST_FOR_GRADIENTS else "gradient"
    return method


def _noise_of(target: Target, noise: object) -> float | None:
    if noise is None:
        return None
    if (scale := common(target.noise.scales)) is None:
        raise InputError(
            f"One --noise cannot hold for {' and '.join(target.noise.scales)}, whose errors have other "
            "units. Drop it, or give each column an SD."
        )
    unit = common_unit(target.noise.scales)
    level, typical = to_positive(noise, "" if unit in ("%", "cells") else unit, "noise"), scale.per_level
    if not 1e-4 <= level / typical <= 2:
        span = f"{1e-4 * typical:g} to {2 * typical:g} {unit if scale.kind == ABSOLUTE else '(0.05 is 5%)'}"
        raise InputError(f"noise={noise} is out of range. Give from {span.rstrip()}.")
    return level


def _colonies_of(target: Target, options: SearchOptions) -> int:
    if (
        "colonies" in options
        and not np.ptp([replication_of(target, n).colonies for n in (1, 2)], axis=0).any()
    ):
        raise InputError("The table gives its own n, so --colonies cannot apply. Drop it.")
    return to_count(options.get("colonies", 1), "colonies")


def _budget_of(chosen: Settings, size: budget.Size) -> budget.Budget:
    by_search = budget.BY_KALMAN if chosen["by_kalman"] else budget.BY_EMULATOR
    waves, runs = budget.BY_GRADIENT if chosen["method"] == "gradient" else by_search, chosen["simulations"]
    if runs is None:
        return budget.usual(waves, size)
    return (budget.of_format_2 if chosen[AS_FORMAT_2] else budget.within)(runs, waves, size)


def _checksum(target: Target) -> str:
    text = f"{target.table.to_csv()}{[one.scenario.settings() for one in target.experiments]}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _announce(text: str, is_shown: bool) -> None:
    """What the user should see before a long fit starts. The command line shows the log."""
    if is_shown:
        print(text, file=sys.stderr)
    else:
        logging.getLogger("cellca_jax").info(text)


def search(problem: Problem, given: Mapping[str, object]) -> Fit:
    resources, options = resources_of(given, SearchOptions), cast(SearchOptions, given)
    base, groups, engine = problem.base, problem.groups, checked_engine(options.get("engine", "auto"))

    @cache
    def targets(as_format_2: bool) -> tuple[Target, Target | None]:
        return problem.targets(thinning.evenly if as_format_2 else thinning.where_it_changes)

    def checksums(as_format_2: bool) -> Settings:
        target, unseen = targets(as_format_2)
        return {CHECKSUM: _checksum(target), **({"held out": _checksum(unseen)} if unseen else {})}

    target, unseen = targets(False)
    if len(target.table) > _MOST_VALUES:
        raise InputError(
            f"That is {len(target.table):,} measured values, and the limit is {_MOST_VALUES:,}. Average them."
        )
    labels = list(dict.fromkeys(groups.values()))
    space = SearchSpace(problem.free, options.get("ranges") or {}, base, problem.per_group, labels)
    noise, colonies = _noise_of(target, options.get("noise")), _colonies_of(target, options)
    arrangement = problem.arrangement(options.get("control"))
    held_out = len(unseen.experiments) if unseen else 0
    size = budget.Size(
        len(space.free), len(space.names), len(target.experiments), held_out, len(arrangement.assumed)
    )
    asked = options.get("simulations")
    usual: Settings = {
        "seed": checked_seed(options.get("seed")),
        "simulations": None if asked is None else to_count(asked, "simulations", most=_MOST_RUNS),
        "by_kalman": suits_kalman(space),
        "method": _method_of(space, options.get("method")),
        AS_FORMAT_2: False,
    }
    with resources.pool() as pool:
        Simulator(target, base, usual["seed"], engine, pool, resources).settle(
            _budget_of(usual, size).runs(size)
        )

        def run(chosen: Settings, saved: SavedWaves | None) -> Fit:
            (target, unseen), runs = targets(chosen[AS_FORMAT_2]), _budget_of(chosen, size)
            effort = Search(runs, colonies, noise, bool(chosen["by_kalman"]), chosen["method"] == "gradient")
            is_over = not chosen[AS_FORMAT_2] and runs.runs(size) > (chosen["simulations"] or np.inf)
            over = [
                f"--simulations {chosen['simulations']} is too few: the smallest such fit takes "
                f"{runs.runs(size):,} runs. For fewer, free fewer values or fit fewer tissues."
            ] * is_over
            _announce(
                "\n".join(plan_of_fit(target, space, effort, size, groups) + problem.warnings + over),
                resources.progress,
            )
            simulator = Simulator(target, base, chosen["seed"], engine, pool, resources, saved)
            fit = automaton_fit(simulator, space, effort, unseen, arrangement)
            fit.details |= {"most_runs": runs.runs(size), **problem.remembered}
            fit.warnings += [
                *(text for one in problem.assay.read for text in one.warnings),
                *problem.warnings,
                *over,
            ]
            return fit

        if (out := options.get("out")) is None:
            return with_warnings(run(usual, None))
        fields = base.scenario.model_dump(exclude={"profile", *base.scenario.inputs})
        settings = {
            "fit": target.kind,
            **checksums(False),
            "ranges": {name: list(span) for name, span in space.ranges.items()},
            "free": list(space.names),
            "parameters": base.parameters.model_dump() | fields,
            **base.model.settings(),
            **({"groups": dict(groups)} if groups else {}),
            "engine": engine,
            "device": pool.platform(),
            "colonies": colonies,
            "noise": noise,
            **{
                name: value
                for name, value in usual.items()
                if str(given.get(name)).lower() not in ("none", "auto")
            },
        }
        earlier, overwrite = partial(checksums, True), bool(options.get("overwrite"))
        return with_warnings(search_into_folder(run, settings, usual, earlier, out, overwrite, PAINTER))
