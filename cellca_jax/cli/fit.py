"""`cellca fit`."""

import runpy
import warnings
from collections.abc import Callable
from typing import Any

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.errors import CellcaWarning, InputError

_ANY_TABLE = ("where", "pool", "decimal", "sheet")
_UNITS = ("pixel_size", "frame_interval", "time_unit", "date_order", *_ANY_TABLE)
_common = shared.together(shared.model, shared.output)
_by_simulation = shared.together(
    click.option("--free", required=True, metavar="NAME,...", help="The parameters to fit."),
    click.option(
        "--range",
        "ranges",
        multiple=True,
        metavar="NAME=LOW:HIGH",
        help="A free parameter's range.  [default: see docs/inference.md]",
    ),
    click.option("--simulations", metavar="N", help="Runs to spend.  [default: 250 per free parameter]"),
    click.option(
        "--colonies",
        metavar="N",
        help="How many colonies each curve or profile is the mean of, if it has no n.  [default: 1]",
    ),
    click.option(
        "--noise",
        metavar="SD",
        help="SD of a measurement: relative for curves, in cells/mm² for profiles.  [default: fitted]",
    ),
    _common,
    shared.computing,
)


@click.group()
def fit() -> None:
    """Calibrate parameters to measurements.

    Each fit writes fit.json, a figure, and a parameters.toml that `cellca run` takes. To chain
    fits, pass one's parameters.toml to the next with --parameters.
    """


def _fit(
    function: Callable[..., Any],
    *data: Any,
    changes: tuple[str, ...],
    parameter_file: str | None,
    **flags: Any,
) -> None:
    flags["out"] = shared.destination(flags, function.__name__.replace("_", "-"))
    fixed = shared.pairs(changes, "--set")
    # Warnings go below the table, where they are seen.
    with warnings.catch_warnings(action="ignore", category=CellcaWarning):
        result = function(*data, fixed=fixed, parameters=parameter_file, **shared.given(flags))
    click.echo(result.report(with_warnings=False))
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(
        f"Saved in {result.folder}. To simulate with it: cellca run {result.folder / 'parameters.toml'}"
    )


def _rate_function(spec: str) -> Any:
    path, _, name = spec.rpartition(":")
    try:
        return runpy.run_path(path)[name]
    except Exception as error:  # It is the user's own code that runs here.
        raise InputError(f"Cannot load --rate {spec}: {error!r}. Write it as FILE.py:function.") from error


@fit.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--loss", metavar="likelihood|l2", help="[default: likelihood for counted cells, else l2]")
@click.option(
    "--free",
    metavar="NAME,...",
    help="What to fit, of gamma_max, a0, m and sigma.  [default: the first three, less those --set]",
)
@click.option("--starts", metavar="N", help="Starting points of the optimiser.  [default: 8]")
@click.option(
    "--rate", metavar="FILE.py:FUNCTION", help="Your own `γ(area, **values)`, written with jax.numpy."
)
@click.option(
    "--guess", multiple=True, metavar="NAME=VALUE", help="A positive first guess for each value of --rate."
)
@click.option(
    "--division-times", metavar="FILE", help="Measured division times against area, to draw under γ(A)."
)
@_common
@shared.reading("area_column", "time_column", "count_column", "area_unit", "times", "kind", *_UNITS)
def division(files: tuple[str, ...], rate: str | None, guess: tuple[str, ...], **flags: Any) -> None:
    """Fit γ(A) to cell sizes in a jammed monolayer.

    \b
    Examples:
      cellca fit division spots.csv --pixel-size 0.65 --frame-interval "2 h"
      cellca fit division a.csv b.csv c.csv --times 0,0.5,6 --set m=3
    """
    _fit(
        ca.fit_division,
        files,
        rate=rate and _rate_function(rate),
        guess=shared.pairs(guess, "--guess") or None,
        **flags,
    )


@fit.command()
@click.argument("file")
@_common
@shared.reading("daughter_columns", *_ANY_TABLE)
def asymmetry(file: str, **flags: Any) -> None:
    """Fit sigma to the sizes of daughters.

    \b
    Example:
      cellca fit asymmetry divisions.csv --set f_min=0.2
    """
    _fit(ca.fit_asymmetry, file, **flags)


_cycle_time = click.option(
    "--cycle-time",
    metavar="DAYS[±ERROR]",
    help="Mean cycle time of free cells, as in 0.75+-0.14 or '18+-3 h'.  [default: the paper's]",
)


@fit.command()
@_cycle_time
@click.option(
    "--transition-time",
    metavar="DAYS[±ERROR]",
    help="When exponential growth ends.  [default: the paper's 6±1]",
)
@click.option("--start-area", metavar="µM²", help="Colony area at time zero.  [default: 18000]")
@_common
def speed(**flags: Any) -> None:
    """Bracket v_max from the cycle time and the transition time.

    \b
    Example:
      cellca fit speed --cycle-time 0.75+-0.14 --transition-time 6+-1
    """
    _fit(ca.fit_speed, **flags)


@fit.command()
@_cycle_time
@_common
def growth(**flags: Any) -> None:
    """Fit alpha to the cycle time of free cells.

    \b
    Example:
      cellca fit growth --cycle-time 0.75+-0.14 --parameters fit-division/parameters.toml
    """
    _fit(ca.fit_growth, **flags)


@fit.command(cls=shared.TakesFiles)
@shared.curves
@_by_simulation
@shared.reading("time_column", "area_column", "density_column", "area_unit", "density_unit", *_UNITS)
def colony(ranges: tuple[str, ...], **flags: Any) -> None:
    """Fit the automaton to a colony's growth curves.

    \b
    Examples:
      cellca fit colony --area area.csv --density density.csv --free alpha,v_max
      cellca fit colony --area colony_*.csv --where Condition=control --free alpha

    Time zero is when the colony covers start_area (18,000 µm², or as --set).
    """
    _fit(ca.fit_colony, ranges=shared.pairs(ranges, "--range"), **flags)


@fit.command()
@click.option("--profiles", required=True, metavar="FILE", help="Density by time and radius.")
@click.option("--tissues", metavar="NAME,...", help="The tissues to fit.  [default: all]")
@_by_simulation
@shared.reading(
    "time_column", "radius_column", "density_column", "tissue_column", "radius_unit", "density_unit", *_UNITS
)
def disc(ranges: tuple[str, ...], **flags: Any) -> None:
    """Fit the automaton to the radial density of expanding discs.

    \b
    Example:
      cellca fit disc --profiles profiles.csv --free v_max,gamma_max --range v_max=50:1000

    Each tissue's first profile gives its radius and density at the start.
    """
    _fit(ca.fit_disc, ranges=shared.pairs(ranges, "--range"), **flags)
