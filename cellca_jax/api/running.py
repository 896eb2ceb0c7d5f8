"""`simulate` and `sweep`."""

import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import xarray as xr

from cellca_jax.api.painting import PAINTER
from cellca_jax.data.units import shown, to_count
from cellca_jax.ensemble.assembling.assemble import to_dataset
from cellca_jax.ensemble.executing.estimate import Estimate, estimate_cost
from cellca_jax.ensemble.executing.hardware import host_memory
from cellca_jax.ensemble.executing.progress import Progress
from cellca_jax.ensemble.executing.runner import Resources, device_name, execute, with_engine
from cellca_jax.ensemble.planning import design
from cellca_jax.ensemble.planning.design import Design
from cellca_jax.ensemble.planning.limits import gigabytes
from cellca_jax.ensemble.planning.outputs import DEFAULT_LAG, Outputs, Times
from cellca_jax.ensemble.planning.plan import DEFAULT_REPLICAS, MOST_RUNS, Plan, checked_seed
from cellca_jax.ensemble.store import MemoryStore
from cellca_jax.errors import CellcaError, CellcaWarning, InputError, LimitError, unknown_name, warn_needless
from cellca_jax.model.arguments import checked_model, checked_parameters, checked_scenario
from cellca_jax.model.definition import Model
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Names, Point
from cellca_jax.model.scenarios import Scenario
from cellca_jax.runtime.engines import ENGINES
from cellca_jax.storage.claiming import Destination
from cellca_jax.storage.results import warn_if_partial
from cellca_jax.storage.run_folder import run_into_folder


class Placement(TypedDict, total=False):
    """Where work runs and is kept. `simulate` describes each entry."""

    out: Destination | None
    overwrite: bool
    device: str
    workers: int | None
    batch_size: int | None
    scheduler: Any
    client: Any
    worker_timeout: float | str
    checkpoint_every: float
    progress: bool
    watch: Callable[[Progress], object] | None
    stop: threading.Event | None


class RunSettings(TypedDict, total=False):
    """What a config holds, beside the scenario and the parameters."""

    model: Model | None
    replicas: int
    days: float | str | None
    every: float | str
    seed: int | None
    engine: str
    track: bool
    lag: float | str
    maps: Times
    cells: Times


class RunOptions(Placement, RunSettings, total=False):
    extend: bool
    keep_cells: bool


def resources_of(options: Mapping[str, Any], known: Any, engine: object = None) -> Resources:
    """Check the names of `options` against a TypedDict, and pick out the resources."""
    for name in options:
        if name not in known.__annotations__:
            raise unknown_name("argument", name, known.__annotations__)
    given = {name: options[name] for name in Resources.__dataclass_fields__ if options.get(name) is not None}
    for name in ("overwrite", "extend", "keep_cells", "progress"):
        if not isinstance(options.get(name), bool | int | np.bool_ | None):
            raise InputError(f"{name}={shown(options[name])} is neither true nor false. Give True or False.")
    if options.get("client") is not None:
        if "scheduler" in given:
            raise InputError("Both scheduler and client say where to run. Give one.")
        given["scheduler"] = options["client"]
    if "scheduler" in given and "workers" in given:
        warn_needless("--workers", "a cluster uses all of its own")
    if "scheduler" not in given and "worker_timeout" in given:
        warn_needless("--worker-timeout", "there is no --scheduler")
    if str(given.get("device")).lower() == "gpu" and options.get("engine", engine) == "sequential":
        raise InputError(
            "The sequential engine runs only on a CPU. Drop --device gpu, or choose another engine."
        )
    # A cluster's workers hand in their results at each checkpoint, also without a folder.
    for name in ["overwrite", "keep_cells"] + ["checkpoint_every"] * ("scheduler" not in given):
        if options.get("out") is None and options.get(name) not in (None, False):
            warn_needless(name, "there is no folder `out`")
    return Resources(**{"progress": True, **given})


def checked_engine(engine: Any) -> str:
    if engine not in ("auto", *ENGINES):
        raise unknown_name("engine", engine, ("auto", *ENGINES))
    return str(engine)


def warn_of_caveats(plan: Plan) -> None:
    """If the first point fails, the reason is told later."""
    with suppress(CellcaError):
        for caveat in plan.caveats():
            warnings.warn(caveat, CellcaWarning, stacklevel=4)


