"""TOML configs: the settings of a run or a sweep."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import tomli_w

from cellca_jax.data.inputs import MeasuredCells
from cellca_jax.data.patterns import read_input
from cellca_jax.data.reading_options import Options, flag
from cellca_jax.data.tables.files.text import decode, read_bytes
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import FORMAT_VERSION, check_format
from cellca_jax.errors import CellcaWarning, InputError, unknown_name
from cellca_jax.files.atomic import write_text
from cellca_jax.files.paths import user_path
from cellca_jax.model.arguments import scenario_named
from cellca_jax.model.cell_types import as_table, spelled_as_in
from cellca_jax.model.definition import PAPER, TABLES, Model, model_of_tables
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Names, Point
from cellca_jax.model.rules import RULES
from cellca_jax.model.scenarios import Scenario
from cellca_jax.model.space import in_other_space
from cellca_jax.model.timetable import after_the_end
from cellca_jax.storage.inventory import Inventory
from cellca_jax.storage.pattern_files import FILE_FIELDS
from cellca_jax.version import FIRST_VERSION, __version__, draws_as_today

_MOST_BYTES = 100_000_000
_OPTIONS = (
    "replicas",
    "days",
    "every",
    "seed",
    "engine",
    "track",
    "lag",
    "maps",
    "cells",
    "independent",
    "point_numbers",
    "sample",
    "samples",
)
_TABLES = ("scenario", "parameters", "vary", "points", *TABLES)
_BACKSLASH = "In double quotes, a backslash starts an escape. Write a path with /, or in single quotes."

Additions = Mapping[str, object] | None
# tomli_w gives each row of a profile four lines.
_SPREAD_PAIR = re.compile(r"(?m)^    \[\n +([-+.\de]+),\n +([-+.\de]+),\n    \],$")


def _parse(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, _MOST_BYTES), path)
    # Word processors and web pages put these in place of spaces, quotes and minus signs.
    text = text.translate(str.maketrans("\u00a0\u202f“”„‘’−", '  """\'\'-'))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        if not isinstance(error, tomllib.TOMLDecodeError):
            raise InputError(f"{path} has a number or a nesting of absurd size. Mend it.") from error
        remedy = 'Write name = 1.5 with a decimal point, and text in quotes: v_max = "2 mm/d".'
        raise InputError(
            f"{path} is not valid TOML: {error}{f' in {line[:60]}' * bool(line)}. "
            + (_BACKSLASH if "\\" in line else remedy)
        ) from error


def _beside(folder: Path, name: str) -> Path:
    """A file that a config names. One that was written on Windows is found elsewhere, too."""
    if re.search(r"[\0-\x1f]", name):
        raise InputError(f"The path {name[:60]!r} is garbled. {_BACKSLASH}")
    path = folder / user_path(name)
    other = folder / user_path(name.replace("\\", "/"))
    return other if os.path.exists(other) and not os.path.exists(path) else path


def _lower_keys(table: Any, name: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"'{name}' must be a table. Write [{name}] on a line, and name = value below it.")
    lowered = {key.strip().lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"A name stands twice in {name}, in different letter case. Keep one.")
    return lowered


def _varied(table: object, title: str, names: Names) -> dict[str, object]:
    """TOML reads loser.alpha = … as a table within the table."""
    flat, known = [], names.all()
    for key, value in as_table(table, title).items():
        inner = value if isinstance(value, dict) else {"": value}
        flat += [
            (spelled_as_in(f"{key}.{name}" if name else key, known), part) for name, part in inner.items()
        ]
    if len(dict(flat)) < len(flat):
        raise InputError(f"A name stands twice in {title}. Keep one.")
    return dict(flat)


def _arguments(
    document: dict[str, Any],
    folder: Path,
    reading: Mapping[str, object],
    added: Mapping[str, Any],
) -> dict[str, Any]:
    model = model_of_tables({name: document.pop(name, None) for name in TABLES}, **added)
    fields = document.pop("scenario", {})
    fields = {"name": fields} if isinstance(fields, str) else _lower_keys(fields, "scenario")
    scenario = scenario_named(fields.pop("name", "colony"))
    arguments = {name: document.pop(name) for name in _OPTIONS if name in document}
    arguments |= {
        name: _varied(document.pop(name), name, Names(type(scenario), model))
        for name in ("vary", "points")
        if name in document
    }
    tables = fields, _lower_keys(document.pop("parameters", {}), "parameters"), document
    names = [*Parameters.model_fields, *type(scenario).model_fields]
    changes: dict[str, Any] = {}
    for table in tables:
        for name, value in table.items():
            if name in _OPTIONS and name not in names:
                raise InputError(f"'{name}' stands below a [table]. Move it to the top of the file.")
            if name in RULES:
                raise InputError(f"'{name}' is a rule. Move it below [rules].")
            if name not in names:
                if (meant := in_other_space(name, names)) is not None:
                    raise InputError(f"A {scenario.name} has no {name}. Write {meant}.")
                raise unknown_name("key", name, [*names, *_OPTIONS, *_TABLES])
            if name in changes:
                raise InputError(f"'{name}' is set twice. Keep one.")
            changes[name] = value
    for name in FILE_FIELDS:
        if isinstance(path := changes.get(name), str):
            changes[name] = read_input(_beside(folder, path), name, reading)
    arguments["scenario"], arguments["parameters"], _ = Point(scenario, Parameters()).changed(changes)
    model.within(scenario.space)
    return arguments if model == PAPER else arguments | {"model": model}


