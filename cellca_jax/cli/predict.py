"""`cellca predict` and `cellca compare`."""

from pathlib import Path
from typing import Any

import click

import cellca_jax as ca
from cellca_jax.cli import options as shared
from cellca_jax.data.reading_options import flag
from cellca_jax.errors import InputError


@click.command(cls=shared.TakesFiles)
@click.argument("kind", metavar="disc|scratch|curves")
@click.argument("fit", required=False, metavar="[FIT]")
@shared.profiles("Density by time and place, or a wound's width or area over time, or any curves.", "--data")
@click.option("--tissues", metavar="NAME,...", help="The tissues to simulate.  [default: all]")
@click.option(
    "--start", metavar="profile|even", help="How a disc starts.  [default: as in the fit, or profile]"
)
@click.option("--replicas", metavar="N", help="Runs per tissue.  [default: 32]")
@shared.matching
@shared.config
@shared.model
@shared.output
@shared.computing
@shared.reading(*dict.fromkeys((*shared.READING_DISCS, *shared.READING_SCRATCHES)))
def predict(kind: str, fit: str | None, profiles: list[str], **flags: Any) -> None:
    """Simulate measured tissues from their start, and see how far off that is.

    \b
    Examples:
      cellca predict scratch --profiles scratches.csv --config pc3 --out prediction
      cellca predict disc --profiles discs.csv --config disc-fit --replicas 64
      cellca predict curves dose-fit --data other_doses.csv

    With a fit's folder, as --config or as FIT, bands are drawn from its posterior.
    It writes prediction.csv and prediction.png.
    """
    from cellca_jax.storage.prediction_folder import FIGURE, TABLE

    if fit and flags["config"]:
        raise InputError(f"Both {fit} and --config say what to simulate. Give one.")
    for name in ("targets", "settings", "start_from") if kind != "curves" else ():
        if flags.pop(name):
            raise InputError(
                f"{flag(name.removesuffix('s'))} is for curves. Drop it, or give predict curves."
            )
    flags |= {"config": fit or flags["config"], "out": shared.destination(flags, f"predict-{kind}")}
    table = ca.predict(kind, shared.one_or_all(profiles), **shared.start_of_fit(flags))
    found, folder = table.attrs, Path(table.attrs["folder"])
    click.echo("\n".join([*found["notes"], "", "RMS error after the first time:"]))
    width = max(3, *map(len, found["rms_errors"])) + 2
    for name, text in found["errors"]:
        click.echo(f"  {name:<{width}}{text}")
    click.echo(
        f"Seed {found['seed']}, on {found['device']}. Saved in {folder / TABLE}; see {folder / FIGURE}."
    )


@click.command()
@click.argument("fits", nargs=-1, required=True, metavar="FIT FIT...")
def compare(fits: tuple[str, ...]) -> None:
    """Set the folders of fits to the same data side by side.

    \b
    Example:
      cellca compare with-delay without-delay

    It gives each one's held-out error and free values, and where it fails.
    It says when the data cannot tell them apart.
    """
    click.echo(ca.compare(*fits))
