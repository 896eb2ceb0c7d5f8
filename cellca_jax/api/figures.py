"""Every figure that a run, a fit or a prediction allows, as files."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cellca_jax import plots
from cellca_jax.analysis import results
from cellca_jax.calibration.fit import Fit
from cellca_jax.data.measurements import Curve
from cellca_jax.data.tables import read_curve
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.data.units import to_count
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.files.atomic import atomic, writing_to
from cellca_jax.files.paths import user_path
from cellca_jax.plots import movie as movies
from cellca_jax.plots import style
from cellca_jax.plots.layers import layer_of
from cellca_jax.plots.run_catalogue import figures_of_run
from cellca_jax.storage import prediction_folder
from cellca_jax.storage.fit_files import SUMMARY
from cellca_jax.storage.inventory import FIGURES
from cellca_jax.storage.netcdf import RESULT
from cellca_jax.storage.results import load_finished, note_derived

Drawn: TypeAlias = xr.Dataset | Fit | pd.DataFrame
_DPI = (30, 1200)


def _opened(path: Path) -> list[Drawn]:
    """A prediction may stand beside its fit."""
    folder = path.parent if path.name == prediction_folder.TABLE else path
    if not (folder / prediction_folder.TABLE).is_file():
        return [load_finished(path)]
    others = [load_finished(path)] if (path / SUMMARY).is_file() or (path / RESULT).is_file() else []
    return [*others, prediction_folder.load_prediction(folder)]


def _checked_curves(
    result: xr.Dataset, measured: Mapping[str, Sources | Curve], replica: int | None
) -> dict[str, Curve]:
    if not result.attrs["runs_done"]:
        raise InputError("No run of this result has finished yet. Repeat its command, then plot it.")
    for name in measured:
        results.observable(result, name)
        results.require_one_point(result)
        results.require_comparable(result, name)
    if replica is not None:
        results.require_one_point(result)
        results.of_replica(results.density_maps(result), replica, "map_replica")
    return {name: read_curve(source, name) for name, source in measured.items()}


def _of_calibration(found: Drawn) -> Iterable[tuple[str, Figure]]:
    if isinstance(found, pd.DataFrame) and "tissue" in found:
        return [("prediction", plots.prediction_overview(found))]
    if not isinstance(found, Fit):
        raise InputError("That is no run, fit or prediction. Give one of them, or its folder.")
    if not (figures := plots.figures_of_fit(found)):
        raise InputError("The version that saved this fit did not keep what its figure shows. Fit it again.")
    return ((name, draw()) for name, draw in figures.items())


def save_figures(
    result: Drawn | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    measured: Mapping[str, Sources | Curve] | None = None,
    replica: int | None = None,
    format: str = "png",
    movie: bool = True,
    colour: str | None = None,
    movie_format: str | None = None,
    dpi: int | str | None = None,
) -> list[Path]:
    """Write every figure of a run, a sweep, a fit or a prediction into `out`, and return their paths.

    Args:
        result: Any of these, or its folder.
        format, dpi: "png", "pdf" or "svg". The last two keep text as text, and `dpi` is for their maps.
        measured: For a run, points to draw on top, by the name of their observable.
        colour: That of a run's movie: "density", "type" or the name of a variable or a field.
        movie_format: "gif" or "mp4".
    """
    if format not in style.FORMATS:
        raise unknown_name("format", format, style.FORMATS)
    if (movie_format or "gif") not in movies.FORMATS:
        raise unknown_name("movie format", str(movie_format), movies.FORMATS)
    dots = None if dpi is None else to_count(dpi, "dpi", *_DPI)
    first, *others = _opened(user_path(result)) if isinstance(result, str | os.PathLike) else [result]
    figures: list[Iterable[tuple[str, Figure]]] = [*map(_of_calibration, others)]
    if isinstance(first, xr.Dataset):
        figures.insert(0, figures_of_run(first, _checked_curves(first, measured or {}, replica), replica))
        has_movie = movie and "density_map" in first and first.map_time.size > 1
        if colour is not None:
            layer_of(first, colour, replica)
        has_movie = has_movie and not results.varied_names(first)
    elif measured or replica is not None:
        raise InputError(
            "--replica and measured curves are for a run. A fit or a prediction has its own. Drop them."
        )
    else:
        figures.insert(0, _of_calibration(first))
        has_movie = False
    if (colour or movie_format) and not has_movie:
        flag = "--colour" if colour else "--movie-format"
        raise InputError(f"{flag} is for the movie, which needs maps at two times or more. Drop it.")
    folder, paths = user_path(out), []
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, figure in (one for some in figures for one in some):
        paths.append(folder / f"{name}.{format}")
        with atomic(paths[-1]) as draft:
            style.save(figure, draft, dots)
    if has_movie and isinstance(first, xr.Dataset):
        paths.append(folder / f"movie.{movie_format or 'gif'}")
        plots.save_movie(first, paths[-1], replica=replica, colour=colour)
    note_derived(FIGURES, paths, first, folder)
    return paths
