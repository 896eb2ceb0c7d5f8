"""Reading what a result holds, with a remedy when it lacks something."""

import json
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from cellca_jax.arrays import Indices
from cellca_jax.data.quantities import OF_A_RESULT
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.behaviour import Behaviour, behaviour_of
from cellca_jax.model.definition import Model, model_of_tables
from cellca_jax.model.formulas.tree import names_in
from cellca_jax.model.lattice import Axis, Lattice
from cellca_jax.model.observables import OBSERVABLES, Observable, observables_of
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Names
from cellca_jax.model.scenarios import SCENARIOS, Scenario
from cellca_jax.model.space import FLAT, Space
from cellca_jax.model.timetable import occurrences
from cellca_jax.version import FIRST_VERSION

_TRACK = "Run it again with --track, or track=True in Python."


def settings(result: xr.Dataset) -> dict[str, Any]:
    """The settings that made this result, laid out as in config.toml."""
    return dict(json.loads(result.attrs["settings"]))


def inputs(result: xr.Dataset) -> dict[str, str]:
    """A pattern's images and measured cells, as text."""
    return dict(json.loads(result.attrs.get("inputs", "{}")))


def computed_by(result: xr.Dataset) -> list[str]:
    """The versions that computed this result's replicas."""
    return str(result.attrs.get("computed_by", FIRST_VERSION)).split(", ")


def varied_names(result: xr.Dataset) -> list[str]:
    """The coordinates that a sweep varies, less those that have been selected away."""
    made_with = settings(result)
    names = [dimension_name(name) for name in made_with.get("vary") or made_with.get("points", {})]
    return [name for name in names if result[name].ndim]


def dimension_name(varied: str) -> str:
    """A scenario's `density` would clash with the observable, and a constant may with anything."""
    if varied == "density":
        return "initial_density"
    is_taken = OF_A_RESULT.fullmatch(varied) or any(
        varied in (name, one.column) for name, one in OBSERVABLES.items()
    )
    return f"constant_{varied}" if is_taken else varied


def parameter(result: xr.Dataset, name: str) -> float:
    return float(result[name]) if name in result.coords else float(settings(result)["parameters"][name])


def square_side(result: xr.Dataset) -> float:
    return math.sqrt(parameter(result, "a_max"))


@lru_cache(maxsize=4)
def _scenario(settings_text: str, inputs_text: str) -> Scenario:
    fields = json.loads(settings_text)["scenario"]
    return SCENARIOS[fields["name"]].from_settings(fields, json.loads(inputs_text))


def _picked(result: xr.Dataset, names: Iterable[str]) -> dict[str, float]:
    """The values of varied names. Of one that still varies, it is the first."""
    return {
        name: result[dimension_name(name)].item(0) for name in names if dimension_name(name) in result.coords
    }


def scenario(result: xr.Dataset) -> Scenario:
    found = _scenario(result.attrs["settings"], result.attrs.get("inputs", "{}"))
    return found.replace(**_picked(result, Names(type(found), _model(result.attrs["settings"])).of_scenario))


def parameters(result: xr.Dataset) -> Parameters:
    names = Parameters.model_fields.keys() - _model(result.attrs["settings"]).constants.keys()
    return Parameters(**settings(result)["parameters"] | _picked(result, names))


@lru_cache(maxsize=4)
def _model(settings_text: str) -> Model:
    made_with = json.loads(settings_text)
    return model_of_tables(made_with).within(SCENARIOS[made_with["scenario"]["name"]].space)


def space(result: xr.Dataset) -> Space:
    return _model(result.attrs["settings"]).space


def require_plane(result: xr.Dataset, what: str, remedy: str) -> None:
    if space(result) != FLAT:
        raise InputError(f"This result has three dimensions, and {what} needs a plane. {remedy}")


def require_comparable(result: xr.Dataset, name: str) -> None:
    """For a measured curve, which is read as one of a plane."""
    if name in OBSERVABLES and OBSERVABLES[name].unit != space(result).said(OBSERVABLES[name].unit):
        require_plane(
            result, f"a measured {OBSERVABLES[name].label.lower()}", "Drop it, or compare cell_count."
        )


def field_names(result: xr.Dataset) -> list[str]:
    return list(_model(result.attrs["settings"]).fields)


def type_names(result: xr.Dataset) -> list[str]:
    return list(_model(result.attrs["settings"]).types)


def variable_names(result: xr.Dataset) -> list[str]:
    return list(_model(result.attrs["settings"]).variables)


def model_of(result: xr.Dataset) -> Model:
    """The model that made a run, or the one point that was picked from a sweep.

    Of a whole sweep it is the model before anything is varied.
    """
    model, made_with = _model(result.attrs["settings"]), settings(result)
    varied = [
        name
        for name in made_with.get("vary") or made_with.get("points", {})
        if name in model.constants or "." in name
    ]
    picked = _picked(result, (name for name in varied if not result[dimension_name(name)].ndim))
    return model.with_values(picked) if picked else model


def behaviour(result: xr.Dataset) -> Behaviour:
    return behaviour_of(parameters(result), model_of(result), space(result))


def event_times(result: xr.Dataset) -> list[float]:
    """The days on which any event happened. Of a sweep, none if they differ between its points."""
    made_with, model = settings(result), model_of(result)
    of_times = (key for key, one in model.statements().items() if one.role in ("at", "every"))
    if {dimension_name(name) for key in of_times for name in names_in(model.tree(key))} & {
        *varied_names(result)
    }:
        return []
    found, step_days = occurrences(behaviour(result), made_with["days"]), parameters(result).step_days
    return sorted({one.step * step_days for one in found})


