"""`cellca run` and `cellca sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.cli import reports
from cellca_jax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

SOME_POINTS_FAILED = 3
_READING_POINTS = ("where", "sheet", "decimal")
_READING = (
    *_READING_POINTS,
    "pool",
    "x_column",
    "y_column",
    "area_column",
    "time_column",
    "position_unit",
    "area_unit",
)

source_argument = click.argument("source", metavar="SCENARIO|EXAMPLE|FILE.toml")
reading_flags = shared.reading(*_READING)
duration_flags = shared.together(
    click.option("--days", metavar="D", help="Duration in days.  [default: the scenario's]"),
    click.option("--every", metavar="DAYS", help="Time between outputs.  [default: 0.5]"),
)
_run_options = shared.together(
    source_argument,
    click.option("--replicas", metavar="N", help="Independent runs.  [default: 15]"),
    duration_flags,
    shared.model,
    shared.rules,
    shared.protocol,
    click.option(
        "--maps",
        metavar="DAYS,...",
        help="Map every replica's density at these times, or: all, last, none.  [default: "
        "the first replica of a run, throughout]",
    ),
    click.option(
        "--cells",
        metavar="DAYS,...",
        help="List every cell at these times, or: all, last, none.  [default: last in a tracked run]",
    ),
    click.option("--track/--no-track", default=None, help="Record lineages and velocities."),
    click.option("--lag", metavar="MINUTES", help="Time over which velocities are taken.  [default: 580]"),
    shared.output,
    click.option(
        "--extend",
        is_flag=True,
        default=None,
        help="Carry the run in --out on to more days, replicas or points.",
    ),
    click.option(
        "--keep-cells/--no-keep-cells",
        default=None,
        help="Keep the last cells, from which --extend goes on to more days.  [default: yes]",
    ),
    click.option(
        "--dry-run",
        is_flag=True,
        default=None,
        help="Run nothing; count the runs, and estimate memory and disk.",
    ),
    click.option("--preview", is_flag=True, default=None, help="Run nothing; draw the starting state."),
    shared.computing,
    reading_flags,
)


def arguments_of(
    source: str, changes: tuple[str, ...], parameter_file: str | None, flags: dict[str, Any]
) -> dict[str, Any]:
    """Flags override --parameters, which overrides the config."""
    from cellca_jax.data.patterns import read_input
    from cellca_jax.model.arguments import scenario_named
    from cellca_jax.model.definition import PAPER
    from cellca_jax.model.point import Point
    from cellca_jax.model.scenarios import SCENARIOS
    from cellca_jax.storage.config import config_arguments, read_point, refuse_idle_reading

    is_file = source.lower() not in SCENARIOS and (
        Path(source).is_file() or Path(source).suffix.lower() == ".toml"
    )
    if not is_file and source.lower() in ca.examples().keys() - SCENARIOS:
        source, is_file = str(ca.example_path(source)), True
    fixed: dict[str, object] = dict(shared.pairs(changes, "--set"))
    names = [name for name in _READING if not (flags.get("points") and name in _READING_POINTS)]
    reading = shared.given({name: flags.pop(name) for name in names})
    added = {name: shared.pairs(flags.pop(name), f"--{name[:-1]}") for name in ("rules", "constants")}
    added |= {
        "variables": shared.pairs(flags.pop("variables"), "--variable"),
        "fields": shared.pairs(flags.pop("fields"), "--field"),
        "observables": shared.pairs(flags.pop("own_observables"), "--observable"),
    }
    events, has_own_days = list(map(shared.event, flags.pop("events"))), flags.get("days") is not None
    arguments: dict[str, Any] = (
        config_arguments(
            source, {} if "cells" in fixed else reading, added | {"events": events}, has_own_days
        )
        if is_file
        else {"scenario": scenario_named(source), "parameters": ca.Parameters()}
    )
    model = arguments.pop("model", PAPER)
    if parameter_file:
        _, arguments["parameters"], its_own = read_point(parameter_file)
        if its_own != PAPER:
            model, is_file = its_own, False
    if "cells" in fixed and isinstance(arguments["scenario"], ca.Pattern):
        fixed["cells"] = read_input(fixed["cells"], "cells", reading)
    point = Point(
        arguments["scenario"],
        arguments["parameters"],
        model if is_file else model.replace(**added, events=events),
    ).changed(fixed)
    point.model.refuse_idle([*added["constants"], *fixed])
    arguments |= {name: part for name, part in point._asdict().items() if part != PAPER}
    refuse_idle_reading(reading, arguments["scenario"])
    for found in arguments["scenario"].inputs.values():
        click.echo("\n  ".join(found.notes))
    arguments |= shared.given(flags)
    if flags.get("lag") is not None and not arguments.get("track"):
        raise InputError("--lag is for the velocities of tracked cells. Add --track, or drop it.")
    for name in fixed.keys() & (arguments.get("vary") or {}).keys():
        raise InputError(f"{name} is both set and varied. Drop one of the two.")
    return arguments


def _preview(arguments: dict[str, Any]) -> int:
    from cellca_jax.api.previewing import PREVIEW
    from cellca_jax.api.running import RunSettings, plan_of

    if arguments.get("dry_run") or arguments.get("extend"):
        raise InputError("--preview only draws the start. Drop it, or else --dry-run and --extend.")
    # The other flags are for the run that follows, but a mistake in them should show now.
    plan_of(scenario := arguments["scenario"], arguments["parameters"], cast(RunSettings, arguments))
    if "vary" in arguments or "points" in arguments:
        click.echo("The start is drawn before anything is varied.")
    folder = Path(arguments.get("out") or Path("results", f"{scenario.name}-preview"))
    ca.preview(
        scenario,
        arguments["parameters"],
        model=arguments.get("model"),
        seed=arguments.get("seed"),
        out=folder,
    )
    click.echo(f"Nothing was simulated. See {folder / PREVIEW}.")
    return 0


def _execute(arguments: dict[str, Any], is_sweep: bool) -> int:
    from cellca_jax.storage.checkpoints import Checkpoints

    if arguments.pop("preview", False):
        return _preview(arguments)
    arguments["out"] = shared.destination(arguments, arguments["scenario"].name + "-sweep" * is_sweep)
    result = ca.sweep(**arguments) if is_sweep else ca.simulate(**arguments)
    if arguments.get("dry_run"):
        reports.print_estimate(result)
        return 0
    folder = Path(result.encoding["source"]).parent
    try:
        return _report(result, folder, is_sweep)
    except KeyboardInterrupt:
        Checkpoints(folder).reopen()
        raise


def _report(result: "xr.Dataset", folder: Path, is_sweep: bool) -> int:
    status = 0
    reports.print_model(result)
    if is_sweep:
        status = SOME_POINTS_FAILED if reports.print_failures(result) else 0
    else:
        reports.print_table(result)
        reports.print_closure(result)
        reports.print_extinctions(result)
    click.echo(
        f"{result.replica.size} replicas, {result.attrs['engine']} engine, seed {result.attrs['seed']}, "
        f"on {result.attrs['device']}. Saved in {folder}; see {folder / 'overview.png'}."
    )
    if "division_start" in result or "table_start" in result:
        click.echo(f"For lineages and cells as CSV: cellca export {folder}")
    elif "z" in result.dims and not is_sweep:
        click.echo(
            f"For slices and a movie: cellca plot {folder}. For ParaView and Fiji: cellca export {folder}"
        )
    return status


@click.command(cls=shared.ListsNames)
@_run_options
def run(source: str, changes: tuple[str, ...], parameter_file: str | None, **flags: Any) -> int:
    """Simulate an ensemble of colony, box, disc, sheet, scratch, pattern, spheroid or block, or an example.

    \b
    Examples:
      cellca run colony --replicas 15 --set v_max="2 mm/d" --out my-colony
      cellca run pattern --set image=mask.png --set pixel_size=5 --preview
      cellca run sheet --set death_max=0.5 --rule 'death=fill**n' --constant n=4

    The flags from --where on say how to read a pattern's table of cells.

    After an interruption, the same command carries on.
    """
    arguments = arguments_of(source, changes, parameter_file, flags)
    return _execute(arguments, is_sweep="vary" in arguments or "points" in arguments)


@click.command(cls=shared.ListsNames)
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="1,2,3 or start:stop:count; with --sample, low:high. Add :log for equal ratios.",
)
@click.option("--sample", metavar="lhs|sobol", help="Draw points from the ranges, in place of a full grid.")
@click.option("--samples", metavar="N", help="How many points to draw.  [default: 64]")
@click.option("--points", metavar="FILE", help="A table of points, with a column per name.")
@click.option("--independent", is_flag=True, default=None, help="Give each point its own random numbers.")
@_run_options
def sweep(
    source: str, vary: tuple[str, ...], changes: tuple[str, ...], parameter_file: str | None, **flags: Any
) -> int:
    """Simulate an ensemble at many parameter values.

    \b
    Examples:
      cellca sweep colony --vary v_max=10:100:5:log --vary alpha=1,1.3,2
      cellca sweep box --sample sobol --samples 64 --vary a0=50:120 --vary m=2:4
      cellca sweep competition.toml --vary loser.death_max=0.5,1,2

    After an interruption, the same command carries on. The exit status is 3 if some points failed.
    """
    return _execute(
        arguments_of(
            source, changes, parameter_file, {"vary": shared.pairs(vary, "--vary") or None, **flags}
        ),
        is_sweep=True,
    )
