"""`cellca plot`, `cellca export` and `cellca inspect`."""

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
@click.option("--movie/--no-movie", default=True, show_default=True, help="Write movie.gif.")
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
    movie: bool,
    colour: str | None,
    out: str | None,
    **reading: Any,
) -> None:
    """Draw the figures and the movie of a result, with any measured curves on top.

    \b
    Example:
      cellca plot my-colony --area my-areas.csv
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
        ca.load(result),
        out or _folder(result) / "figures",
        measured=curves,
        replica=replica,
        format=format,
        movie=movie,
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

    The tables are its lineages, cells, densities along x and closure times.

    \b
    Examples:
      cellca run box --track --out my-box && cellca export my-box
      cellca run necrosis --out my-spheroid && cellca export my-spheroid --format vtk
    """
    paths = ca.export(ca.load(result), out or _folder(result), overwrite, format=format)
    click.echo("\n".join(str(path) for path in paths if path.suffix != ".vti"))


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--csv", metavar="OUT", help="Write the table as it was understood, in µm and days.")
@shared.reading()
def inspect(files: tuple[str, ...], csv: str | None, **reading: object) -> None:
    """Show what a data file is read as.

    Figures are in µm², days and cells/mm² wherever the file's units are known.

    \b
    Examples:
      cellca inspect Results.csv --pixel-size 0.65 --frame-interval 10
      cellca inspect plate.xlsx --where Condition=control --csv control.csv

    With --csv or --times, several files are read as one set of data, as a fit reads them.
    """
    is_one_set = csv is not None or reading["times"] is not None
    sets = [files] if is_one_set else [(file,) for file in files]
    click.echo("\n\n".join(repr(ca.inspect(some, csv, **reading)) for some in sets))
    if csv is not None:
        click.echo(f"Saved in {csv}.")
