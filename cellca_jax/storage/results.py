"""Opening and exporting results."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

from cellca_jax.analysis import results
from cellca_jax.calibration.fit import Fit
from cellca_jax.ensemble.assembling.assemble import to_dataset
from cellca_jax.errors import CellcaWarning, InputError, unknown_name
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.storage import csv_export, image_export
from cellca_jax.storage.checkpoints import Checkpoints
from cellca_jax.storage.fit_files import SUMMARY, load_fit
from cellca_jax.storage.inventory import EXPORT, MARKERS, Inventory
from cellca_jax.storage.netcdf import RESULT, open_result
from cellca_jax.storage.prediction_folder import TABLE

FORMATS = ("csv", "vtk", "tiff")
# Each with the variable that it needs.
_TABLES = {
    "lineage.csv": ("division_start", csv_export.lineage_parts),
    "cells.csv": ("table_start", csv_export.cell_parts),
    "density_along_x.csv": ("density_profile", csv_export.profile_parts),
    "closure.csv": ("wound_area", csv_export.closure_parts),
}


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
    elif (path / SUMMARY).is_file():
        raise InputError(f"{path} holds a fit, and no run. Open it with load_fit.")
    elif (path / TABLE).is_file():
        raise InputError(f"{path} holds a prediction, and no run. Open its {TABLE}, or use: cellca plot")
    else:
        raise InputError(f"There is no result in {path}. Give the --out folder of a command that has run.")
    warn_if_partial(result)
    return result


def load_finished(path: str | os.PathLike[str]) -> xr.Dataset | Fit:
    """The run or the fit in a folder."""
    given = user_path(path)
    return load_fit(given) if given.name == SUMMARY or (given / SUMMARY).is_file() else load(given)


def note_derived(kind: str, paths: list[Path], result: xr.Dataset | Fit | pd.DataFrame, folder: Path) -> None:
    """Files that were made of a result. They go with it, and so do those of their kind from another one."""
    if isinstance(result, xr.Dataset):
        source = f"{result.attrs.get('settings')} {result.attrs.get('runs_done')}"
        home = Path(result.encoding.get("source", folder / RESULT)).resolve().parent
    elif isinstance(result, Fit):
        source, home = repr(result.estimates), (result.folder or folder).resolve()
    else:
        source, home = result.to_csv(float_format="%.6g"), Path(result.attrs.get("folder", folder)).resolve()
    folder = folder.resolve()
    is_within = folder.is_relative_to(home) and not any((folder / name).exists() for name in MARKERS)
    Inventory(home if is_within else folder).add(
        kind, paths, hashlib.sha256(source.encode()).hexdigest()[:12]
    )


def _formats(result: xr.Dataset, asked: Iterable[str] | str | None) -> set[str]:
    """Programs for the first releases expect tables alone, and their results had neither fields nor depth."""
    if asked is None:
        has_images = "density_map" in result and bool(results.field_names(result) or "z" in result.dims)
        has_tables = any(needs in result for needs, _ in _TABLES.values())
        return {*["vtk", "tiff"] * has_images, *["csv"] * (has_tables or not has_images)}
    names = [str(name).strip().lower() for name in (asked.split(",") if isinstance(asked, str) else asked)]
    for name in (name for name in names or [""] if name not in FORMATS):
        raise unknown_name("format", name, FORMATS)
    return set(names)


def _write_table(parts: Iterable[pd.DataFrame], paths: Sequence[Path]) -> None:
    with atomic(paths[0]) as draft:
        csv_export.write_csv(draft, parts)


def _writers(
    result: xr.Dataset, formats: set[str]
) -> dict[tuple[str, ...], Callable[[Sequence[Path]], None]]:
    """By the files that each writes."""
    found: dict[tuple[str, ...], Callable[[Sequence[Path]], None]] = {}
    if "csv" in formats:
        tables = {name: parts for name, (needs, parts) in _TABLES.items() if needs in result}
        found |= {(name,): partial(_write_table, parts(result)) for name, parts in tables.items()}
        if not tables:
            raise InputError(
                "This result has neither lineages nor per-cell tables. Run it again with --track or --cells "
                "TIMES. For its maps, add --format vtk,tiff."
            )
    if formats - {"csv"} and "density_map" not in result:
        raise InputError("This result has no maps to write as images. Run it again with --maps all.")
    for stack in image_export.stacks(result) if formats - {"csv"} else ():
        if "vtk" in formats:
            found[*(f"vtk/{name}" for name in stack.vtk_names())] = partial(image_export.write_vtk, stack)
        if "tiff" in formats:
            found[f"{stack.name}.ome.tif",] = partial(image_export.write_tiff, stack)
    if not found:
        raise InputError("No mapped replica of this result has finished. Repeat its command, then export it.")
    return found


def _write_posterior(posterior: xr.Dataset, paths: Sequence[Path]) -> None:
    with atomic(paths[0]) as draft:
        posterior.to_netcdf(draft, group="posterior", engine="h5netcdf")


def export(
    result: xr.Dataset | Fit,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    format: Iterable[str] | str | None = None,
) -> list[Path]:
    """Write a result for other programs, in any of the formats "csv", "vtk" and "tiff".

    "csv" is those of lineage.csv, cells.csv, density_along_x.csv and closure.csv that the result allows. The
    others hold each mapped replica's maps: "vtk" for ParaView, and "tiff" as OME-TIFF for Fiji and napari. By
    default the tables are written, and with fields or three dimensions the maps too.

    Of a fit it writes posterior.nc, which ArviZ opens.
    """
    out, writers = user_path(out), dict[tuple[str, ...], Callable[[Sequence[Path]], None]]()
    if isinstance(result, xr.Dataset):
        writers = _writers(result, _formats(result, format))
    elif format is None:
        writers["posterior.nc",] = partial(_write_posterior, result.posterior())
    else:
        raise InputError("A fit is exported only as posterior.nc, for ArviZ. Drop --format.")
    paths = [out / name for names in writers for name in names]
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Add --overwrite to replace it, or choose another --out.")
    for names, write in writers.items():
        with writing_to(out):
            (out / names[0]).parent.mkdir(parents=True, exist_ok=True)
        write([out / name for name in names])
    note_derived(EXPORT, paths, result, out)
    return paths
