"""What all fits share: where they start from, which names are free, and how they end."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

import numpy as np

from cellca_jax.api.examples import example_path, examples
from cellca_jax.api.painting import PAINTER
from cellca_jax.calibration.fit import Fit
from cellca_jax.errors import FitWarning, InputError, unknown_name, warn_needless
from cellca_jax.files.paths import user_path
from cellca_jax.model.arguments import checked_model, checked_parameters, checked_scenario
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import SCENARIOS, Colony, Scenario
from cellca_jax.model.scenarios.centred import Centred
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.config import read_point
from cellca_jax.storage.fit_files import PARAMETERS, check_files
from cellca_jax.storage.fit_folder import fit_into_folder

Config = Fit | Mapping[str, Any] | str | os.PathLike[str] | None
Base = Parameters | Config
Changes = Mapping[str, Any] | None
Names = Iterable[str] | str | None


class ModelOptions(TypedDict, total=False):
    config: Config
    model: Model | None
    rules: Changes
    constants: Changes


def _point_of(config: Config, rules: Changes = None, constants: Changes = None) -> Point:
    if isinstance(config, Fit):
        return config.point()
    if isinstance(config, str | os.PathLike):
        path = user_path(config)
        if not path.exists() and str(config) in examples():
            path = example_path(str(config))
        if not path.exists() and str(config) in SCENARIOS:
            return Point(SCENARIOS[str(config)](), Parameters())
        if path.is_dir():
            check_files(path, [PARAMETERS])
        return read_point(path / PARAMETERS if path.is_dir() else path, rules, constants)
    if not isinstance(config, Mapping) or "scenario" not in config:
        raise InputError(
            "config is no config. Give its path, an example's name, or what read_config returned."
        )
    parts = checked_parameters(config.get("parameters")), checked_model(config.get("model"))
    return Point(checked_scenario(config["scenario"]), *parts)


def _as_kind(scenario: Scenario, kind: type[Scenario]) -> Scenario:
    """Each tissue brings its own profile. Of another kind of scenario, only cell size and a dish hold."""
    fields = scenario.model_dump()
    if not isinstance(scenario, kind):
        kept = {"cell_area", *["width"] * (isinstance(scenario, Centred) and issubclass(kind, Centred))}
        return kind(**{name: fields[name] for name in kept & fields.keys() & kind.model_fields.keys()})
    if fields.get("profile") is None:
        return scenario
    levels = np.array(fields["profile"])[:, 1]
    return scenario.replace(profile=None, density=round(np.average(levels, weights=levels)))


def starting_point(
    base: Base,
    fixed: Changes,
    kind: type[Scenario] | None = Colony,
    *,
    config: Config = None,
    model: Model | None = None,
    rules: Changes = None,
    constants: Changes = None,
) -> Point:
    """As for a run: `base` overrides the config, `model` both, and then come rules, constants and `fixed`.

    Without a `kind`, the scenario is taken as it is.
    """
    start = Point((kind or Colony)(), Parameters()) if config is None else _point_of(config, rules, constants)
    if isinstance(base, Fit | str | os.PathLike):
        own = _point_of(base)
        scenario = own.scenario if config is None else start.scenario
        start = Point(scenario, own.parameters, start.model if own.model == PAPER else own.model)
    elif base is not None:
        start = start._replace(parameters=checked_parameters(base))
    chosen = (start.model if model is None else checked_model(model)).replace(rules, constants)
    chosen.refuse_idle([*(constants or {}), *(fixed or {})])
    scenario = start.scenario if kind is None else _as_kind(start.scenario, kind)
    return Point(scenario, start.parameters, chosen).changed(fixed or {})


def listed(names: Iterable[Any] | str) -> list[str]:
    parts = names.split(",") if isinstance(names, str) else names
    return [str(name).strip() for name in parts if str(name).strip()]


def free_names(free: Iterable[str] | str, known: Iterable[str], fixed: Changes) -> tuple[str, ...]:
    names, known = listed(free), list(known)
    if not names:
        raise InputError(f"Nothing is left to fit. Give --free one or more of {', '.join(known)}.")
    for name in names:
        if name not in known:
            raise unknown_name("free name", name, known)
        if names.count(name) > 1:
            raise InputError(f"--free names {name} twice. Give it once.")
        if name in (fixed or {}):
            raise InputError(f"{name} is both free and fixed. Drop it from --free or from --set.")
    return tuple(names)


def with_warnings(fit: Fit) -> Fit:
    for warning in fit.warnings:
        warnings.warn(warning, FitWarning, stacklevel=4)
    return fit


def run_fit(compute: Callable[[], Fit], out: Destination | None, overwrite: bool) -> Fit:
    """For a fit that is quick."""
    if overwrite and out is None:
        warn_needless("overwrite", "there is no folder `out`")
    return with_warnings(compute() if out is None else fit_into_folder(compute, out, overwrite, PAINTER))
