"""Running a fit in a folder that holds all that it needs, and the command that repeats it there."""

import io
import shlex
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import cellca_jax as ca
from cellca_jax.explorer import notes
from cellca_jax.explorer.fit_orders import FitChoices, simulates
from cellca_jax.explorer.measured import LoadedTable
from cellca_jax.explorer.setups import Experiment
from cellca_jax.explorer.uploads import Upload, copy

RESULT, COMMAND, _CONFIG = "result", "command.txt", "config.toml"
_KEYWORDS = {
    "set": "fixed",
    "range": "ranges",
    "target": "targets",
    "setting": "settings",
    "start_from": "start_from",
}

Flags = dict[str, str | bool | list[str] | Path]  # A path counts from the folder.


class FinishedFit(NamedTuple):
    fit: "ca.Fit"
    pictures: list[notes.Html]
    folder: Upload | None = None  # With its data, its config, its command and its result.
    command: str = ""


def _data_flags(sources: Mapping[str, LoadedTable], folder: Path) -> Flags:
    """Two tables may need other options each, so they go in as they were understood."""
    flags, tables = Flags(), set(sources.values())
    for flag, table in sources.items():
        flags[flag] = path = Path("data", table.name)
        if len(tables) > 1 and table.inspection:
            flags[flag] = path = Path("data", f"{flag}.csv")
            (folder / "data").mkdir(exist_ok=True)
            ca.inspect(table.source.path, folder / path, figure=None, **table.reading)
            flags |= {"pool": True} if table.options.get("pool") else {}
            continue
        if not (folder / path).exists():
            copy(table.source.path, folder / path)
        if table.layout:
            flags["layout"] = layout = Path("layout", table.layout.path.name)
            copy(table.layout.path, folder / layout)
        flags |= table.options
    return flags


def _flags(choices: FitChoices, setup: Experiment) -> Flags:
    if choices.kind == "asymmetry":
        return {"parameters": Path(_CONFIG)}
    flags: Flags = {
        "config": Path(_CONFIG),
        "free": ",".join(choices.free),
        "per_group": ",".join(choices.per_group),
    }
    flags["set"] = [f"{name}={value}" for name, value in choices.fixed.items()]
    for flag, text in choices.texts.items():
        flags[flag] = (
            [part.strip() for part in text.split(";") if part.strip()] if "=" in notes.OF_FITS[flag] else text
        )
    flags |= {"start": "profile"} if choices.kind == "disc" else {}
    return flags | ({"seed": str(setup.options["seed"])} if simulates(choices.kind) else {})


def _command(kind: str, flags: Flags) -> str:
    words = ["cellca", "fit", kind]
    for flag, value in flags.items():
        for one in value if isinstance(value, list) else [value]:
            words += [f"--{flag.replace('_', '-')}"] * bool(flag)
            words += [] if one is True else [one.as_posix() if isinstance(one, Path) else str(one)]
    return shlex.join([*words, "--out", "repeated"])


def _arguments(flags: Flags, folder: Path) -> dict[str, object]:
    found: dict[str, object] = {}
    for flag, value in flags.items():
        if flag in _KEYWORDS and isinstance(value, list):
            pairs = [[part.strip() for part in text.split("=", 1)] for text in value]
            if any(len(pair) < 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
                raise ca.InputError(
                    f"--{flag.replace('_', '-')} takes NAME=VALUE, once for each name. Mend it."
                )
            found[_KEYWORDS[flag]] = dict(pairs)
        else:
            found[flag] = folder / value if isinstance(value, Path) else value
    return found


def _function(kind: str) -> "Callable[..., ca.Fit]":
    functions: dict[str, Callable[..., ca.Fit]] = {
        "scratch": ca.fit_scratch,
        "colony": ca.fit_colony,
        "disc": ca.fit_disc,
        "curves": ca.fit_curves,
        "division": ca.fit_division,
        "asymmetry": ca.fit_asymmetry,
        "tracks": ca.fit_tracks,
    }
    return functions[kind]


def run(
    choices: FitChoices,
    sources: Mapping[str, LoadedTable],
    setup: Experiment,
    bundle: Upload,
    stop: threading.Event,
    watch: "Callable[[ca.Progress], object]",
) -> FinishedFit:
    folder = bundle.path
    if not (choices.free or choices.per_group):
        raise ca.InputError("Nothing is ticked. Tick a value under --free.")
    ca.write_config(folder / _CONFIG, **setup.arguments())
    flags: Flags = {
        flag: value
        for flag, value in (_data_flags(sources, folder) | _flags(choices, setup)).items()
        if value
    }
    arguments = _arguments(flags, folder)
    first = [arguments.pop("")] if "" in arguments else []
    arguments |= {"progress": False, "stop": stop, "watch": watch} if simulates(choices.kind) else {}
    fit = _function(choices.kind)(*first, **arguments, out=folder / RESULT)
    (folder / COMMAND).write_text(f"{_command(choices.kind, flags)}\n", "utf-8")
    return finished(fit, bundle)


def _pictures(fit: "ca.Fit") -> list[notes.Html]:
    """A fit of an earlier version may have only the picture in its folder."""
    found = []
    for name, draw in ca.plots.figures_of_fit(fit).items():
        if name != "pairs":
            draw().savefig(image := io.BytesIO(), format="svg")
            found.append(notes.picture(image.getvalue(), "svg+xml"))
    if not found and fit.folder and (fit.folder / "fit.png").is_file():
        found.append(notes.picture((fit.folder / "fit.png").read_bytes(), "png"))
    return found


def finished(fit: "ca.Fit", bundle: Upload | None = None) -> FinishedFit:
    command = (bundle.path / COMMAND).read_text("utf-8", "replace").strip() if bundle else ""
    return FinishedFit(fit, _pictures(fit), bundle, command)
