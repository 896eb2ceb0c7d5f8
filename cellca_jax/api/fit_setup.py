"""What all fits share: where they start from, which names are free, and how they end."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cellca_jax.api.running import checked_parameters
from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.planning.point import Point
from cellca_jax.errors import CellcaWarning, InputError, unknown_name
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Colony, Scenario
from cellca_jax.storage import fit_folder
from cellca_jax.storage.config import read_point

Base = Parameters | Fit | Mapping[str, Any] | str | os.PathLike[str] | None
Changes = Mapping[str, Any] | None
Names = Iterable[str] | str | None


def starting_point(base: Base, fixed: Changes, kind: type[Scenario] = Colony) -> tuple[Any, Parameters]:
    """The scenario and parameters of an earlier fit, a file or the defaults, with `fixed` applied."""
    scenario: Scenario = kind()
    if isinstance(base, str | os.PathLike):
        path = Path(base).expanduser()
        scenario, base, model = read_point(path / fit_folder.PARAMETERS if path.is_dir() else path)
        if model.settings():
            raise InputError(
                f"{path} has rules, constants or types, and a fit takes the paper's. Give parameters alone."
            )
    elif isinstance(base, Fit):
        scenario, base = base.scenario, base.parameters
    start = Point(scenario if isinstance(scenario, kind) else kind(), checked_parameters(base))
    return start.changed(fixed or {})[:2]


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
        warnings.warn(warning, CellcaWarning, stacklevel=4)
    return fit
