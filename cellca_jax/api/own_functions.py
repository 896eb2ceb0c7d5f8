"""Checking a user's own γ(A) and loss before a division fit starts."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.data.units import refuse_traced, to_number, to_positive
from cellca_jax.errors import InputError

MOST_ENTRIES = 64
Own = dict[str, float | Floats]


def is_array(value: object) -> bool:
    """On the command line it is a list with commas."""
    return "," in value if isinstance(value, str) else isinstance(value, list | tuple) or bool(np.ndim(value))  # type: ignore[arg-type]


def as_array(name: str, value: object) -> Floats:
    refuse_traced(value, name)
    parts = np.array(value.strip("[]() ").split(",") if isinstance(value, str) else value, object)
    if parts.ndim != 1 or not 0 < parts.size <= MOST_ENTRIES:
        raise InputError(f"{name} has the shape {parts.shape}. Give one row of 1 to {MOST_ENTRIES} numbers.")
    return np.array([to_number(part, "", name) for part in parts])


def _tried(call: Callable[[], object], what: str, remedy: str) -> tuple[int, ...]:
    """The shape of its result."""
    import jax

    from cellca_jax.jax_settings import precisely_on_cpu

    try:
        with precisely_on_cpu():
            return tuple(jax.eval_shape(lambda: jax.numpy.asarray(call())).shape)
    except Exception as error:  # It is the user's own code that runs here.
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else repr(error)
        raise InputError(
            f"The {what} function fails: {cause}. Write it with jax.numpy, as {remedy}."
        ) from error


def checked_guess(
    rate: Callable[..., object], guess: Mapping[str, object], fixed: Mapping[str, object]
) -> Own:
    """All that `rate` takes."""
    import jax.numpy as jnp

    if not guess or "sigma" in guess:
        raise InputError(
            "A rate function needs a first guess for its values, none of them named sigma. "
            "Give --guess NAME=VALUE."
        )
    values: Own = {}
    for name, value in {**guess, **{name: fixed[name] for name in guess if name in fixed}}.items():
        check = to_number if name in fixed else to_positive
        values[name] = as_array(name, value) if is_array(value) else check(value, "", name)
    if sum(np.size(value) for name, value in values.items() if name not in fixed) > MOST_ENTRIES:
        raise InputError(f"That is over {MOST_ENTRIES} numbers to fit. Give fewer, or fix some with --set.")

    def call() -> object:
        return jnp.ones(2) + jnp.asarray(
            rate(jnp.ones(2), **{name: jnp.ones(np.shape(one)) for name, one in values.items()})
        )

    _tried(call, "rate", f"rate(area, {', '.join(values)})")
    return values


def checked_loss(loss: Callable[..., object], example: Own) -> tuple[str, ...]:
    """Which of the further arguments it asks for. `example` is like the `values` that it will get."""
    import jax.numpy as jnp

    try:
        asked = tuple(name for name in ("area", "values") if name in inspect.signature(loss).parameters)
    except ValueError:
        asked = ()

    def call() -> object:
        further = {
            "area": jnp.ones(3),
            "values": {name: jnp.ones(np.shape(one)) for name, one in example.items()},
        }
        return loss(jnp.ones(3), jnp.ones(3), **{name: further[name] for name in asked})

    if _tried(call, "loss", "loss(model, measured), and add area or values if it needs them"):
        raise InputError("The loss function gives an array. Sum it to one number.")
    return asked
