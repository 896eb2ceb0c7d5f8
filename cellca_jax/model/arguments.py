"""A scenario, parameters and a model, from what a caller gave for them."""

from collections.abc import Mapping

from cellca_jax.data.units import shown
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.definition import PAPER, Model
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios import SCENARIOS, Scenario


def scenario_named(name: object) -> Scenario:
    if not isinstance(name, str) or name.strip().lower() not in SCENARIOS:
        raise unknown_name("scenario", name if isinstance(name, str) else shown(name), SCENARIOS)
    return SCENARIOS[name.strip().lower()]()


def _refuse_fit(given: object, part: str) -> None:
    if hasattr(given, "estimates"):
        raise InputError(
            f"A fit was given in place of its {part}. Give fit.{part}, or all of it as in "
            "simulate(**fit.config())."
        )


def checked_scenario(scenario: Scenario | str) -> Scenario:
    _refuse_fit(scenario, "scenario")
    return scenario if isinstance(scenario, Scenario) else scenario_named(getattr(scenario, "name", scenario))


def checked_parameters(parameters: Parameters | Mapping[str, object] | None) -> Parameters:
    _refuse_fit(parameters, "parameters")
    if isinstance(parameters, Model):
        raise InputError("A model is given by name. Write model=… in the call.")
    if not isinstance(parameters, Parameters | Mapping | None):
        raise InputError(
            f"parameters={shown(parameters)} is not a set of parameters. Give one as in Parameters(v_max=50)."
        )
    return parameters if isinstance(parameters, Parameters) else Parameters().replace(**(parameters or {}))


def checked_model(model: object) -> Model:
    _refuse_fit(model, "model")
    if not isinstance(model, Model | None):
        raise InputError(
            f'model={shown(model)} is not a model. Give one as in Model(rules={{"death": "fill**4"}}).'
        )
    return model or PAPER
