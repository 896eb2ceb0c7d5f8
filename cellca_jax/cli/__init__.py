"""The command line: parse, call, print. Nothing heavy is imported until a command runs."""

import io
import logging
import sys
import warnings
from typing import Any, NoReturn

import click

from cellca_jax.cli.bench import bench
from cellca_jax.cli.doctor import doctor
from cellca_jax.cli.elasticities import elasticities
from cellca_jax.cli.example import example
from cellca_jax.cli.explore import explore
from cellca_jax.cli.fit import fit
from cellca_jax.cli.predict import compare, predict
from cellca_jax.cli.results import export, inspect, plot
from cellca_jax.cli.run import run, sweep
from cellca_jax.errors import CellcaError, CellcaWarning
from cellca_jax.interrupts import leave_if_interrupted, listen
from cellca_jax.version import __version__


@click.group(
    commands=[
        explore,
        run,
        sweep,
        example,
        elasticities,
        fit,
        predict,
        compare,
        inspect,
        plot,
        export,
        doctor,
        bench,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cellca")
def cellca() -> None:
    """Simulate and calibrate growing cell monolayers.

    \b
    Examples:
      cellca explore
      cellca run colony --set v_max="2 mm/d" --out my-colony
      cellca sweep box --vary a0=60,80,100
      cellca example turnover > turnover.toml
      cellca fit division areas.csv

    Times are in days, lengths in µm and areas in µm², unless a command's help says otherwise.
    """


def _fail(message: str, status: int) -> NoReturn:
    click.echo(" ".join(message.split()), err=True)
    sys.exit(status)


def _show_own_warnings_plainly() -> None:
    usual = warnings.formatwarning

    def format_warning(message: Any, category: type[Warning], *place: Any, **more: Any) -> str:
        return (
            f"Warning: {message}\n"
            if issubclass(category, CellcaWarning)
            else usual(message, category, *place, **more)
        )

    warnings.formatwarning = format_warning


def _warn_of_repeats(words: list[str]) -> None:
    """Click keeps the last value of a flag, and drops the others without a word."""
    command: click.Command = cellca
    for word in words[:2]:
        command = getattr(command, "commands", {}).get(word, command)
    names = [word.partition("=")[0] for word in words]
    for option in command.params:
        if not option.multiple and sum(map(names.count, (*option.opts, *option.secondary_opts))) > 1:
            warnings.warn(
                f"{option.opts[0]} is given more than once. Only the last counts.",
                CellcaWarning,
                stacklevel=1,
            )


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


_ECHO = _Echo()


def main() -> None:
    listen()
    _show_own_warnings_plainly()
    logging.getLogger("cellca_jax").addHandler(_ECHO)
    logging.getLogger("cellca_jax").setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    _warn_of_repeats(sys.argv[1:])
    try:
        sys.exit(cellca.main(prog_name="cellca", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(f"Error: {error.format_message()} See --help.", 2)
    except CellcaError as error:
        _fail(f"Error: {error}", 1)
    except MemoryError:
        _fail("Error: The machine ran out of memory. Make the run smaller, or lower --workers.", 1)
    except OSError as error:
        place = "a file" if error.filename is None else str(error.filename)[:200]
        _fail(f"Error: Cannot use {place}: {error.strerror or error}. Check the path and its permissions.", 1)
    except (click.Abort, KeyboardInterrupt):
        leave_if_interrupted(KeyboardInterrupt())
