"""What the page simulates: a config that is changed by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Self, TypedDict, cast

import cellca_jax as ca

_KINDS = ca.Colony, ca.Box, ca.Disc, ca.Sheet, ca.Scratch, ca.Pattern, ca.Spheroid, ca.Block
SCENARIOS = {kind.name: kind for kind in _KINDS}
RUN_FIELDS = {"days": "duration", "replicas": "independent runs", "seed": "of the random numbers"}
_STEPS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 50.0)
_MOST_TIMES = 30
_UNITS = {"days": "d", "every": "d", "lag": "min"}
_COUNTS = {"replicas": (1, 10**7), "seed": (0, 2**63 - 1)}


class RunChoices(TypedDict, total=False):
    days: float
    every: float
    replicas: int
    seed: int
    engine: str
    track: bool
    lag: float


class Arguments(RunChoices):
    scenario: ca.Scenario
    parameters: ca.Parameters
    model: ca.Model


def _checked(option: str, value: object) -> object:
    if option in _COUNTS:
        return ca.to_count(value, option, *_COUNTS[option])
    return ca.to_number(value, _UNITS[option], option) if option in _UNITS else value


@dataclass(frozen=True)
class Experiment:
    scenario: ca.Scenario
    parameters: ca.Parameters
    model: ca.Model
    options: RunChoices
    origin: str  # The example or the scenario from which it was changed.

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self.model.within(self.scenario.space))
        object.__setattr__(self, "parameters", self.parameters.within(self.scenario.space))

    @property
    def plain_model(self) -> ca.Model:
        """The paper's, in as many dimensions."""
        return ca.Model().within(self.scenario.space)

    @classmethod
    def of(cls, config: Mapping[str, object], origin: str | None = None) -> Self:
        """From keyword arguments of `simulate`."""
        scenario = cast(ca.Scenario, config["scenario"])
        given = {name: config[name] for name in RunChoices.__annotations__ if config.get(name) is not None}
        # The buffers of `squares` follow the parameters, so a slider would compile.
        if given.get("engine", "auto") == "auto":
            given["engine"] = "cells"
        options = {"days": scenario.default_days, "replicas": 15, "seed": 1} | given
        return cls(
            scenario,
            cast(ca.Parameters, config.get("parameters") or ca.Parameters()),
            cast(ca.Model, config.get("model") or ca.Model()),
            cast(RunChoices, {name: _checked(name, value) for name, value in options.items()}),
            origin or scenario.name,
        )

    def arguments(self) -> Arguments:
        """Unless the config says how often to record, it is often enough for the time slider."""
        days = self.options["days"]
        every = next((step for step in _STEPS if days / step <= _MOST_TIMES), days / _MOST_TIMES)
        parts = {"scenario": self.scenario, "parameters": self.parameters, "model": self.model}
        return cast(Arguments, {"every": every, **self.options, **parts})

    def values(self) -> dict[str, object]:
        """By the names that --set takes."""
        of_types = {
            f"{owner}.{name}": value
            for owner, own in self.model.types.items()
            for name, value in own.items()
            if name not in ("rules", "becomes")
        }
        return {**dict(self.scenario), **dict(self.parameters), **self.model.constants, **of_types}

    def rules(self) -> dict[str, str]:
        """By the names that --rule takes."""
        own = {
            f"{owner}.{name}": formula
            for owner, fields in self.model.types.items()
            for name, formula in cast(Mapping[str, str], fields.get("rules", {})).items()
        }
        return {**self.model.rules, **own}

    def unit(self, name: str) -> str:
        field = name.rpartition(".")[2]
        if name in type(self.scenario).model_fields:
            return self.scenario.unit(name)
        return ca.Parameters.unit(field) if field in ca.Parameters.model_fields else ""

    def with_value(self, name: str, value: object) -> Self:
        """A text may carry a unit."""
        if name in ca.Parameters.model_fields and name not in self.model.constants:
            return replace(self, parameters=self.parameters.replace(**{name: value}))
        if name in type(self.scenario).model_fields:
            return replace(self, scenario=self.scenario.replace(**{name: value}))
        if name.endswith(".share"):
            return replace(self, model=self.model.with_values({name: ca.to_number(value, "", name)}))
        return replace(self, model=self.model.replace(constants={name: value}))

    def with_option(self, name: str, value: object) -> Self:
        return replace(self, options=cast(RunChoices, {**self.options, name: _checked(name, value)}))

    def with_rule(self, title: str, formula: str) -> Self:
        """An empty formula brings back the default, or for a type the shared rule."""
        if formula.strip():
            return replace(self, model=self.model.replace(rules={title: formula}))
        owner, _, rule = title.rpartition(".")
        if not owner:
            return self.with_rule(title, self.plain_model.rules[rule])
        types = {name: dict(fields) for name, fields in self.model.types.items()}
        own = cast(Mapping[str, str], types[owner].get("rules", {}))
        types[owner]["rules"] = {name: text for name, text in own.items() if name != rule}
        model = self.model
        parts = model.rules, model.constants, types, model.variables, model.events, model.observables
        return replace(self, model=ca.Model(*parts, fields=model.fields))


@cache
def named(name: str) -> Experiment:
    """An example, or a scenario with the paper's model."""
    return Experiment.of(ca.example(name) if name in ca.examples() else {"scenario": SCENARIOS[name]()}, name)


def differences(setup: Experiment, other: Experiment) -> list[str]:
    """What `setup` has otherwise, in a few words each."""
    if (setup.origin, setup.scenario.name) != (other.origin, other.scenario.name):
        return [setup.origin]
    own, theirs = ({**one.values(), **one.options} for one in (setup, other))
    numbers = [
        f"{name} = {value:.6g}" if isinstance(value, int | float) else f"other {name}"
        for name, value in own.items()
        if value != theirs.get(name, value)
    ]
    rules, other_rules = setup.rules(), other.rules()
    titles = [title for title in rules | other_rules if rules.get(title) != other_rules.get(title)]
    return numbers + [f"other {title} rule" for title in titles]