def plan_of(
    scenario: Scenario | str, parameters: Parameters | Mapping[str, object] | None, options: RunSettings
) -> Plan:
    """Of a plain run. A seed that is not given is drawn."""
    chosen, model = checked_scenario(scenario), checked_model(options.get("model"))
    recording = {
        name: value
        for name, value in options.items()
        if name in Outputs.__dataclass_fields__ and value is not None
    }
    outputs = Outputs.checked(**{"days": chosen.default_days, **recording})  # type: ignore[arg-type]
    if outputs.lag != DEFAULT_LAG and not outputs.track:  # Every saved config has the default.
        warn_needless("lag", "cells are not tracked")
    return Plan(
        chosen,
        Point(chosen, checked_parameters(parameters), model).in_its_space().parameters,
        outputs,
        to_count(options.get("replicas", DEFAULT_REPLICAS), "replicas", most=MOST_RUNS),
        checked_seed(options.get("seed")),
        checked_engine(options.get("engine", "auto")),
        model=model,
    )


def _run(
    scenario: Scenario | str,
    parameters: Any,
    points: Callable[[Names, int], Design],
    independent: bool,
    dry_run: bool,
    options: RunOptions,
    point_numbers: Sequence[int] = (),
) -> Any:
    resources = resources_of(options, RunOptions)
    single = plan_of(scenario, parameters, options)

    @cache  # Claiming a folder asks for the plan several times, and each would read the table of points.
    def build(saved_seed: int | None) -> Plan:
        seed = saved_seed if saved_seed is not None and options.get("seed") is None else single.seed
        return replace(
            single,
            seed=seed,
            design=points(single.base.names, seed),
            independent=independent,
            point_numbers=tuple(to_count(one, "point_numbers", least=0) for one in np.ravel(point_numbers)),
        )

    plan, out, overwrite, extend = (
        build(None),
        options.get("out"),
        options.get("overwrite", False),
        options.get("extend", False),
    )
    if plan.runs > MOST_RUNS:
        raise InputError(
            f"That is {plan.runs:,} runs, and the limit is {MOST_RUNS:,}. Use fewer points or replicas."
        )
    for name in plan.model.observables.keys() & plan.design.values.keys():
        raise InputError(f"{name} is both an observable and a name that is varied. Rename the observable.")
    if plan.point_numbers and not len(set(plan.point_numbers)) == len(plan.point_numbers) == len(plan.design):
        raise InputError(
            "point_numbers does not give each point a number of its own. Delete it from the config."
        )
    if extend and (overwrite or out is None):
        raise InputError(
            "--extend needs the run's folder, and cannot go with --overwrite. Give --out and --extend alone."
        )
    warn_of_caveats(plan)
    with resources.pool() as pool:
        if out is not None and not dry_run:
            return run_into_folder(build, out, overwrite, extend, pool, resources, PAINTER)
        plan = with_engine(plan)
        cost = estimate_cost(plan, pool, resources.keep_cells)
        if dry_run:
            return cost
        if cost.series > host_memory():
            raise LimitError(
                f"The result needs {gigabytes(cost.series)}, more than the free memory. "
                "Give out=FOLDER to keep it on disk."
            )
        store = MemoryStore()
        execute(plan, store, pool, resources)
        return to_dataset(plan, store, device_name(plan, pool))


