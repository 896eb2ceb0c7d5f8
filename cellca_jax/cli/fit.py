"""`cellca fit`."""

import runpy
import warnings
from collections.abc import Callable
from typing import Any

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.errors import FitWarning, InputError

_common = shared.together(shared.model, shared.output)
_by_simulation = shared.together(
    click.option("--free", metavar="NAME,...", help="What to fit: parameters, constants and TYPE.name."),
    shared.config,
    shared.repeatable(
        "--hold-out",
        metavar="COLUMN=VALUES",
        help="Keep these tissues out of the fit, and report their error.",
    ),
    click.option(
        "--range",
        "ranges",
        multiple=True,
        metavar="NAME=LOW:HIGH",
        help="A free value's range.  [default: see docs/inference.md]",
    ),
    click.option(
        "--method",
        metavar="gradient|search",
        help="How to find the values.  [default: gradient for six or more, unless one is a whole number]",
    ),
    click.option(
        "--simulations",
        metavar="N",
        help="The most runs to spend, all told.  [default: by the free values and tissues; it says how many]",
    ),
    click.option(
        "--colonies",
        metavar="N",
        help="How many colonies each curve or profile is the mean of, if it has no n.  [default: 1]",
    ),
    click.option(
        "--noise",
        metavar="SD",
        help="SD of a measurement: a share where the noise is relative, and else in its unit.  [default: "
        "fitted]",
    ),
    shared.repeatable("--per-group", metavar="NAME", help="Fit this value for each condition on its own."),
    click.option(
        "--group-by",
        metavar="COLUMN,...",
        help="What names the conditions.  [default: all but wells and replicates]",
    ),
    click.option(
        "--control", metavar="GROUP", help="What the others are compared with.  [default: by its label]"
    ),
    _common,
    shared.computing,
)
_of_tissues = shared.together(
    click.option("--tissues", metavar="NAME,...", help="The tissues to fit.  [default: all]"), _by_simulation
)


@click.group()
def fit() -> None:
    """Calibrate parameters to measurements.

    Each fit writes fit.json, a figure, and a parameters.toml that `cellca run` takes. To chain
    fits, pass one's parameters.toml to the next with --parameters.
    """


def _fit(function: Callable[..., Any], *data: Any, **flags: Any) -> None:
    flags["out"] = shared.destination(flags, function.__name__.replace("_", "-"))
    if flags.get("per_group"):
        flags["per_group"] = ",".join(flags["per_group"])
    # Warnings go below the table, where they are seen.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        result = function(*data, **shared.start_of_fit(flags))
    click.echo(result.report(with_warnings=False))
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if device := result.details.get("device"):
        click.echo(f"It was simulated on {device}.")
    if result.groups:
        click.echo(
            f"The effects are in {result.folder / 'effects.csv'}; see {result.folder / 'effects.png'}."
        )
    click.echo(
        f"Saved in {result.folder}. To simulate with it: cellca run {result.folder / 'parameters.toml'}"
    )


def _function(spec: str, flag: str) -> Any:
    path, _, name = spec.rpartition(":")
    try:
        return runpy.run_path(path)[name]
    except Exception as error:  # It is the user's own code that runs here.
        raise InputError(f"Cannot load {flag} {spec}: {error!r}. Write it as FILE.py:function.") from error


@fit.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--loss",
    metavar="likelihood|l2|FILE.py:FUNCTION",
    help="Or your own `loss(model, measured)`.  [default: likelihood for counted cells, else l2]",
)
@click.option(
    "--free",
    metavar="NAME,...",
    help="Values of the rules, their top rates, sigma and stages.  [default: all but the last two]",
)
@shared.config
@click.option("--starts", metavar="N", help="Starting points of the optimiser.  [default: 8]")
@click.option(
    "--rate", metavar="FILE.py:FUNCTION", help="Your own `γ(area, **values)`, written with jax.numpy."
)
@click.option(
    "--guess",
    multiple=True,
    metavar="NAME=VALUE",
    help="A first guess for each value of --rate: a positive number, or an array as in 0.1,0.5,1.",
)
@click.option(
    "--division-times", metavar="FILE", help="Measured division times against area, to draw under γ(A)."
)
@_common
@shared.reading("area_column", "time_column", "count_column", "area_unit", "times", "kind", *shared.UNITS)
def division(
    files: tuple[str, ...], rate: str | None, loss: str | None, guess: tuple[str, ...], **flags: Any
) -> None:
    """Fit division, and growth, to cell sizes over time.

    \b
    Examples:
      cellca fit division spots.csv --pixel-size 0.65 --frame-interval "2 h"
      cellca fit division a.csv b.csv c.csv --times 0,0.5,6 --set m=3
      cellca fit division areas.csv --rule 'division=1/(1 + (half/area)**4)' --constant half=100
      cellca fit division areas.csv --rule 'growth=1 - area/a_max' --set stages=4

    Cells grow only with a growth rule, or if alpha is free.
    """
    _fit(
        ca.fit_division,
        files,
        rate=rate and _function(rate, "--rate"),
        loss=_function(loss, "--loss") if loss and (":" in loss or loss.endswith(".py")) else loss,
        guess=shared.pairs(guess, "--guess") or None,
        **flags,
    )