def rules_to_show(result: xr.Dataset) -> list[str]:
    """None for the paper's model. Of a sweep they have the values before anything is varied."""
    whole = Parameters(**settings(result)["parameters"])
    found = (
        behaviour_of(whole, model_of(result), space(result)) if varied_names(result) else behaviour(result)
    )
    return [] if found.is_the_papers else found.summary()


def own_observables(result: xr.Dataset) -> list[str]:
    return list(_model(result.attrs["settings"]).observables)


def observables(result: xr.Dataset) -> dict[str, Observable]:
    """All that may be asked of this result."""
    return observables_of(_model(result.attrs["settings"]))


def geometry(result: xr.Dataset) -> Lattice:
    """Of a run, or of the one point that was picked from a sweep."""
    require_one_point(result)
    return scenario(result).geometry(parameters(result))


def squares_of(places: xr.DataArray, axis: Axis, side: float) -> Indices:
    """The squares that a coordinate of a result names. It is in µm, unless a sweep varies the scale."""
    squares = places.values if places.attrs.get("units") == "squares" else places.values / side - axis.first
    return np.asarray(np.round(squares), np.int32)


def require_tracking(result: xr.Dataset, what: str) -> None:
    if "division_start" not in result:
        raise InputError(f"This result has no {what}, because its cells were not tracked. {_TRACK}")


def require_one_point(result: xr.Dataset) -> None:
    if names := varied_names(result):
        pick = "point=0" if "point" in result.dims else ", ".join(f"{name}=0" for name in names)
        pick = str(dict.fromkeys(names, 0)) if "." in pick else pick
        raise InputError(f"This needs one point of the sweep. Pick one first, as in result.isel({pick}).")


def observable(result: xr.Dataset, name: str) -> xr.DataArray:
    """In three dimensions, the name of an area stands for the volume."""
    known, in_space = observables(result), space(result).said(name)
    name = in_space if name not in known and in_space in known else name
    if name not in known:
        raise unknown_name("observable", name, known)
    if known[name].needs == "tracking":
        require_tracking(result, "velocities")
    if known[name].needs == "death" and name not in result:
        raise InputError("No cell of this result could die. Run it again with a death_max above 0.")
    if known[name].needs == "wound" and name not in result:
        raise InputError(
            f"This result has no {OBSERVABLES[name].label.lower()}. "
            "Run a scratch with a gap, or a pattern with one. It has a width if it goes from edge to edge."
        )
    return with_replicas(result[name])


def with_replicas(values: xr.DataArray, dim: str = "replica") -> xr.DataArray:
    """Bring back the replica dimension if one replica has been selected."""
    return values if dim in values.dims else values.expand_dims(dim)


def mean_and_sd(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Over the replicas that have a value. The SD of a single one is NaN."""
    counted = values.count("replica")
    count, rows = counted.values, values.transpose("replica", ...).values
    mean = np.nansum(rows, axis=0) / np.where(count > 0, count, np.nan)
    sd = np.sqrt(np.nansum((rows - mean) ** 2, axis=0) / np.where(count > 1, count - 1, np.nan))
    return counted.copy(data=mean), counted.copy(data=sd)


def summary_text(values: xr.DataArray, replicas: int) -> str:
    """The mean ± SD of a value that each replica has, unless its run ended too soon."""
    mean, sd = map(float, mean_and_sd(values))
    if math.isnan(mean):
        return "not reached"
    digits = max(0, 2 - math.floor(math.log10(abs(mean) or 1)))
    spread = "" if math.isnan(sd) else f" ± {sd:.{digits}f}"
    some = f" ({int(values.count())} of {replicas} replicas)" * int(values.count() < replicas)
    return f"{mean:.{digits}f}{spread} {values.attrs['units']}{some}"


def at_time(values: xr.DataArray, dim: str, time: float | None, flag: str) -> xr.DataArray:
    """Select a recorded time, by default the last."""
    values = values if dim in values.dims else values.expand_dims(dim)
    times = values[dim].values
    index = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and abs(times[index] - time) > 1e-6:
        recorded = ", ".join(f"{each:g}" for each in times[:25])
        raise InputError(
            f"This result has {flag} at {recorded} d, but not at {time:g} d. "
            f"Run it again with --{flag} {time:g}, or {flag}=[{time:g}]."
        )
    return values.isel({dim: index})


def of_replica(values: xr.DataArray, replica: int | None, dim: str = "replica") -> xr.DataArray:
    """Select a replica, by default the first."""
    values = with_replicas(values, dim)
    if replica is not None and replica not in values[dim]:
        more = " Run it with --maps to map every replica." if dim == "map_replica" else ""
        raise InputError(
            f"There is no replica {replica} here. "
            f"Pick one from {values[dim].min().item()} to {values[dim].max().item()}.{more}"
        )
    return values.isel({dim: 0}) if replica is None else values.sel({dim: replica})


def replicas(result: xr.Dataset) -> list[int]:
    """The replicas that ran to their end."""
    done = with_replicas(result.burn_in)
    return list(map(int, done.replica.values[done.notnull().values]))


def density_maps(result: xr.Dataset) -> xr.DataArray:
    require_one_point(result)
    if "density_map" not in result:
        raise InputError(
            "This result has no density maps. Run it again with --maps all, or maps='all' in Python."
        )
    return with_replicas(result.density_map, "map_replica")
