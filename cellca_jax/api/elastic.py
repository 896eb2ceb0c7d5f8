"""`elasticities`."""

from collections.abc import Mapping
from typing import cast

import xarray as xr

from cellca_jax.api import probing
from cellca_jax.api.fit_setup import Names, listed
from cellca_jax.api.painting import PAINTER
from cellca_jax.api.running import Placement, RunSettings, plan_of, resources_of, warn_of_caveats
from cellca_jax.calibration.gradients import elasticity, stencils
from cellca_jax.calibration.gradients.paired import Pairing
from cellca_jax.calibration.gradients.readout import Readout
from cellca_jax.data.units import to_positive
from cellca_jax.ensemble.executing.runner import device_name
from cellca_jax.ensemble.planning.outputs import Times
from cellca_jax.errors import InputError, warn_needless
from cellca_jax.model.observables import OBSERVABLES, untracked
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Scenario
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.elasticity_folder import elasticities_into_folder

_REPLICAS, _FEWEST_REPLICAS, _MOST_VALUES = 32, 4, 64


class ElasticityOptions(Placement, RunSettings, total=False):
    pass


def _usual_values(point: Point) -> tuple[list[str], list[str]]:
    """Of the model, all that act and can change smoothly. With them comes a note on those that are 0."""
    skipped = ("dt", "share", *stencils.WHOLE_NUMBERS, *point.names.of_scenario)
    names = [
        name
        for name in point.values()
        if name.rpartition(".")[2] not in skipped and stencils.acts(point, name)
    ]
    zero = [name for name in names if not stencils.value_of(point, name)]
    notes = [f"Left out, since they are 0: {', '.join(zero)}."] * bool(zero)
    return [name for name in names if name not in zero], notes


def _checked_values(asked: Names, point: Point) -> tuple[list[str], list[str]]:
    names, notes = _usual_values(point) if asked is None else ([*dict.fromkeys(listed(asked))], [])
    if not 0 < len(names) <= _MOST_VALUES:
        raise InputError(f"That is {len(names)} values. Name from 1 to {_MOST_VALUES} with --values.")
    for name in names:
        point.names.check(name)
        if name.rpartition(".")[2] in stencils.WHOLE_NUMBERS or not point.names.takes_numbers(name):
            raise InputError(
                f"{name} cannot change smoothly, so it has no elasticity. Compare runs with cellca sweep."
            )
        if point.values().get(name, 0) is None:
            raise InputError(f"{name} has no value to start from. Give it one with --set.")
    if sum(name.endswith(".share") for name in names) > 1:
        raise InputError("Shares add up to 1, so the others follow the one that changes. Name only one.")
    rounding = "a_max also resizes the squares. Rounding the scenario to them is not in its standard error."
    return names, notes + [rounding] * ("a_max" in names)


def elasticities(
    scenario: Scenario | str,
    parameters: Parameters | Mapping[str, object] | None = None,
    *,
    values: Names = None,
    observables: Names = None,
    times: Times = None,
    noise: float = 0.05,
    steps: probing.Steps = None,
    **options: object,
) -> xr.Dataset:
    """d ln(observable) / d ln(value) over time, and what an experiment on these observables could determine.

    The Dataset has `elasticity` and its `standard_error` by `observable`, `time` and `value`.
    `attrs["findings"]` says which values can be determined, and which cannot be told apart.
    `interval_factor` and `unseen` hold the same as numbers.

    Args:
        values: Parameters, constants, TYPE.name and the scenario's fields. By default they are all of the
            model that act, are not 0 and can change smoothly.
        observables: Those that would be measured, such as "cell_count,colony_area"; by default all.
        times: When they would be measured, in days. By default they follow from `days` and `every`.
        noise: The relative SD of one measurement.
        steps: By name, how far to go to either side of a value. By default that is about a tenth of it.
        replicas: Of each ensemble (32). Each value takes two ensembles.
        out, overwrite: A folder for elasticities.csv, .json and .png.

    It also takes a config's other settings, and the options of `simulate` on where to run.
    """
    resources = resources_of(options, ElasticityOptions)
    for name in ("maps", "cells", *["checkpoint_every"] * (resources.scheduler is None and "out" in options)):
        if options.pop(name, None) is not None:
            warn_needless(name, "elasticities keep no more than their table")
    for name in ("days", "every") if times is not None else ():
        if options.get(name) is not None:
            raise InputError(f"Both times and {name} say when to observe. Give one.")
    replicas = probing.checked_replicas(options.get("replicas", _REPLICAS), _FEWEST_REPLICAS)
    plan = plan_of(scenario, parameters, cast(RunSettings, options))
    at = probing.checked_times((plan.outputs.times[1:] or 0) if times is None else times)
    names, notes = _checked_values(values, plan.base)
    # A type's own value stays where it is when the common one moves.
    point = plan.base.changed({name: stencils.value_of(plan.base, name) for name in names if "." in name})
    usual = [*untracked(point.behaviour.model, plan.can_die, point.scenario.wound(point.parameters))]
    usual += [name for name, one in OBSERVABLES.items() if one.needs == "tracking" and plan.outputs.track]
    readout = Readout(
        probing.checked_observables(observables, usual), (*sorted(set(at)),), lag=plan.outputs.lag
    )
    if not (level := to_positive(noise, "", "noise")) <= 2:
        raise InputError(f"noise={noise} is out of range. Give a share of up to 2, as in 0.05 for 5%.")
    given = probing.checked_steps(steps, point)
    for name in given.keys() - set(names):
        raise InputError(
            f"{name} has a step, but is not among the values. Add it to --values, or drop its step."
        )
    chosen = {
        name: given.get(name) or stencils.usual_step(point, name, max(at))
        for name in names
        if stencils.value_of(point, name) and stencils.acts(point, name)
    }
    warn_of_caveats(plan)
    pairing = Pairing(point, readout, replicas, plan.seed, plan.engine)

    def compute() -> xr.Dataset:
        with resources.pool() as pool:
            pool.settle(first := pairing.plan({}), 1 + 2 * len(chosen))
            found = elasticity.dataset_of(pairing, names, *pairing.run(chosen, {}, pool, resources), level)
            made = {
                "replicas": replicas,
                "seed": plan.seed,
                "engine": first.engine,
                "device": device_name(first, pool),
            }
        return found.assign_attrs(notes=notes, **made)

    if (out := cast(Destination | None, options.get("out"))) is None:
        return compute()
    return elasticities_into_folder(compute, point, out, bool(options.get("overwrite")), PAINTER)
