"""Running a plan into a folder, and the files that it leaves there."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import xarray as xr

from cellca_jax.analysis.results import computed_by
from cellca_jax.analysis.tables import replica_table, summary_table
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
from cellca_jax.storage.netcdf import RESULT, open_netcdf, open_result, write_netcdf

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


def _write_outputs(claim: Claim, plan: Plan, store: Store, device: str, painter: Painter) -> bool:
    copies = pattern_files.file_names(plan.scenario)
    with drafted([claim.folder / name for name in (*copies.values(), *RUN_FILES)]) as drafts:
        *inputs, config, replicas, summary, figure, netcdf = drafts
        for path, found in zip(inputs, plan.scenario.inputs.values(), strict=True):
            pattern_files.write_input(path, found)
        write_netcdf(netcdf, plan, store, device)
        with open_netcdf(netcdf) as result:
            is_exact = plan.replays(computed_by(result))
            settings = {**plan.settings(), "computed_by": result.attrs["computed_by"]}
            settings["scenario"] |= copies
            write_config(config, settings, _REPLAY if is_exact else _NEAR_REPLAY)
            write_csv(replicas, map(replica_table, slabs(result)))
            write_csv(summary, map(summary_table, slabs(result, ("replica", "time"))))
            painter.overview(result, figure)
            if claim.saved is not None:
                _keep_if_lost(claim.folder / RESULT, result)
            return bool(result.attrs["status"] == "complete")


def _run(claim: Claim, plan: Plan, pool: Pool, resources: Resources, painter: Painter) -> None:
    checkpoints, saved = claim.checkpoints, claim.saved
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
    if _write_outputs(claim, plan, store, manifest.device, painter):
        checkpoints.note(manifest._replace(finished=True))
        if not resources.keep_cells:
            checkpoints.drop_batches()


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
    files = (*RUN_FILES, *pattern_files.file_names(fresh.scenario).values())
    with claimed(Request(out, overwrite, files, compare, extend, extend or fresh.is_sweep)) as claim:
        if not claim.is_finished:
            _run(
                claim,
                with_engine(_following(claim.saved, build)[0] if claim.saved else fresh),
                pool,
                resources,
                painter,
            )
        return open_result(claim.folder / RESULT)
