"""The command line that repeats a setup."""

import shlex
from collections.abc import Collection, Mapping

from cellca_jax.explorer.setups import Experiment, RunChoices, named

THE_CONFIG = "config.toml"


def _written(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _beyond_rules(setup: Experiment) -> list[object]:
    fates = [own.get("becomes") for own in setup.model.types.values()]
    return [
        fates,
        dict(setup.model.variables),
        dict(setup.model.fields),
        setup.model.events,
        dict(setup.model.observables),
    ]


def _flags(setup: Experiment, start: Experiment, varied: Collection[str]) -> list[str] | None:
    """None if flags cannot say it."""
    values, usual = setup.values(), start.values()
    rules, usual_rules = setup.rules(), start.rules()
    changed = {name: value for name, value in values.items() if name not in usual or value != usual[name]}
    if (
        setup.scenario.name != start.scenario.name
        or list(setup.model.types) != list(start.model.types)
        or _beyond_rules(setup) != _beyond_rules(start)
        or usual.keys() - values.keys()
        or usual_rules.keys() - rules.keys()
        or any(name.rpartition(".")[2] in setup.model.idle_constants for name in changed)
        or not all(isinstance(value, int | float | str) for value in changed.values())
    ):
        return None
    flags = []
    for name, value in changed.items():
        is_new = name in setup.model.constants and name not in usual
        flags += (
            ["--constant" if is_new else "--set", f"{name}={_written(value)}"]
            if is_new or name not in varied
            else []
        )
    for title, formula in rules.items():
        flags += ["--rule", f"{title}={formula}"] * (formula != usual_rules.get(title))
    return flags


def command(setup: Experiment, vary: Mapping[str, str] | None = None) -> str:
    """With `vary`, it is that of a sweep."""
    words = ["cellca", "sweep" if vary else "run"]
    varied = [word for name, values in (vary or {}).items() for word in ("--vary", f"{name}={values}")]
    if (flags := _flags(setup, named(setup.origin), vary or {})) is None:
        return shlex.join([*words, THE_CONFIG, *varied])
    arguments = setup.arguments()
    for name in RunChoices.__annotations__:
        is_flag = name != "track" and (name != "lag" or arguments.get("track"))
        if is_flag and (value := arguments.get(name)) is not None:
            flags += [f"--{name}", _written(value)]
    flags += ["--track"] * arguments.get("track", False)
    return shlex.join([*words, setup.origin, *varied, *flags])
