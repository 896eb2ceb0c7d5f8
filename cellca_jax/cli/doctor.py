"""`cellca doctor`."""

from functools import partial

import click

import cellca_jax as ca


@click.command()
def doctor() -> None:
    """Check this installation, and each device.

    It lists versions, devices, memory and cache. On the CPU, and on the GPU if there is one, it runs two
    short ensembles twice, compares them with reference values and with each other, and times them.
    The report can be pasted into a bug report. If a check fails, the exit status is 1.
    """
    checkup = ca.doctor(show=partial(click.echo, err=True))
    click.echo(checkup)
    if not checkup.passed:
        raise click.exceptions.Exit(1)
