"""Running a plan into a folder: starting, resuming, extending or refusing."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from cellca_jax.analysis.results import computed_by, settings
from cellca_jax.analysis.tables import replica_table, summary_table
from cellca_jax.api.results import open_result
from cellca_jax.ensemble.executing.runner import (
    Pool,
    Resources,
    device_name,
    execute,
    refused_points,
    with_engine,
)
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.store import FolderStore
from cellca_jax.errors import InputError, LimitError
from cellca_jax.storage.atomic import atomic, remove_drafts
from cellca_jax.storage.config import write_config
from cellca_jax.storage.csv_export import slabs, write_csv
from cellca_jax.storage.destination import Destination, FirstFree, claimed
from cellca_jax.storage.extending import keep_earlier_result
from cellca_jax.storage.folder import (
    CONFIG,
    RESULT,
    RUN_FILES,
    Checkpoints,
    FolderTaken,
    Manifest,
    differences,
)
from cellca_jax.storage.netcdf import open_netcdf, write_netcdf
from cellca_jax.version import draws_as_today

_REPLAY = "To repeat this exactly: cellca run config.toml"
_NEAR_REPLAY = "An earlier version had a part in this. To draw another like it: cellca run config.toml"
_REMEDY = "Choose another --out, or add --overwrite to replace it."


class Request(NamedTuple):
    """`build` makes the plan, given the seed to use if the user gave none."""

    build: Callable[[int | None], Plan]
    out: Destination
    overwrite: bool
    extend: bool


class _Claim(NamedTuple):
    plan: Plan
    goes_on: bool = False
    is_finished: bool = False


def _saved(folder: Path, request: Request) -> Manifest | None:
    manifest = Checkpoints(folder).manifest()
    if manifest is None and request.extend and (folder / RESULT).exists():
        with open_netcdf(folder / RESULT) as result:
            return Manifest(settings(result), result.attrs["device"], finished=True)
    return manifest


def _claim(folder: Path, request: Request) -> _Claim:
    saved = _saved(folder, request)
    if saved is None:
        if request.extend:
            raise InputError(
                f"There is no run in {folder} to extend. Give its folder with --out, or drop --extend."
            )
        if not request.overwrite and any((folder / name).exists() for name in RUN_FILES):
            raise FolderTaken(f"{folder} already holds a result or a config. {_REMEDY}")
        return _Claim(request.build(None))

    plan = request.build(saved.settings.get("seed"))
    if plan.engine == "auto":
        plan = replace(plan, engine=saved.settings.get("engine", "auto"))
    changed = differences(saved.settings, plan.settings())
    finished = saved.finished and (folder / RESULT).exists()
    if not changed and not finished:
        return _Claim(plan, goes_on=True)
    if request.overwrite:
        return _Claim(request.build(None))
    if not changed and (plan.is_sweep or request.extend) and not isinstance(request.out, FirstFree):
        return _Claim(plan, is_finished=True)
    if not changed:
        raise FolderTaken(f"{folder} already holds this result. {_REMEDY}")
    longer = all(
        (name in ("days", "replicas") and plan.settings()[name] > saved.settings.get(name, 0))
        or (name in ("maps", "cells") and request.extend and "days" in changed)
        for name in changed
    )
    if longer and request.extend:
        return _Claim(plan, goes_on=True)
    remedy = "Add --extend to carry it on, or --overwrite to replace it." if longer else _REMEDY
    raise FolderTaken(
        f"{folder} holds a run with other settings: {'; '.join(list(changed.values())[:4])}. {remedy}"
    )


def _write_outputs(folder: Path, plan: Plan, store: FolderStore, device: str) -> bool:
    """Draft every file before any gets its name, so that a failure keeps an earlier result whole."""
    from cellca_jax.plots.overview import overview
    from cellca_jax.plots.style import save

    with ExitStack() as stack:
        drafts = {name: stack.enter_context(atomic(folder / name)) for name in reversed(RUN_FILES)}
        write_netcdf(drafts[RESULT], plan, store, device)
        with open_netcdf(drafts[RESULT]) as result:
            is_exact = all(draws_as_today(version, plan.engine) for version in computed_by(result))
            config = {**plan.settings(), "computed_by": result.attrs["computed_by"]}
            write_config(drafts[CONFIG], config, _REPLAY if is_exact else _NEAR_REPLAY)
            write_csv(drafts["replicas.csv"], map(replica_table, slabs(result)))
            write_csv(drafts["summary.csv"], map(summary_table, slabs(result, ("replica", "time"))))
            save(overview(result), drafts["overview.png"])
            return bool(result.attrs["status"] == "complete")


def run_into_folder(request: Request, pool: Pool, resources: Resources) -> xr.Dataset:
    with claimed(request.out, lambda folder: _claim(folder, request)) as (folder, claim):
        if not claim.is_finished:
            plan, checkpoints = with_engine(claim.plan), Checkpoints(folder)
            refused_points(plan, pool)
            manifest = Manifest(plan.settings(), device_name(plan, pool), finished=False)
            if not claim.goes_on:
                checkpoints.discard()
            checkpoints.note(manifest)
            remove_drafts(checkpoints.path)
            store = FolderStore(checkpoints.path)
            if request.extend and (folder / RESULT).exists():
                keep_earlier_result(folder / RESULT, plan, store)
            # Matplotlib loads while the device works.
            threading.Thread(target=import_module, args=["cellca_jax.plots.overview"]).start()
            try:
                execute(plan, store, pool, resources, resumable=True)
            except LimitError:
                # With nothing to resume, the folder is left free for the corrected command.
                if not any(checkpoints.path.glob("batch-*")):
                    checkpoints.discard()
                raise
            if _write_outputs(folder, plan, store, manifest.device):
                checkpoints.note(manifest._replace(finished=True))
                if plan.is_sweep:
                    checkpoints.drop_batches()
        result = open_result(folder / RESULT)
        result.encoding["source"] = str(folder / RESULT)
        return result
