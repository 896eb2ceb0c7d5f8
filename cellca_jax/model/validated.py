"""The base of parameters and scenarios: immutable, checked on creation, and aware of units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError, unknown_name


def quantity(default: float | None, unit: str, meaning: str, **bounds: Any) -> Any:
    """Declare a field that takes a number in `unit` or a string with any unit of that kind."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **bounds)


def setting(default: object, meaning: str) -> Any:
    """Declare a field that is no number. Its annotation says how it is `Parsed`."""
    return Field(default, description=meaning, json_schema_extra={"unit": ""})


@dataclass(frozen=True)
class Parsed:
    parse: Callable[[object, str], object]  # It takes what the user gave, and the field's name.


class Validated(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        for name, value in values.items():
            if name not in fields:
                raise unknown_name(f"field of {type(self).__name__}", name, fields)
            if value is not None:
                parse = self._parser(name)
                values[name] = parse(value, name) if parse else to_number(value, self.unit(name), name)
        try:
            super().__init__(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0])
            shown = "None" if values[name] is None else f"{values[name]:.10g}"
            remedy = problem["msg"].replace("Input", "It")
            raise InputError(f"{name}={shown} is out of range. {remedy}.") from None

    @classmethod
    def _parser(cls, name: str) -> Callable[[object, str], object] | None:
        return next((one.parse for one in cls.model_fields[name].metadata if isinstance(one, Parsed)), None)

    @classmethod
    def takes_numbers(cls, name: str) -> bool:
        return cls._parser(name) is None

    @classmethod
    def unit(cls, name: str) -> str:
        """The unit that bare numbers of this field are in."""
        extra = cls.model_fields[name].json_schema_extra
        assert isinstance(extra, dict)
        return str(extra["unit"])

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, and checked again."""
        return type(self)(**{**self.model_dump(), **changes})
