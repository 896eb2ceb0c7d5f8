"""Opening and exporting results."""

import hashlib
import os
import warnings
from pathlib import Path

import xarray as xr

from cellca_jax.ensemble.assembling.assemble import to_dataset
from cellca_jax.errors import CellcaWarning, InputError
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.storage import csv_export
from cellca_jax.storage.checkpoints import Checkpoints
from cellca_jax.storage.inventory import EXPORT, MARKERS, Inventory
from cellca_jax.storage.netcdf import RESULT, open_result


def warn_if_partial(result: xr.Dataset) -> None:
    if result.attrs["status"] == "partial":
        failed = "failure" in result and bool((result.failure != "").any())
        advice = (
            "result.failure holds the reasons of failed points."
            if failed
            else "Repeat its command to finish it."
        )
        message = (
            f"This result is partial: {result.attrs['runs_done']} of {result.attrs['runs']} runs are done. "
            f"{advice}"
        )
        warnings.warn(message, CellcaWarning, stacklevel=3)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a run's folder or its result.nc.

    An unfinished run opens too, with a warning, `status="partial"` and NaN for what is missing.
    """
    path = user_path(path)
    checkpoints = Checkpoints(path)
    manifest = checkpoints.manifest()
    if path.is_file():
        result = open_result(path)
    elif (path / RESULT).is_file():
        result = open_result(path / RESULT)
        if manifest and not manifest.finished and result.attrs["status"] == "complete":
            warnings.warn(
                f"{path} also holds a newer, unfinished run. This is the earlier result.",
                CellcaWarning,
                stacklevel=2,
            )
    elif manifest and not manifest.is_of_a_fit:
        plan = manifest.plan()
        result = to_dataset(plan, checkpoints.store(plan), manifest.device)
    elif manifest:
        raise InputError(f"{path} holds an unfinished fit. Repeat its command to finish it.")
    else:
        raise InputError(f"There is no result in {path}. Give the folder that a run or a sweep wrote.")
    warn_if_partial(result)
    return result


def note_derived(kind: str, paths: list[Path], result: xr.Dataset) -> None:
    """Files that were made of a result. They go with it, and so do those of their kind from another one."""
    source = f"{result.attrs.get('settings')} {result.attrs.get('runs_done')}"
    folder, home = paths[0].parent.resolve(), Path(result.encoding.get("source", paths[0])).resolve().parent
    is_within = folder.is_relative_to(home) and not any((folder / name).exists() for name in MARKERS)
    Inventory(home if is_within else folder).add(
        kind, paths, hashlib.sha256(source.encode()).hexdigest()[:12]
    )


def export(result: xr.Dataset, out: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
    """Write those of lineage.csv, cells.csv, density_along_x.csv and closure.csv that the result allows."""
    tables = {
        "lineage.csv": ("division_start", csv_export.lineage_parts),
        "cells.csv": ("table_start", csv_export.cell_parts),
        "density_along_x.csv": ("density_profile", csv_export.profile_parts),
        "closure.csv": ("wound_area", csv_export.closure_parts),
    }
    out = user_path(out)
    files = {out / name: parts for name, (needs, parts) in tables.items() if needs in result}
    if not files:
        raise InputError(
            "This result has neither lineages nor per-cell tables. "
            "Run it again with --track or --cells TIMES."
        )
    for path in files:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Add --overwrite to replace it, or choose another --out.")
    with writing_to(out):
        out.mkdir(parents=True, exist_ok=True)
    for path, parts in files.items():
        with atomic(path) as draft:
            csv_export.write_csv(draft, parts(result))
    note_derived(EXPORT, list(files), result)
    return list(files)
