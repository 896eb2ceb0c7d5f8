"""A run counts `time` and `x` from 0. A model is to see those of the table that it is compared with."""

import re
from collections.abc import Mapping, Sequence

from cellca_jax.model.definition import Model, model_of_tables

_CONSTANTS = {"time": "time_at_start", "x": "x_at_left_wall"}


def _shifted(model: Model, name: str, constant: str) -> dict[str, object] | None:
    """The model's settings, with the constant added to that name. None if they don't depend on it."""
    named, changed = re.compile(rf"\({name} \+ {constant}\)|\b{name}\b"), []

    def shifted(part: object, key: str = "") -> object:
        if isinstance(part, Mapping):
            return {inner: shifted(value, inner) for inner, value in part.items()}
        if key == "events" and isinstance(part, list):
            return [shifted(one | ({"at": earlier(one["at"])} if name == "time" else {})) for one in part]
        if isinstance(part, str) and key != "becomes" and named.search(part):
            changed.append(part)
            return named.sub(f"({name} + {constant})", part)
        return part

    def earlier(at: object) -> str:
        changed.append(str(at))
        return str(at) if str(at).endswith(f") - {constant}") else f"({at}) - {constant}"

    settings = {key: shifted(part, key) for key, part in model.settings().items()}
    return settings if changed else None


def counted_as_measured(
    model: Model, origins: Mapping[str, Sequence[float]]
) -> tuple[Model, dict[str, Sequence[float]]]:
    """The model with a constant added to each such name, and that constant's value for each tissue.

    The model has the first tissue's. It may have been through here before, as that of a fit has.
    """
    found: dict[str, Sequence[float]] = {}
    for name, values in origins.items():
        constant = _CONSTANTS[name]
        shifted = _shifted(model, name, constant)
        if shifted is not None and (any(values) or constant in model.constants):
            constants = {**model.constants, constant: float(values[0]) if values else 0.0}
            model = model_of_tables(shifted, constants=constants)
            found |= {constant: values} if values else {}
    return model, found
