"""What `cellca explore SOURCE` starts with."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import xarray as xr

import cellca_jax as ca
from cellca_jax.explorer.setups import SCENARIOS, Experiment, named

if TYPE_CHECKING:
    from cellca_jax.explorer.projects import Project


class Opened(NamedTuple):
    """All tabs share it, and none changes it."""

    name: str
    setup: Experiment
    result: xr.Dataset | None = None
    fit: "ca.Fit | None" = None
    project: "Project | None" = None


def point_dimensions(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.burn_in.dims if name != "replica"]


def _of_config(path: Path) -> Opened:
    config = ca.read_config(path)
    if "vary" in config or "points" in config:
        raise ca.InputError(f"{path} is the config of a sweep. Run it, and give the folder that it wrote.")
    return Opened(path.name, Experiment.of(config))


def opened(source: str | os.PathLike[str] | None) -> Opened:
    path, names = Path(os.path.expanduser(source or "colony")), [*ca.examples(), *SCENARIOS]
    if source is None or (not path.exists() and str(source).lower() in names):
        return Opened(path.name.lower(), named(path.name.lower()))
    if not path.exists():
        raise ca.InputError(
            f"There is no {source}. Give the folder of a run, a sweep or a fit, a config, a project, "
            f"or one of {', '.join(dict.fromkeys(names))}."
        )
    if path.is_file() and path.suffix.lower() == ".toml":
        return _of_config(path)
    if path.is_file() and path.suffix.lower() == ".zip":
        from cellca_jax.explorer.projects import unpacked

        project = unpacked(path)
        return Opened(path.name, cast(Experiment, project.setup), project=project)
    name = path.resolve().name
    if path.name == "fit.json" or (path / "fit.json").is_file():
        fit = ca.load_fit(path)
        return Opened(name, Experiment.of(fit.config()), fit=fit)
    result = ca.load(path)
    first = result.isel(dict.fromkeys(point_dimensions(result), 0))
    return Opened(name, Experiment.of(ca.config_of(first)), result)
