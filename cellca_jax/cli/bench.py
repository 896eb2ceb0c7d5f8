"""`cellca bench`."""

from pathlib import Path

import click

import cellca_jax as ca
from cellca_jax.errors import InputError
from cellca_jax.files.atomic import write_text


@click.command()
@click.option(
    "--only",
    metavar="PART,...",
    help="Of: engines, rules, step, gradient, cores, replicas, size, process, outside, tracking, sweep, fit, "
    "memory, gpu, layouts.  [default: engines, cores, replicas, sweep]",
)
@click.option("--all", "everything", is_flag=True, help="Run every part.")
@click.option("--quick", is_flag=True, help="Use short runs. This checks the set-up; its ratios mean little.")
@click.option("--out", metavar="FILE.md", help="Also save the tables.")
def bench(only: str | None, everything: bool, quick: bool, out: str | None) -> None:
    """Measure this machine's speed, engine by engine.

    Each measurement is a fresh process, held to one core unless it says otherwise.

    \b
    Examples:
      cellca bench --only engines
      cellca bench --only gpu       (counts for a GPU, on any Linux machine)
    """
    if everything and only:
        raise InputError("--all and --only contradict each other. Give one.")
    report = ca.bench("all" if everything else only, quick=quick, show=click.echo)
    if out:
        write_text(Path(out), f"{report}\n")
