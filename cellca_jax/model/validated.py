"""The base of parameters and scenarios: immutable, checked on creation, and aware of units."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.units import to_number


def quantity(default: float | None, unit: str, meaning: str, **bounds: Any) -> Any:
    """Declare a field that takes a number in `unit` or a string with any unit of that kind."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **bounds)


class Validated(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def __init__(self, **values: Any) -> None:
        fields = type(self).model_fields
        for name, value in values.items():
            if name not in fields:
                raise unknown_name(f"field of {type(self).__name__}", name, fields)
            if value is not None:
                values[name] = to_number(value, self.unit(name), name)
        try:
            super().__init__(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0])
            shown = "None" if values[name] is None else f"{values[name]:.10g}"
            remedy = problem["msg"].replace("Input", "It")
            raise InputError(f"{name}={shown} is out of range. {remedy}.") from None

    @classmethod
    def unit(cls, name: str) -> str:
        """The unit that bare numbers of this field are in."""
        extra = cls.model_fields[name].json_schema_extra
        assert isinstance(extra, dict)
        return str(extra["unit"])

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, and checked again."""
        return type(self)(**{**self.model_dump(), **changes})
