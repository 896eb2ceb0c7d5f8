"""A table of any curves, matched with the names of a model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypedDict, cast

from cellca_jax.api.assays import Assay
from cellca_jax.calibration.automaton.assays.curves import GAP_FROM_AREA, Curves
from cellca_jax.calibration.automaton.noise import ABSOLUTE, RELATIVE
from cellca_jax.data.measurements import Observations
from cellca_jax.data.quantities import OF_A_WOUND
from cellca_jax.data.tables.columns.naming import Known
from cellca_jax.data.tables.columns.table import listed
from cellca_jax.data.tables.kinds.grouping import names_conditions
from cellca_jax.data.tables.kinds.observations import read_observations
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.observables import observables_of
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios import Scratch


class Matching(TypedDict, total=False):
    targets: Mapping[str, str] | None
    settings: Mapping[str, str] | None
    start_from: Mapping[str, str] | None
    noise_model: Mapping[str, str] | None


def take_matching(options: dict[str, object]) -> Matching:
    found = {name: options.pop(name) for name in Matching.__annotations__ if name in options}
    for name, given in found.items():
        if given is not None and not (
            isinstance(given, Mapping) and all(isinstance(one, str) for one in given.values())
        ):
            raise InputError(f"{name} takes a dict of texts by the model's names, as in {{'dose': 'Conc'}}.")
    return cast(Matching, {name: given for name, given in found.items() if given})


def _known(base: Point) -> Known:
    names, has_wound = base.names, base.scenario.wound(base.parameters) is not None
    observables = observables_of(base.model.within(base.scenario.space))
    hidden = base.model.constants.keys() & set(names.of_scenario)
    return Known(
        {name: one.quantity for name, one in observables.items() if has_wound or one.needs != "wound"},
        {name: names.unit(name) for name in names.all() if name not in hidden and names.takes_numbers(name)},
    )


def _unmodelled(measured: Observations, fixes: Collection[str]) -> list[str]:
    """The columns of conditions that the table's settings do not already tell apart."""
    labels = measured.grouping.labels

    def follows_settings(column: str) -> bool:
        pairs = {(*values.items(), labels[column][name]) for name, values in measured.settings.items()}
        return len(pairs) == len({pair[:-1] for pair in pairs})

    return [
        name
        for name in measured.grouping.conditions
        if name not in fixes
        and names_conditions(name, list(set(labels[name].values())))
        and not follows_settings(name)
    ]


def _check_matching(matching: Matching, known: Known, measured: Observations) -> None:
    observables = measured.points.observable.unique().tolist()
    for name, source in (matching.get("start_from") or {}).items():
        if name not in known.settings:
            raise unknown_name("setting", name, known.settings)
        if source not in observables:
            raise unknown_name("measured observable", source, observables)
        if any(name in values for values in measured.settings.values()):
            raise InputError(
                f"{name} has a column and --start-from. Drop that, or give --setting {name}=none."
            )
        unit, measured_in = known.settings[name], known.observables[source].unit
        if unit not in ("", measured_in) and (name, source) != GAP_FROM_AREA:
            raise InputError(
                f"{name} is in {unit}, and {source} in {measured_in or 'no unit'}. Start from another."
            )
    for name, kind in (matching.get("noise_model") or {}).items():
        if name not in observables:
            raise unknown_name("measured observable", name, observables)
        if kind not in (RELATIVE, ABSOLUTE):
            raise unknown_name("noise model", kind, (RELATIVE, ABSOLUTE))


def _own_gaps(measured: Observations, base: Point, given: Collection[str]) -> dict[str, str]:
    """No two wells are scratched alike, so each starts from its own wound unless the gap is given."""
    is_given = "gap" in given or any("gap" in values for values in measured.settings.values())
    wounds = set(measured.points.observable) & set(OF_A_WOUND)
    is_even = isinstance(base.scenario, Scratch) and base.scenario.profile is None
    return {"gap": max(wounds)} if measured.is_of_a_plate and wounds and is_even and not is_given else {}


def curves(
    data: Sources,
    base: Point,
    given: Collection[str],
    matching: Matching,
    has_groups: bool,
    reading: Mapping[str, object],
) -> Assay:
    """`given` are the names that were set by hand. With `has_groups`, some values differ by group."""
    known, start_from = _known(base), dict(matching.get("start_from") or {})
    targets, settings = matching.get("targets") or {}, matching.get("settings") or {}
    measured = read_observations(data, known, targets, settings, **reading)
    _check_matching(matching, known, measured)
    start_from = start_from or _own_gaps(measured, base, given)
    fixes = list(
        dict.fromkeys([*(name for values in measured.settings.values() for name in values), *start_from])
    )
    base.model.refuse_idle(fixes)
    for name in set(fixes) & set(given):
        raise InputError(
            f"The table sets {name} for each tissue. Drop it from --set, or give --setting {name}=none."
        )
    labels, tissues, told = measured.grouping.labels, list(measured.settings), _unmodelled(measured, fixes)
    for column in () if has_groups else told:
        found = f"the conditions {listed(dict.fromkeys(labels[column].values()), 8)} in {column!r}"
        if not reading.get("pool") and (measured.is_of_a_plate or not start_from):
            raise InputError(
                f"{measured.label} has {found}, which sets nothing in the model. Give --setting "
                f"'NAME={column}' to let it, --per-group NAME for a value of each, --where to pick one, or "
                "--pool to take them together."
            )
        measured = replace(measured, meanings=(*measured.meanings, f"{found} have the same values"))
    columns = [name for name in fixes if name in labels]
    conditions = {
        tissue: ", ".join(
            [*(f"{name}={labels[name][tissue]}" for name in columns if labels[name][tissue])]
            + [labels[name][tissue] for name in told]
        )
        for tissue in tissues
    }
    grouping = measured.grouping._replace(conditions=tuple(told or columns or measured.grouping.conditions))
    kinds = dict(matching.get("noise_model") or {})
    target = Curves(measured, base, start_from, kinds, conditions).target
    fields = [name for name in base.names.of_scenario if name in known.settings]
    return Assay(tissues, grouping, target, fields, fixes, {"start_from": start_from}, conditions, [measured])
