"""`cellca plot`, `cellca export` and `cellca inspect`."""

from itertools import count
from pathlib import Path
from typing import Any

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.data.reading_options import flag
from cellca_jax.errors import InputError


def _folder(result: str) -> Path:
    return Path(result).parent if Path(result).is_file() else Path(result)


@click.command(cls=shared.TakesFiles)
@click.argument("result", metavar="DIR")
@shared.curves
@click.option(
    "--measured",
    multiple=True,
    metavar="NAME=FILE",
    help="The same for any other observable, such as cell_count or wound_width.",
)
@click.option("--replica", type=int, help="The replica to map.  [default: 0]")
@click.option(
    "--format", default="png", show_default=True, metavar="png|pdf|svg", help="File type of the figures."
)
@click.option(
    "--dpi", metavar="N", help="Dots per inch.  [default: 120, and 300 for pictures within PDF and SVG]"
)
@click.option("--movie/--no-movie", default=True, show_default=True, help="Write a movie of the maps.")
@click.option("--movie-format", metavar="gif|mp4", help="File type of the movie.  [default: gif]")
@click.option(
    "--colour",
    metavar="NAME",
    help="Of the movie: density, type, a variable or a field.  [default: type, or density]",
)
@click.option("--out", metavar="DIR", help="Folder for the figures.  [default: DIR/figures]")
@shared.reading(
    "time_column",
    "area_column",
    "density_column",
    "value_column",
    "time_unit",
    "area_unit",
    "density_unit",
    "value_unit",
    "pixel_size",
    "frame_interval",
    "where",
    "pool",
    "repeats",
    "date_order",
    "decimal",
    "sheet",
)
def plot(
    result: str,
    area: list[str] | None,
    density: list[str] | None,
    measured: tuple[str, ...],
    replica: int | None,
    format: str,
    dpi: str | None,
    movie: bool,
    movie_format: str | None,
    colour: str | None,
    out: str | None,
    **reading: Any,
) -> None:
    """Draw the figures of a run, a sweep, a fit or a prediction. A run gets a movie, and any measured curves.

    \b
    Examples:
      cellca plot my-colony --area my-areas.csv --movie-format mp4
      cellca plot my-fit --format pdf
    """
    from cellca_jax.data.tables import read_curves

    files = shared.given({"colony_area": area, "density": density})
    others = shared.pairs(measured, "--measured")
    for name in files.keys() & others.keys():
        raise InputError(f"{name} is given twice. Drop it from --measured.")
    if not (files := files | others):
        for name in shared.given(reading):
            raise InputError(
                f"{flag(name)} is for a table. Give --area, --density or --measured, or drop it."
            )
    curves = read_curves(files, **reading)
    for curve in curves.values():
        click.echo("\n  ".join(curve.notes))
    paths = ca.save_figures(
        result,
        out or _folder(result) / "figures",
        measured=curves,
        replica=replica,
        format=format,
        dpi=dpi,
        movie=movie,
        movie_format=movie_format,
        colour=colour,
    )
    click.echo("\n".join(map(str, paths)))


@click.command()
@click.argument("result", metavar="DIR")
@click.option(
    "--format",
    metavar="csv,vtk,tiff",
    help="Any of these.  [default: csv, and with fields or three dimensions all]",
)
@click.option("--out", metavar="DIR", help="Folder for the files.  [default: DIR]")
@click.option("--overwrite", is_flag=True, help="Replace files that are there.")
def export(result: str, format: str | None, out: str | None, overwrite: bool) -> None:
    """Write a result's tables as CSV, and its maps as VTK for ParaView and OME-TIFF for Fiji and napari.

    The tables are its lineages, cells, densities along x and closure times. Of a fit it writes its
    posterior, for ArviZ.

    \b
    Examples:
      cellca run box --track --out my-box && cellca export my-box
      cellca run necrosis --out my-spheroid && cellca export my-spheroid --format vtk
    """
    from cellca_jax.storage.results import load_finished

    paths = ca.export(load_finished(result), out or _folder(result), overwrite, format=format)
    click.echo("\n".join(str(path) for path in paths if path.suffix != ".vti"))


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--csv", metavar="OUT", help="Write the table as it was understood, in µm and days.")
@click.option(
    "--figure",
    metavar="OUT",
    help="Draw the curves, as PNG, PDF or SVG.  [default for a plate: results/wells.png]",
)
@shared.reading()
def inspect(files: tuple[str, ...], csv: str | None, figure: str | None, **reading: object) -> None:
    """Show what a data file, or a plate's folder, is read as.

    Figures are in µm², days and cells/mm² wherever the file's units are known.

    \b
    Examples:
      cellca inspect Results.csv --pixel-size 0.65 --frame-interval 10
      cellca inspect plate.xlsx --where Condition=control --csv control.csv
      cellca inspect plate --layout layout.csv --pixel-size 1.6 --until 12h

    With --csv, --figure, --layout or --times, several files are read as one set of data, as a fit reads them.
    """
    from cellca_jax.api.inspecting import draw_inspection

    is_one_set = any(one is not None for one in (csv, figure, reading["times"], reading["layout"]))
    sets = [files] if is_one_set else [(file,) for file in files]
    found = [ca.inspect(some, csv, figure=figure, **reading) for some in sets]
    click.echo("\n\n".join(map(repr, found)))
    for path in filter(None, (csv, figure)):
        click.echo(f"Saved in {path}.")
    for plate in (one for one in found if one.is_of_a_plate and figure is None):
        names = (Path("results", f"wells{f'-{number}' * (number > 1)}.png") for number in count(1))
        free = next(name for name in names if not name.exists())
        try:
            draw_inspection(plate, free)
        except InputError as error:  # To find an unknown unit is what it is for.
            click.echo(f"The wells are not drawn: {str(error).removesuffix(' Drop --figure.')}")
        else:
            click.echo(f"The wells are drawn in {free}.")
