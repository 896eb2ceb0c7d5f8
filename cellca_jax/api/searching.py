"""What the fits of the automaton share: their options, and the search itself."""

import hashlib
import logging
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from cellca_jax.api.fit_setup import Changes, ModelOptions, Names, free_names, listed, with_warnings
from cellca_jax.api.painting import PAINTER
from cellca_jax.api.running import Placement, checked_engine, resources_of
from cellca_jax.calibration.automaton.campaign import Search
from cellca_jax.calibration.automaton.fitting import automaton_fit
from cellca_jax.calibration.automaton.simulator import SavedWaves, Simulator
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.automaton.waves import suits_kalman
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.reading_options import READING_OPTIONS
from cellca_jax.data.units import to_count, to_positive
from cellca_jax.ensemble.planning.plan import Settings, checked_seed
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.point import Point
from cellca_jax.storage.fit_folder import CHECKSUM, search_into_folder

_RUNS_PER_FREE, _SETS_PER_FREE = 250, 100
_GRADIENTS_SHARE = 0.4  # Of those runs.
_FEWEST_FOR_GRADIENTS = 6  # Free values. It follows experiments/race_fits.py.
_METHODS = ("auto", "gradient", "search")
_MOST_VALUES = 20_000


class SearchOptions(Placement, total=False):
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


def checked_free(free: Names, per_group: Names, base: Point, fixed: Changes, *fields: str) -> tuple[str, ...]:
    """A name that differs by group is free too. Of the scenario, only `fields` can be."""
    names, own = listed(free or ()), type(base.scenario).model_fields
    names += [name for name in listed(per_group or ()) if name not in names]
    for name in names:
        if "." in name:
            base.names.check(name)
    base.model.refuse_idle(names)
    return free_names(names, [name for name in base.names.all() if name in fields or name not in own], fixed)


@dataclass(frozen=True)
class Problem:
    target: Target
    base: Point
    free: tuple[str, ...]
    unseen: Target | None = None
    per_group: tuple[str, ...] = ()
    groups: Mapping[str, str] = field(default_factory=dict)  # By tissue. Those of one group are replicates.
    remembered: Settings = field(default_factory=dict)  # What a prediction from the fit needs to know.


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


def _search_of(target: Target, free: int, method: str, options: SearchOptions) -> Search:
    if len(target.table) > _MOST_VALUES:
        raise InputError(
            f"That is {len(target.table):,} measured values, and the limit is {_MOST_VALUES:,}. Average them."
        )
    noise = options.get("noise")
    level = None if noise is None else to_positive(noise, target.unit, "noise")
    if level is not None and not 1e-4 <= level / target.typical <= 2:
        raise InputError(
            f"noise={noise} is out of range. "
            f"Give from {1e-4 * target.typical:g} to {2 * target.typical:g} {target.unit or '(0.05 is 5%)'}."
        )
    if "colonies" in options and not np.ptp([target.replication(n).colonies for n in (1, 2)], axis=0).any():
        raise InputError("The table gives its own n, so --colonies cannot apply. Drop it.")
    usual = min(free * max(_RUNS_PER_FREE, _SETS_PER_FREE * len(target.setups)), 10**5)
    usual = round(usual * (_GRADIENTS_SHARE if method == "gradient" else 1))
    simulations = to_count(options.get("simulations", usual), "simulations", most=10**5)
    return Search(
        simulations, to_count(options.get("colonies", 1), "colonies"), level and level / target.typical
    )


def _checksum(target: Target) -> str:
    text = f"{target.table.to_csv()}{[start.settings() for start in target.setups]}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _announce(text: str, is_shown: bool) -> None:
    """What the user should see before a long fit starts. The command line shows the log."""
    if is_shown:
        print(text, file=sys.stderr)
    else:
        logging.getLogger("cellca_jax").info(text)


def search(problem: Problem, given: Mapping[str, object]) -> Fit:
    resources, options = resources_of(given, SearchOptions), cast(SearchOptions, given)
    target, base, engine = problem.target, problem.base, checked_engine(options.get("engine", "auto"))
    groups = problem.groups if problem.per_group else {}
    labels = list(dict.fromkeys(groups.values()))
    space = SearchSpace(problem.free, options.get("ranges") or {}, base, problem.per_group, labels)
    method, seed = _method_of(space, options.get("method")), checked_seed(options.get("seed"))
    effort = _search_of(target, len(space.names), method, options)
    if labels:
        sizes = Counter(groups.values())
        listing = ", ".join(f"{label} ({sizes[label]})" for label in labels)
        _announce(f"{len(labels)} groups, with their numbers of tissues: {listing}", resources.progress)
    with resources.pool() as pool:
        Simulator(target, base, seed, engine, pool, resources).settle(effort.simulations)

        def run(chosen: Settings, saved: SavedWaves | None) -> Fit:
            simulator = Simulator(target, base, chosen["seed"], engine, pool, resources, saved, groups)
            spent = effort._replace(
                simulations=chosen["simulations"],
                by_kalman=bool(chosen["by_kalman"]),
                by_gradient=chosen["method"] == "gradient",
            )
            fit = automaton_fit(simulator, space, spent, problem.unseen, problem.groups)
            fit.details |= problem.remembered
            return fit

        chosen = {
            "seed": seed,
            "simulations": effort.simulations,
            "by_kalman": suits_kalman(space),
            "method": method,
        }
        if (out := options.get("out")) is None:
            return with_warnings(run(chosen, None))
        settings = {
            "fit": target.scenario.name,
            CHECKSUM: _checksum(target),
            "ranges": {name: list(span) for name, span in space.ranges.items()},
            "free": list(space.names),
            "parameters": base.parameters.model_dump() | base.scenario.model_dump(exclude={"profile"}),
            **base.model.settings(),
            **({"held out": _checksum(problem.unseen)} if problem.unseen else {}),
            **({"groups": dict(groups)} if groups else {}),
            "engine": engine,
            "device": pool.platform(),
            "colonies": effort.colonies,
            "noise": effort.noise and to_positive(given["noise"], target.unit, "noise"),
            **{
                name: value
                for name, value in chosen.items()
                if str(given.get(name)).lower() not in ("none", "auto")
            },
        }
        return with_warnings(
            search_into_folder(run, settings, chosen, out, bool(options.get("overwrite")), PAINTER)
        )
