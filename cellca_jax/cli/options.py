"""Flags that several commands share."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from cellca_jax.data.reading_options import READING_OPTIONS, flag
from cellca_jax.errors import InputError
from cellca_jax.files.paths import user_path

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def pairs(texts: Iterable[str], option: str) -> dict[str, str]:
    """NAME=VALUE flags as a dict."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{option} {text} lacks a value. Write {option} name=value.")
        if name in found:
            raise InputError(f"{option} names {name} twice. Give it once.")
        found[name] = value
    return found


def event(text: str) -> dict[str, object]:
    """An --event flag as a config's table."""
    found: dict[str, object] = {}
    tables: dict[str, dict[str, str]] = {}
    for key, value in pairs(filter(str.strip, text.split(";")), "--event").items():
        part, dot, name = key.partition(".")
        if dot:
            tables.setdefault(part, {})[name] = value
        elif part.lower() in ("set", "fields", "become"):
            raise InputError(f"--event {key}={value} lacks a name. Write {key}.NAME=VALUE.")
        else:
            found[part] = value
    for part in found.keys() & tables.keys():
        raise InputError(f"--event names {part} twice. Give it once.")
    return found | tables


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def destination(options: dict[str, Any], name: str) -> Any:
    """The --out folder. Without one, results/NAME, numbered if that is taken."""
    from cellca_jax.storage.claiming import FirstFree

    default = Path("results", name)
    return options.get("out") or (
        default if options.get("overwrite") or options.get("extend") else FirstFree(default)
    )


def _fields(kind: Any) -> list[str]:
    def shown(default: object) -> str:
        return (
            "" if default is None else f"{default:g}" if isinstance(default, float) else str(default).lower()
        )

    return [
        f"  {name:<17}{shown(field.default):>6} {kind.unit(name):<10}{field.description}"
        for name, field in kind.model_fields.items()
    ]


class ListsNames(click.Command):
    """A command whose help ends with the names that --set takes. They load only for that help."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from cellca_jax.model.formulas.vocabulary import FORMS, FUNCTIONS, SENSED, SENSED_IN_SPACE
        from cellca_jax.model.parameters import Parameters
        from cellca_jax.model.rules import RULES
        from cellca_jax.model.scenarios import SCENARIOS

        lines = ["", "Parameters, with their defaults and units:", *_fields(Parameters)]
        for name, kind in SCENARIOS.items():
            lines += [f"Fields of {name} ({kind.default_days:g} days):", *_fields(kind)]
        lines += [
            "Rules, with their defaults:",
            *(f"  {name:<17}{rule.default}" for name, rule in RULES.items()),
        ]
        lines += [f"Formulas have + - * / ** < <= > >= {' '.join(FUNCTIONS)}, parameters, constants, and:"]
        lines += [f"  {name:<17}{sensed.meaning}" for name, sensed in (SENSED | SENSED_IN_SPACE).items()]
        lines += [f"  {'is_TYPE':<17}1 for a cell of that type, else 0"]
        lines += [f"  {'outside':<17}in a field's supply or decay, 1 for an empty square around the tissue"]
        lines += [f"  {form.usage:<17}{form.meaning}" for form in FORMS.values()]
        formatter.write("\n".join(lines))


def repeatable(*names: str, metavar: str, help: str) -> Decorator:
    """A flag whose values come as a list, or as None."""
    return click.option(
        *names, multiple=True, metavar=metavar, help=help, callback=lambda _, __, found: list(found) or None
    )


def _reading_flag(name: str) -> Decorator:
    if name == "where":
        return repeatable(flag(name), metavar="COLUMN=VALUE", help=READING_OPTIONS[name])
    return click.option(flag(name), is_flag=name == "pool", default=None, help=READING_OPTIONS[name])


def reading(*names: str) -> Decorator:
    """The table reader's flags; by default all of them."""
    return together(*map(_reading_flag, names or READING_OPTIONS))


class TakesFiles(click.Command):
    """A command in which several files may follow one flag, as a shell's * gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            follows = spread[-2:-1] in (["--area"], ["--density"], ["--profiles"], ["--data"])
            is_table = user_path(word).is_file() and Path(word).suffix not in (".nc", ".toml")
            spread += [spread[-2], word] if follows and is_table else [word]
        return super().parse_args(ctx, spread)


def profiles(help: str, *other_flags: str) -> Decorator:
    return click.option(
        "--profiles", *other_flags, "profiles", required=True, multiple=True, metavar="FILE...", help=help
    )


def one_or_all(files: Sequence[str]) -> str | list[str]:
    return files[0] if len(files) == 1 else list(files)


def start_of_fit(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, with those of `model` and `config` as a fit's arguments."""
    arguments = dict(flags)
    arguments["fixed"] = pairs(arguments.pop("changes"), "--set")
    arguments["parameters"] = arguments.pop("parameter_file")
    for name in {
        "rules",
        "constants",
        "ranges",
        "targets",
        "settings",
        "start_from",
        "noise_model",
    } & flags.keys():
        arguments[name] = pairs(flags[name], flag(name.removesuffix("s"))) or None
    return given(arguments)


