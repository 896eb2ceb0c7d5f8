"""`cellca elasticities`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.cli.run import arguments_of, duration_flags, reading_flags, source_argument
from cellca_jax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _print_last(found: "xr.Dataset") -> None:
    last = found.isel(time=-1)
    means, errors = (last[name].to_pandas().T for name in ("elasticity", "standard_error"))
    table = (means.map("{:z.2f}".format) + errors.map(" ± {:.2f}".format)).where(means.notna(), "")
    click.echo(
        f"On day {float(last.time):g}, the per cent of change for 1% more of a value, ± its standard error:"
    )
    click.echo(table.rename_axis(index=None, columns=None).to_string(col_space=14, line_width=120))


@click.command(cls=shared.ListsNames)
@source_argument
@click.option("--values", metavar="NAME,...", help="What to change.  [default: all parameters and constants]")
@click.option("--observables", metavar="NAME,...", help="What you would measure.  [default: all]")
@click.option("--times", metavar="DAYS,...", help="When you would measure, in place of --days and --every.")
@duration_flags
@click.option("--noise", metavar="SD", help="Relative SD of one measurement.  [default: 0.05]")
@click.option("--replicas", metavar="N", help="Of each ensemble; a value takes two.  [default: 32]")
@click.option(
    "--step",
    "steps",
    multiple=True,
    metavar="NAME=SIZE",
    help="How far to go either way.  [default: about 10%]",
)
@shared.model
@shared.rules
@shared.protocol
@shared.output
@shared.computing
@reading_flags
def elasticities(
    source: str, changes: tuple[str, ...], parameter_file: str | None, steps: tuple[str, ...], **flags: object
) -> None:
    """See how strongly each value moves what you measure, and what an experiment can determine.

    \b
    Examples:
      cellca elasticities disc --set radius=315
      cellca elasticities pc3 --observables wound_width --times 12h,24h,48h --noise 0.1

    It writes elasticities.csv, elasticities.json and elasticities.png.
    """
    from cellca_jax.storage.elasticity_folder import FIGURE

    arguments = arguments_of(source, changes, parameter_file, flags)
    if arguments.keys() & {"vary", "points"}:
        raise InputError(
            f"{source} is a sweep, and elasticities are of one point. Give a config without one."
        )
    for name in ("days", "every") if flags["times"] else ():
        if flags[name] is None:  # As any flag, --times overrides the config.
            arguments.pop(name, None)
    arguments["out"] = shared.destination(arguments, f"{arguments['scenario'].name}-elasticities")
    found = ca.elasticities(**arguments, steps=shared.pairs(steps, "--step"))
    _print_last(found)
    made, folder = found.attrs, Path(found.attrs["folder"])
    click.echo("\n".join([*made["notes"], "", "\n  ".join(made["findings"]), ""]))
    click.echo(
        f"{made['replicas']} replicas, {made['engine']} engine, seed {made['seed']}, on {made['device']}. "
        f"Saved in {folder}; see {folder / FIGURE}."
    )
