"""Running a plan into a folder, and the files that it leaves there."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from cellca_jax.analysis.results import computed_by
from cellca_jax.analysis.tables import replica_table, summary_table
from cellca_jax.ensemble.assembling.assemble import Assembly
from cellca_jax.ensemble.executing.runner import (
    Pool,
    Resources,
    device_name,
    execute,
    refused_points,
    with_engine,
)
from cellca_jax.ensemble.planning.extension import numbered_after
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.store import Store
from cellca_jax.errors import CellcaWarning, LimitError
from cellca_jax.files.atomic import drafted
from cellca_jax.storage import pattern_files
from cellca_jax.storage.checkpoints import Manifest, differences
from cellca_jax.storage.claiming import Claim, Destination, Mismatch, Request, claimed
from cellca_jax.storage.config import write_config
from cellca_jax.storage.csv_export import slabs, write_csv
from cellca_jax.storage.extending import carry_over, keep_copy
from cellca_jax.storage.figures import Painter
from cellca_jax.storage.inventory import KEPT, RUN, Inventory
from cellca_jax.storage.netcdf import RESULT, as_moved_to, open_netcdf, open_result, write_netcdf

# The result comes last, so a folder that has it has all.
RUN_FILES = ("config.toml", "replicas.csv", "summary.csv", "overview.png", RESULT)
_REPLAY = "To repeat this exactly: cellca run config.toml"
_NEAR_REPLAY = "An earlier version had a part in this. To draw another like it: cellca run config.toml"

# It makes the plan, given the seed to use if the user gave none.
Builder = Callable[[int | None], Plan]


def _following(saved: Manifest, build: Builder) -> tuple[Plan, bool]:
    """The plan, with what the user left open taken from the folder, and whether it only adds."""
    plan = build(saved.settings.get("seed"))
    if plan.engine == "auto":
        plan = replace(plan, engine=saved.settings.get("engine", "auto"))
    numbered = None if saved.is_of_a_fit else numbered_after(saved.plan(), plan)
    return numbered or plan, numbered is not None


def _keep_if_lost(path: Path, new: xr.Dataset) -> None:
    """A point that fails on its way to more days would take its earlier days with it."""
    if path.exists() and new.attrs["status"] != "complete":
        with open_netcdf(path) as old:
            days = float(old.time[-1])
        if days < new.time[-1]:
            kept = keep_copy(path, f"{days:g}d")
            warnings.warn(
                f"Some points failed. Their earlier days are kept in {kept}.", CellcaWarning, stacklevel=2
            )


def _write_beside(result: xr.Dataset, plan: Plan, paths: Mapping[str, Path], painter: Painter) -> None:
    """Those of the files that follow from the result, by name."""
    copies = pattern_files.file_names(plan.scenario)
    settings = {**plan.settings(), "computed_by": ", ".join(computed_by(result))}
    settings["scenario"] |= copies
    comment = _REPLAY if plan.replays(computed_by(result)) else _NEAR_REPLAY
    writers: dict[str, Callable[[Path], None]] = {
        **{
            name: partial(pattern_files.write_input, found=plan.scenario.inputs[field])
            for field, name in copies.items()
        },
        "config.toml": lambda path: write_config(path, settings, comment),
        "replicas.csv": lambda path: write_csv(path, map(replica_table, slabs(result))),
        "summary.csv": lambda path: write_csv(path, map(summary_table, slabs(result, ("replica", "time")))),
        "overview.png": partial(painter.overview, result),
    }
    for name in filter(paths.__contains__, writers):
        writers[name](paths[name])


def _files_of(plan: Plan) -> tuple[str, ...]:
    return *pattern_files.file_names(plan.scenario).values(), *RUN_FILES


def _write_outputs(claim: Claim, plan: Plan, store: Store, device: str, painter: Painter) -> xr.Dataset:
    """It returns the result, which is written and read while the figure is being drawn."""
    names = _files_of(plan)
    with drafted(paths := [claim.folder / name for name in names]) as drafts:
        write_netcdf(drafts[-1], Assembly(plan, store, device), painter.expect)
        with open_result(drafts[-1], is_fresh=True) as result:
            _write_beside(result, plan, dict(zip(names, drafts, strict=True)), painter)
            if claim.saved is not None:
                _keep_if_lost(claim.folder / RESULT, result)
        (inventory := Inventory(claim.folder)).make_way(names, spare=[KEPT] * (claim.saved is not None))
    inventory.add(RUN, paths)
    return as_moved_to(result, claim.folder / RESULT)


def _write_missing(folder: Path, plan: Plan, painter: Painter) -> None:
    """Of a finished run."""
    if missing := [name for name in _files_of(plan) if not (folder / name).exists()]:
        with open_netcdf(folder / RESULT) as result, drafted([folder / name for name in missing]) as drafts:
            _write_beside(result, plan, dict(zip(missing, drafts, strict=True)), painter)
        if (inventory := Inventory(folder)).lists(RUN):
            inventory.add(RUN, [folder / name for name in missing])


def _run(claim: Claim, plan: Plan, pool: Pool, resources: Resources, painter: Painter) -> xr.Dataset:
    checkpoints, saved = claim.checkpoints, claim.saved
    pool.settle(plan, began_on=saved.device if saved else "")
    refused_points(plan, pool)
    manifest = Manifest(
        plan.settings(), device_name(plan, pool), False, plan.point_numbers, plan.inputs() or None
    )
    if saved is None:
        claim.begin(manifest)
        store = checkpoints.store(plan)
    else:
        if saved.device != manifest.device:
            message = (
                f"This run began on {saved.device} and goes on with {manifest.device}. No replay is exact."
            )
            warnings.warn(message, CellcaWarning, stacklevel=2)
        if checkpoints.manifest() is None:  # Nothing says which points the batches are of.
            checkpoints.drop_batches()
        checkpoints.prepare()
        store = checkpoints.store(plan)
        # Before the new settings are noted, so that a kill in between loses nothing.
        if (claim.folder / RESULT).exists() and differences(saved.settings, manifest.settings):
            carry_over(claim.folder / RESULT, plan, store)
        claim.begin(manifest)
    painter.prepare()
    try:
        execute(plan, store, pool, resources, resumable=True, keep_tissue=resources.keep_cells)
    except LimitError:
        # With nothing to resume, the folder is left free for the corrected command.
        if not checkpoints.has_batches():
            checkpoints.discard()
        raise
    result = _write_outputs(claim, plan, store, manifest.device, painter)
    if result.attrs["status"] == "complete":
        checkpoints.note(manifest._replace(finished=True))
        if not resources.keep_cells:
            checkpoints.drop_batches()
    return result


def run_into_folder(
    build: Builder,
    out: Destination,
    overwrite: bool,
    extend: bool,
    pool: Pool,
    resources: Resources,
    painter: Painter,
) -> xr.Dataset:
    def compare(saved: Manifest) -> Mismatch:
        plan, only_adds = _following(saved, build)
        return Mismatch(differences(saved.settings, plan.settings()), only_adds)

    fresh = build(None)
    with claimed(
        Request(out, overwrite, _files_of(fresh), compare, extend, extend or fresh.is_sweep)
    ) as claim:
        plan = with_engine(_following(claim.saved, build)[0] if claim.saved else fresh)
        try:
            if not claim.is_finished:
                return _run(claim, plan, pool, resources, painter)
            _write_missing(claim.folder, plan, painter)
            return open_result(claim.folder / RESULT)
        except KeyboardInterrupt:
            if not claim.is_finished:
                claim.checkpoints.reopen()
            raise