@overload
def simulate(
    scenario: Scenario | str,
    parameters: Parameters | None = None,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[RunOptions],
) -> xr.Dataset: ...
@overload
def simulate(
    scenario: Scenario | str,
    parameters: Parameters | None = None,
    *,
    dry_run: Literal[True],
    **options: Unpack[RunOptions],
) -> Estimate: ...
def simulate(
    scenario: Scenario | str,
    parameters: Parameters | None = None,
    *,
    dry_run: bool = False,
    **options: Unpack[RunOptions],
) -> xr.Dataset | Estimate:
    """Run an ensemble, and return it as a Dataset with units and provenance.

    What is simulated:
        model: Rules, types, variables, fields, events and so on, as a `Model`; by default the paper's.
        replicas: Independent runs (15). Replica i of a seed is the same in any ensemble.
        days: Duration; by default the scenario's.
        seed: By default one is drawn, shown, and kept in `result.attrs["seed"]`.
        engine: "auto", "squares", "cells" or "sequential".
        device: "cpu", "gpu" or "auto", which takes a GPU if that saves more than compiling for it costs.
            The two draw different random numbers. `result.attrs["device"]` says which was used.

    What is recorded:
        every: Days between the points of the time series (0.5).
        maps: Days at which to map every replica's density, or "all", "last" or "none".
            By default the first replica is mapped throughout.
        cells: Days at which to list every cell. By default the end, if cells are tracked.
        track: Record lineages and velocities.
        lag: Minutes over which velocities are taken (580).

    Where it runs, which never changes the numbers:
        out: A folder to write. The same call then carries on after an interruption.
        overwrite: Replace what is in `out`.
        extend: Carry the run in `out` on to more days, replicas or points. Only what is missing is computed.
        keep_cells: Keep each replica's last cells in `out`, from which more days go on (True).
        workers: Cores or accelerators to use (all).
        batch_size: Replicas that are advanced and saved together (by device and memory).
        scheduler, client: A Dask scheduler's address, or a `distributed.Client`.
        worker_timeout: Seconds to wait for a Dask worker before giving up, resumably (a day).
        checkpoint_every: Seconds between checkpoints of replicas that are under way (60).
        progress: Show a progress bar (True).
        watch: A function that is given a `Progress` whenever runs have finished.
        stop: A `threading.Event`. Once another thread sets it, the call ends with `Stopped`.
        dry_run: Run nothing, and return an estimate of the cost.
    """
    result: xr.Dataset | Estimate = _run(
        scenario, parameters, lambda names, seed: Design({}), False, dry_run, options
    )
    return result


def sweep(
    scenario: Scenario | str,
    vary: Any = None,
    parameters: Parameters | None = None,
    *,
    points: Any = None,
    sample: str | None = None,
    samples: int | None = None,
    independent: bool = False,
    point_numbers: Sequence[int] = (),
    where: object = None,
    sheet: str | None = None,
    decimal: str | None = None,
    dry_run: bool = False,
    **options: Unpack[RunOptions],
) -> Any:
    """Run an ensemble at many points, and return one Dataset. It takes all options of `simulate`.

    Args:
        vary: By parameter, scenario field, constant or TYPE.name, a list of values, "start:stop:count" or
            "start:stop:count:log". The points are the full grid, with a dimension per name.
        sample: "lhs" or "sobol". `vary` then gives intervals, (low, high) or (low, high, "log"),
            `samples` says how many points (64), and the result has one `point` dimension.
        points: Instead of `vary`, a table of points: a DataFrame, a file, or a dict of columns.
        where, sheet, decimal: How to read that table; see `inspect`.
        independent: Give each point random numbers of its own. By default points share them,
            which makes differences between points less noisy.
        point_numbers: By which independent points draw. The config of an extended sweep has them.

    A point that fails gets NaN and a reason in `result.failure`, with a warning.
    """
    if points is None and hasattr(vary, "columns"):
        vary, points = None, vary
    if (points is None) == (not vary) or not isinstance(vary, Mapping | None):
        raise InputError(
            "A sweep needs either names to vary or a table of points. "
            "Give --vary name=1,2,3 or --points FILE."
        )
    if (samples is not None and sample is None) or (sample is not None and points is not None):
        raise InputError("--samples goes with --sample lhs or sobol, and those go with --vary name=low:high.")
    if not isinstance(independent, bool):
        raise InputError(
            f"independent={independent!r} is neither true nor false. Give one of them, without quotes."
        )

    reading = {"where": where, "sheet": sheet, "decimal": decimal}
    if points is None and any(reading.values()):
        raise InputError(
            "--where, --sheet and --decimal are for a table of points. Give --points FILE, or drop them."
        )

    def points_of(names: Names, seed: int) -> Design:
        if points is not None:
            from cellca_jax.data.tables import read_points

            if isinstance(points, Mapping) and not any(reading.values()):
                return design.table(points, names)
            return design.table(read_points(points, names, **reading), names)
        if sample is not None:
            return design.sample(vary or {}, sample, 64 if samples is None else samples, seed, names)
        return design.grid(vary or {}, names)

    result = _run(scenario, parameters, points_of, independent, dry_run, options, point_numbers)
    if not dry_run:
        warn_if_partial(result)
    return result
