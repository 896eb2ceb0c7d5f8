"""Fitting the automaton itself to colony curves or to radial profiles."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cellca_jax.api.fit_setup import Base, Changes, Names, free_names, listed, starting_point, with_warnings
from cellca_jax.api.running import Placement, checked_engine, resources_of
from cellca_jax.calibration.automaton.fitting import automaton_fit
from cellca_jax.calibration.automaton.simulator import SavedWaves, Simulator
from cellca_jax.calibration.automaton.space import DEFAULT_RANGES, DISC_RANGES, Space
from cellca_jax.calibration.automaton.targets import ColonyCurves, DiscProfiles, Target
from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.planning.plan import checked_seed
from cellca_jax.errors import InputError, LimitError, unknown_name
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Disc
from cellca_jax.model.units import to_count, to_positive
from cellca_jax.reading_options import READING_OPTIONS
from cellca_jax.storage.fit_folder import CHECKSUM, search_into_folder
from cellca_jax.tables import read_curves, read_profiles

_RUNS_PER_FREE = 250
_MOST_VALUES = 20_000


class SearchOptions(Placement, total=False):
    ranges: Changes
    simulations: int
    colonies: int
    noise: float | None
    seed: int | None
    engine: str


def _take_reading(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in READING_OPTIONS if name in options}


def _fit(target: Target, parameters: Parameters, space: Space, options: Mapping[str, Any]) -> Fit:
    resources, engine = resources_of(options, SearchOptions), checked_engine(options.get("engine", "auto"))
    if len(target.table) > _MOST_VALUES:
        raise InputError(
            f"That is {len(target.table):,} measured values, and the limit is {_MOST_VALUES:,}. Average them."
        )
    noise, unit = options.get("noise"), "" if target.is_log else "cells/mm²"
    search: dict[str, Any] = {
        "simulations": to_count(
            options.get("simulations", _RUNS_PER_FREE * len(space.names)), "simulations", most=10**5
        ),
        "colonies": to_count(options.get("colonies", 1), "colonies"),
        "noise": None if noise is None else to_positive(noise, unit, "noise"),
    }
    if search["noise"] is not None and not 1e-4 <= search["noise"] / target.typical <= 2:
        raise InputError(
            f"noise={noise} is out of range. "
            f"Give from {1e-4 * target.typical:g} to {2 * target.typical:g} {unit or '(0.05 is 5%)'}."
        )
    seed = checked_seed(options.get("seed"))
    with resources.pool() as pool:

        def run(seed: int, saved: SavedWaves | None) -> Fit:
            return automaton_fit(
                Simulator(target, parameters, seed, engine, pool, resources, saved), space, **search
            )

        if options.get("out") is None:
            return with_warnings(run(seed, None))
        settings = {
            "fit": target.scenario.name,
            CHECKSUM: hashlib.sha256(f"{target.table.to_csv()}{target.setups}".encode()).hexdigest()[:12],
            "ranges": {name: list(span) for name, span in space.ranges.items()},
            "free": list(space.names),
            "parameters": parameters.model_dump() | target.scenario.model_dump(),
            "engine": engine,
            "device": pool.platform(),
            **search,
            **({} if options.get("seed") is None else {"seed": seed}),
        }
        return with_warnings(
            search_into_folder(run, settings, seed, options["out"], bool(options.get("overwrite")))
        )


def fit_colony(
    area: Any = None,
    density: Any = None,
    *,
    free: Names = ("alpha", "v_max"),
    fixed: Changes = None,
    parameters: Base = None,
    **options: Any,
) -> Fit:
    """Fit the automaton to a colony's area, its density, or both, over time.

    Time zero is when the colony covers `start_area`, which `fixed` can set.

    Args:
        area, density: A file or a DataFrame, a list with one per colony, or what `read_curve` returned.
            Replicates, and means with their SD or SEM and n, are used as such.
        free: The parameters to fit.
        fixed, parameters: As for `fit_division`.
        ranges: By free name, (low, high) or (low, high, "log"). The prior is flat on that scale.
        simulations: Runs to spend on the search (250 per free parameter).
        colonies: How many colonies each curve is the mean of, where the table gives no n (1).
        noise: A measurement's relative SD, as in 0.05. By default it is fitted.

    It also takes `seed`, `engine`, the options of `simulate` on where to run, and those of the reader.
    """
    reading = _take_reading(options)
    scenario, base = starting_point(parameters, fixed)
    space = Space(
        free_names(free or (), DEFAULT_RANGES, fixed),
        options.get("ranges") or {},
        DEFAULT_RANGES,
        type(scenario),
    )
    sources = {
        name: source for name, source in (("colony_area", area), ("density", density)) if source is not None
    }
    if not sources:
        raise InputError("There is nothing to fit to. Give --area FILE, --density FILE, or both.")
    return _fit(ColonyCurves(read_curves(sources, **reading), scenario), base, space, options)


def _disc_target(
    profiles: Any, tissues: Names, disc: Disc, fixed: Changes, options: dict[str, Any]
) -> DiscProfiles:
    for name in {"radius", "density"} & set(fixed or {}):
        raise InputError(f"The disc's {name} comes from each tissue's first profile. Drop it from --set.")
    # To name the tissues is to ask for them together.
    measured = read_profiles(profiles, **{"pool": tissues is not None, **_take_reading(options)})
    known = np.unique(measured.tissue).tolist()
    names = known if tissues is None else list(dict.fromkeys(listed(tissues)))
    for name in names or [""]:
        if name not in known:
            raise unknown_name("tissue", name, known)
    return DiscProfiles(measured, names, disc)


def fit_disc(
    profiles: Any,
    *,
    free: Names,
    tissues: Names = None,
    fixed: Changes = None,
    parameters: Base = None,
    **options: Any,
) -> Fit:
    """Fit the automaton to the radial density of expanding discs. The options are those of `fit_colony`.

    Each tissue starts as an even disc that matches its first profile. `noise` is in cells/mm².
    """
    disc, base = starting_point(parameters, fixed, Disc)
    space = Space(free_names(free or (), DISC_RANGES, fixed), options.get("ranges") or {}, DISC_RANGES, Disc)
    return _fit(_disc_target(profiles, tissues, disc, fixed, options), base, space, options)


def predict_disc(
    profiles: Any,
    parameters: Base = None,
    *,
    tissues: Names = None,
    fixed: Changes = None,
    replicas: int = 8,
    seed: int | None = None,
    engine: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """Simulate measured tissues from their first profiles, to test a fit on data that it has not seen.

    Returns `tissue`, `time` (d), `radius` (µm), and the `measured` and mean `model` density (cells/mm²).
    """
    disc, base = starting_point(parameters, fixed, Disc)
    target = _disc_target(profiles, tissues, disc, fixed, options)
    for name in {"out", "overwrite"} & set(options):
        raise InputError(f"predict_disc writes no folder, and takes no {name}. Save its table with to_csv.")
    resources = resources_of(options, Placement)
    with resources.pool() as pool:
        simulator = Simulator(target, base, checked_seed(seed), checked_engine(engine), pool, resources)
        rows = simulator.run(
            1, {"dt": np.full(to_count(replicas, "replicas", most=10**4), base.dt)}, "prediction"
        )
    if simulator.failure:
        raise LimitError(simulator.failure)
    table = target.table.drop(columns="group").assign(model=rows.mean(axis=0))
    table.attrs["seed"] = simulator.seed
    return table