ANY_TABLE = ("where", "pool", "decimal", "sheet")
UNITS = ("pixel_size", "frame_interval", "time_unit", "date_order", *ANY_TABLE)
OF_PLATES = ("layout", "until")
_DENSITIES = ("time_column", "density_column", "tissue_column", "density_unit")
READING_DISCS = (*_DENSITIES, "radius_column", "radius_unit", "until", *UNITS)
READING_SCRATCHES = (
    *_DENSITIES,
    "x_column",
    "position_unit",
    "value_column",
    "value_unit",
    "area_column",
    "area_unit",
    "repeats",
    *OF_PLATES,
    *UNITS,
)
READING_TRACKS = (
    "track_column",
    "parent_column",
    "tissue_column",
    "time_column",
    "x_column",
    "y_column",
    "position_unit",
    *UNITS,
)

rules = together(
    click.option(
        "--rule",
        "rules",
        multiple=True,
        metavar="NAME=FORMULA",
        help="Set a rule, as in 'death=fill**4', or one type's, as in 'loser.death=…'.",
    ),
    click.option(
        "--constant",
        "constants",
        multiple=True,
        metavar="NAME=VALUE",
        help="Declare a constant for the rules.",
    ),
)
protocol = together(
    click.option(
        "--variable",
        "variables",
        multiple=True,
        metavar="NAME.KEY=FORMULA",
        help="Set a variable's start, rate, noise or daughters, as in age.rate=1.",
    ),
    click.option(
        "--field",
        "fields",
        multiple=True,
        metavar="NAME.KEY=FORMULA",
        help="Set a field's diffusion, start, supply, decay, secretion, uptake or edge, as in oxygen.edge=1.",
    ),
    click.option(
        "--event",
        "events",
        multiple=True,
        metavar="KEY=VALUE;...",
        help="Add an event, as in 'at=36h; set.dose=1' or 'at=1; every=2; remove=x>0; become.TYPE=0.1'.",
    ),
    click.option(
        "--observable",
        "own_observables",
        multiple=True,
        metavar="NAME=FORMULA",
        help="Define an observable, as in 'mean_age_d=mean(age)'.",
    ),
)
config = together(
    click.option(
        "--config", metavar="FILE", help="A config, an example's name or a fit's folder, to start from."
    ),
    rules,
)
curves = together(
    repeatable("--area", metavar="FILE...", help="Colony area over time: one table, or a file per colony."),
    repeatable("--density", metavar="FILE...", help="Cell density over time, likewise."),
)
matching = together(
    click.option(
        "--target",
        "targets",
        multiple=True,
        metavar="NAME=COLUMN",
        help="The column of an observable, if it is called otherwise; '*' if each column is a well, or "
        "'none'.",
    ),
    click.option(
        "--setting",
        "settings",
        multiple=True,
        metavar="NAME=COLUMN",
        help="The column that fixes a value for its rows, if it is called otherwise; 'series' for headers, "
        "or 'none'.",
    ),
    click.option(
        "--start-from",
        multiple=True,
        metavar="NAME=OBSERVABLE",
        help="Start each tissue at its first time, with a value from that measurement, as in "
        "gap=wound_width.",
    ),
)
output = together(
    click.option("--out", metavar="DIR", help="Folder to write.  [default: a new one in results/]"),
    click.option("--overwrite", is_flag=True, default=None, help="Replace what the folder holds."),
)
model = together(
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter, a scenario's field, a constant or TYPE.name. A unit may follow the number.",
    ),
    click.option(
        "--parameters",
        "parameter_file",
        metavar="FILE",
        help="Take the parameters from a TOML file, such as a fit's parameters.toml.",
    ),
)
computing = together(
    click.option("--seed", metavar="S", help="Random seed.  [default: drawn, shown and saved]"),
    click.option("--engine", metavar="NAME", help="auto, squares, cells or sequential.  [default: auto]"),
    click.option(
        "--device", metavar="NAME", help="cpu, gpu, or auto for a GPU where it pays.  [default: auto]"
    ),
    click.option("--workers", metavar="N", help="Cores or accelerators to use.  [default: all]"),
    click.option("--batch-size", metavar="N", help="Replicas advanced together.  [default: by device]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
    click.option(
        "--worker-timeout", metavar="SECONDS", help="How long to wait for a Dask worker.  [default: a day]"
    ),
    click.option("--checkpoint-every", metavar="SECONDS", help="Time between checkpoints.  [default: 60]"),
    click.option("--progress/--no-progress", default=None, help="Show a progress bar.  [default: yes]"),
)
