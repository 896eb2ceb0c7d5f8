"""`cellca example`."""

import click

import cellca_jax as ca


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the ready configs, or print one.

    \b
    Example:
      cellca example competition > competition.toml
      cellca run competition.toml
    """
    if name is not None:
        click.echo(ca.example_path(name).read_text("utf-8"), nl=False)
        return
    for each, shows in ca.examples().items():
        click.echo(f"{each:<13}{shows}")
