"""One point of a sweep, and the names by which its values are set and varied."""

from collections.abc import Mapping
from typing import NamedTuple

from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError, name_hint, unknown_name
from cellca_jax.model.behaviour import Behaviour, behaviour_of
from cellca_jax.model.cell_types import checked_constant, checked_own_value, checked_share
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.parameters import SHARED_BY_TYPES, Parameters, unit_of
from cellca_jax.model.rules import RULES
from cellca_jax.model.scenarios import Scenario
from cellca_jax.model.space import SOLID, in_other_space
from cellca_jax.model.validated import Validated


class Names(NamedTuple):
    """Parameters, a scenario's fields, constants, and each type's own as TYPE.name."""

    scenario: type[Scenario]
    model: Model = PAPER

    def _of_a_type(self) -> list[str]:
        own = (name for name in Parameters.model_fields if name not in SHARED_BY_TYPES)
        return ["share", *own, *self.model.constants]

    @property
    def of_scenario(self) -> list[str]:
        """A constant hides one that came after the first releases."""
        hidden = self.model.constants.keys() & self.scenario.later_fields
        return [name for name in self.scenario.model_fields if name not in hidden]

    def _plain(self) -> list[str]:
        return [*Parameters.model_fields, *self.of_scenario, *self.model.constants]

    def all(self) -> list[str]:
        return [
            *self._plain(),
            *(f"{owner}.{name}" for owner in self.model.types for name in self._of_a_type()),
        ]

    def check(self, name: str) -> None:
        owner, dot, field = str(name).rpartition(".")
        if field in RULES and field not in self.model.constants:
            raise InputError(f"{name} is a rule. Give it as --rule '{name}=…', or in the model's rules.")
        if dot and owner not in self.model.types:
            if owner in self.model.fields:
                raise InputError(
                    f"{name} is a formula. Give it as --field '{name}=…'. "
                    "To vary or fit it, let it name a constant."
                )
            raise unknown_name("type", owner, self.model.types)
        if dot and field not in self._of_a_type():
            if field == "becomes":
                raise InputError(f"{name} is no number. Write it below [types.{owner}] in a config.")
            checked_own_value(owner, field, 0, self.model.constants)
        if not dot and name not in self._plain():
            kinds = "parameter, constant" if self.model.constants else "parameter"
            hint = name_hint(in_other_space(str(name), self._plain()) or name, self._plain())
            raise InputError(f"Unknown {kinds} or {self.scenario.name} field {name!r}. {hint}")
        if name in self.model.constants and name in self.of_scenario:
            raise InputError(
                f"{name} is both a constant and a field of {self.scenario.name}. Rename the constant."
            )

    def unit(self, name: str) -> str:
        self.check(name)
        field = name.rpartition(".")[2]
        return (
            self.scenario.unit(name)
            if name in self.of_scenario
            else ""
            if field in self.model.constants
            else unit_of(field)
        )

    def takes_numbers(self, name: str) -> bool:
        return name not in self.of_scenario or self.scenario.takes_numbers(name)

    def checked(self, name: str, value: object) -> float:
        """A number in its unit and within its bounds."""
        unit, (owner, _, field) = self.unit(name), name.rpartition(".")
        if owner and field == "share":
            return checked_share(value, name)
        if owner:
            return checked_own_value(owner, field, value, self.model.constants)
        if name in self.model.constants:
            return checked_constant(value, name)
        kind: type[Validated] = Parameters if name in Parameters.model_fields else self.scenario
        number: float = getattr(kind(**{name: to_number(value, unit, name)}), name)
        return number


class Point(NamedTuple):
    scenario: Scenario
    parameters: Parameters
    model: Model = PAPER

    @property
    def names(self) -> Names:
        return Names(type(self.scenario), self.model)

    @property
    def behaviour(self) -> Behaviour:
        return behaviour_of(self.parameters, self.model, self.scenario.space)

    def in_its_space(self) -> "Point":
        """With the neighbours that its scenario has. It refuses what was written for another space."""
        self.model.within(self.scenario.space)
        return self._replace(parameters=self.parameters.within(self.scenario.space))

    def values(self) -> dict[str, object]:
        """By name, all that is set."""
        shares = {f"{owner}.share": self.model.cell_type(owner).share for owner in self.model.types}
        named = {name: value for name, value in self.behaviour.named.items() if name != SOLID.full}
        return {**self.scenario.model_dump(), **named, **shares}

    def changed(self, changes: Mapping[str, object]) -> "Point":
        (scenario, parameters, model), names = self, self.names
        for name in changes:
            names.check(name)
        rates = {
            name: changes[name]
            for name in changes
            if name in Parameters.model_fields and name not in model.constants
        }
        fields = {name: value for name, value in changes.items() if name in names.of_scenario}
        values = {name: names.checked(name, changes[name]) for name in changes if name not in rates | fields}
        return Point(
            scenario.replace(**fields) if fields else scenario,
            parameters.replace(**rates) if rates else parameters,
            model.with_values(values) if values else model,
        ).in_its_space()