@fit.command()
@click.argument("file")
@_common
@shared.reading("daughter_columns", *shared.ANY_TABLE)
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
@click.option(
    "--data",
    "--profiles",
    "data",
    required=True,
    multiple=True,
    metavar="FILE...",
    help="Observables over time.",
)
@shared.matching
@click.option(
    "--noise-model",
    multiple=True,
    metavar="NAME=relative|absolute",
    help="How an observable errs.  [default: relative for counts, densities and sizes, but not for wounds]",
)
@_of_tissues
@shared.reading("time_column", "value_unit", "area_unit", "density_unit", *shared.OF_PLATES, *shared.UNITS)
def curves(data: tuple[str, ...], **flags: Any) -> None:
    """Fit the automaton to any of its observables over time.

    \b
    Examples:
      cellca fit curves --config drug.toml --data counts.csv --free ec50,gamma_max --hold-out dose=3
      cellca fit curves --config drug.toml --data plate.csv --free ec50 \\
          --target cell_count=Nuclei --setting dose=Concentration

    A column that is named as an observable is fitted. One that is named as a parameter, a constant or a
    setting of the scenario fixes that for its rows.
    """
    _fit(ca.fit_curves, shared.one_or_all(data), **flags)


@fit.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--free",
    metavar="NAME,...",
    help="Of v_max, persistence, gamma_max and stages.  [default: the first two, and all with lineages]",
)
@click.option(
    "--config", metavar="FILE", help="A config, an example's name or a fit's folder, to start from."
)
@_common
@shared.reading(*shared.READING_TRACKS)
def tracks(files: tuple[str, ...], **flags: Any) -> None:
    """Fit motion, and the cell cycle, to the tracks of single cells.

    \b
    Examples:
      cellca fit tracks spots.csv --free v_max,persistence --pixel-size 0.65 --frame-interval "10 min"
      cellca fit tracks movie_*.csv --free v_max,persistence,gamma_max,stages

    It reads the tables of TrackMate, btrack, trackpy and the like: a row for each cell and frame.
    """
    _fit(ca.fit_tracks, shared.one_or_all(files), **flags)


@fit.command(cls=shared.TakesFiles)
@shared.curves
@_by_simulation
@shared.reading(
    "time_column",
    "area_column",
    "density_column",
    "area_unit",
    "density_unit",
    *shared.OF_PLATES,
    *shared.UNITS,
)
def colony(free: str | None, **flags: Any) -> None:
    """Fit the automaton to a colony's growth curves.

    \b
    Examples:
      cellca fit colony --area area.csv --density density.csv --free alpha,v_max
      cellca fit colony --area colony_*.csv --where Condition=control --free alpha
      cellca fit colony --area colonies.csv --per-group alpha

    Time zero is when the colony covers start_area (18,000 µm², or as --set).
    """
    _fit(ca.fit_colony, free=free or "", **flags)


@fit.command()
@click.option("--profiles", required=True, metavar="FILE", help="Density by time and radius.")
@click.option(
    "--start",
    metavar="even|profile",
    help="Start as the even disc that matches the first profile, or from that.  [default: even]",
)
@_of_tissues
@shared.reading(*shared.READING_DISCS)
def disc(**flags: Any) -> None:
    """Fit the automaton to the radial density of expanding discs.

    \b
    Examples:
      cellca fit disc --profiles profiles.csv --free v_max,gamma_max --range v_max=50:1000
      cellca fit disc --profiles profiles.csv --config mdck --start profile \\
          --free v_max,crowded --hold-out tissue=6,8,10
    """
    _fit(ca.fit_disc, **flags)


@fit.command(cls=shared.TakesFiles)
@shared.profiles("Density by time and x, or the wound's width or area over time.")
@_of_tissues
@shared.reading(*shared.READING_SCRATCHES)
def scratch(profiles: tuple[str, ...], **flags: Any) -> None:
    """Fit the automaton to scratch assays.

    \b
    Examples:
      cellca fit scratch --profiles scratches.csv --config pc3 --free v_max,gamma_max,crowded \\
          --hold-out seeding=12000,16000
      cellca fit scratch --profiles widths.txt --set density=2000 --per-group v_max
      cellca fit scratch --profiles plate --layout layout.csv --until 12h --set density=3300 \\
          --per-group v_max --group-by Treatment

    Each scratch starts from its own first measurement. For widths and areas, --set density says how dense
    the monolayer is, and for areas --set height how long a stretch of the wound is in the image.
    """
    _fit(ca.fit_scratch, shared.one_or_all(profiles), **flags)
