"""`config_of` and `write_config`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Unpack

import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.api.running import RunSettings, plan_of
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.files.atomic import drafted, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import Scenario
from cellca_jax.storage import config, pattern_files
from cellca_jax.version import __version__


def config_of(result: xr.Dataset) -> dict[str, object]:
    """What made a run, or one point of a sweep, as keyword arguments: `simulate(**config_of(result))`.

    That repeats its replicas, unless an earlier version drew them or the sweep's points are independent.
    """
    results.require_one_point(result)
    made_with = results.settings(result)
    return {
        "scenario": results.scenario(result),
        "parameters": results.parameters(result),
        **{name: made_with[name] for name in RunSettings.__annotations__ if name in made_with},
        "model": results.model_of(result),
    }


def write_config(
    path: str | os.PathLike[str],
    scenario: Scenario | str,
    parameters: Parameters | Mapping[str, object] | None = None,
    *,
    overwrite: bool = False,
    **options: Unpack[RunSettings],
) -> list[Path]:
    """Write the arguments of `simulate` as a config, and return its path and those of a pattern's files.

    A seed that is not given is drawn.
    """
    for name in options.keys() - RunSettings.__annotations__.keys():
        raise unknown_name("argument", name, RunSettings.__annotations__)
    plan = plan_of(scenario, parameters, options)
    chosen, settings = plan.scenario, plan.settings()
    target, copies = user_path(path), pattern_files.file_names(chosen)
    paths = [*(target.with_name(name) for name in copies.values()), target]
    for one in paths:
        if one.exists() and not overwrite:
            raise InputError(f"{one} exists. Give overwrite=True to replace it, or choose another folder.")
    with writing_to(target.parent):
        target.parent.mkdir(parents=True, exist_ok=True)
    settings["scenario"] |= copies
    with drafted(paths) as (*inputs, draft):
        for copy, found in zip(inputs, chosen.inputs.values(), strict=True):
            pattern_files.write_input(copy, found)
        config.write_config(draft, settings | {"computed_by": __version__}, "To simulate: cellca run FILE")
    return paths[::-1]