def _warn_if_replay_differs(path: object, computed_by: object, arguments: Mapping[str, object]) -> None:
    engine, model = str(arguments.get("engine", "auto")), cast(Model, arguments.get("model", PAPER))
    point = Point(cast(Scenario, arguments["scenario"]), cast(Parameters, arguments["parameters"]), model)
    senses = point.behaviour.outline.senses_maps_or_time
    others = [
        version for version in str(computed_by).split(", ") if not draws_as_today(version, engine, senses)
    ]
    if others and "seed" in arguments:
        message = (
            f"The result of {path} was computed by version {others[0][:20]}, and {__version__} draws other "
            "random numbers. A replay will differ replica by replica, but not in distribution."
        )
        warnings.warn(message, CellcaWarning, stacklevel=4)


def _refuse_late_events(arguments: Mapping[str, Any]) -> None:
    """A run may be cut short, but a config that is written by hand must not contradict itself."""
    if not (model := arguments.get("model", PAPER)).protocol:
        return
    behaviour, days = (
        Point(arguments["scenario"], arguments["parameters"], model).behaviour,
        Outputs.checked(arguments["days"], 1e9).days,
    )
    for event, sentence in after_the_end(behaviour, days).items():
        if not isinstance(model.protocol[event].at, str):
            raise InputError(
                f'{sentence} Raise days, or move it. A bare number is in days; hours are "36 h".'
            )


def _read(
    path: str | os.PathLike[str],
    reading: Mapping[str, object],
    added: Mapping[str, object],
    checks_events: bool = False,
) -> tuple[dict[str, Any], object]:
    """The arguments, and the versions that computed the config's result."""
    file = user_path(path)
    document = _lower_keys(_parse(file), str(path))
    if file.name == "parameters.toml" and Inventory(file.parent).has_changed(file.name):
        warnings.warn(
            f"{path} was changed since the fit wrote it, or is damaged.", CellcaWarning, stacklevel=4
        )
    if not document:
        raise InputError(f'{path} holds no settings. Write at least: scenario = "colony"')
    # People who write a config by hand leave the format out.
    format_version = document.pop("format_version", FORMAT_VERSION)
    check_format(format_version, path)
    checks_events &= "days" in document and "computed_by" not in document
    computed_by = document.pop("computed_by", FIRST_VERSION if format_version == 1 else __version__)
    try:
        arguments = _arguments(document, file.parent, reading, added)
        if checks_events:
            _refuse_late_events(arguments)
        return arguments, computed_by
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def refuse_idle_reading(reading: Mapping[str, object], scenario: Scenario) -> None:
    """Options for a table, where the scenario starts from none."""
    if reading and not isinstance(scenario.inputs.get("cells"), MeasuredCells):
        raise InputError(
            f"{flag(next(iter(reading)))} is for a table. Give --set cells=FILE or --points FILE, or drop it."
        )


def config_arguments(
    path: str | os.PathLike[str],
    reading: Mapping[str, object],
    added: Mapping[str, object],
    has_own_days: bool,
) -> dict[str, Any]:
    """`added` are the arguments of `Model.replace`. A caller that `has_own_days` overrides the config's."""
    arguments, computed_by = _read(path, given := Options(reading).given, added, not has_own_days)
    refuse_idle_reading(given, arguments["scenario"])
    _warn_if_replay_differs(path, computed_by, arguments)
    return arguments


def read_config(
    path: str | os.PathLike[str], *, rules: Additions = None, constants: Additions = None, **reading: object
) -> dict[str, Any]:
    """A config as keyword arguments: `simulate(**read_config(path))`, or `sweep` if it varies names.

    A pattern's files are sought beside the config. `reading` is for its table of cells; see `inspect`.
    `rules` and `constants` add to the config's, as --rule and --constant do.
    """
    return config_arguments(path, reading, {"rules": rules, "constants": constants}, False)


def read_point(path: str | os.PathLike[str], rules: Additions = None, constants: Additions = None) -> Point:
    """Only a config's scenario, parameters and model."""
    arguments, _ = _read(path, {}, {"rules": rules, "constants": constants})
    return Point(arguments["scenario"], arguments["parameters"], arguments.get("model", PAPER))


def write_config(path: Path, settings: Mapping[str, Any], comment: str) -> None:
    text = _SPREAD_PAIR.sub(r"    [\1, \2],", tomli_w.dumps(settings))
    write_text(path, f"# {comment}\n{text}")
