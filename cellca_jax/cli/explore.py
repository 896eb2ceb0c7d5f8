"""`cellca explore`."""

import click

import cellca_jax as ca


@click.command()
@click.argument("source", required=False, metavar="[FOLDER|FILE.toml|EXAMPLE]")
@click.option("--port", type=int, metavar="N", help="Port of the page.  [default: 5006, or any free one]")
@click.option("--browser/--no-browser", default=True, help="Open the page in the browser.  [default: yes]")
def explore(source: str | None, port: int | None, browser: bool) -> None:
    """Change values and rules in the browser, watch the tissue grow, and fit your data.

    \b
    Examples:
      cellca explore
      cellca explore my-colony      (the folder of a run, a sweep or a fit)

    Only this machine can reach the page. It needs the explore extra.
    """
    ca.explore(source, port=port, browser=browser)
