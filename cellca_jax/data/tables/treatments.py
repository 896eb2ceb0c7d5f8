"""What the labels of groups say: which is whose control, and which are doses of one substance."""

import math
from collections.abc import Mapping, Sequence

from cellca_jax.data.measurements import Treatment
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.doses import AMOUNT, Dose, dose_in, is_untreated
from cellca_jax.data.tables.spelling.headers import header_of
from cellca_jax.data.tables.spelling.wells import in_plate_order
from cellca_jax.errors import unknown_name

Labels = Mapping[str, Sequence[str]]  # By group, its label in each column.


def _controls(labels: Labels, chosen: str | None) -> dict[str, str]:
    """Each group gets the control that shares most of its labels, such as the cell line."""
    if chosen is not None:
        found = [
            group for group, own in labels.items() if chosen.casefold() in map(str.casefold, [group, *own])
        ]
        if not found:
            raise unknown_name("control", chosen, labels)
    else:
        found = [group for group, own in labels.items() if any(map(is_untreated, own))] or [*labels][:1]

    def nearest(group: str) -> str:
        return max(found, key=lambda other: sum(map(str.__eq__, labels[group], labels[other])))

    return {group: found[0] if group in found else nearest(group) for group in labels}


def _dose(columns: Sequence[str], own: Sequence[str], has_zero: Sequence[bool]) -> Dose | None:
    """A bare number is a dose only if its column looks like one of doses."""
    doses = {}
    for index, (column, label) in enumerate(zip(columns, own, strict=True)):
        header, dose = header_of(column), dose_in(label)
        if dose and not dose.unit and (header.has(vocabulary.CONDITION) or header.unit or has_zero[index]):
            doses[index] = dose._replace(substance=column)
        elif dose and dose.unit:
            doses[index] = dose
    if len(doses) != 1:
        return None
    ((index, dose),) = doses.items()
    return dose._replace(substance=", ".join(filter(None, [*own[:index], dose.substance, *own[index + 1 :]])))


def treatments_of(columns: Sequence[str], labels: Labels, control: str | None = None) -> list[Treatment]:
    """Each control stands before its groups. Those go by substance and dose, and mixtures come last."""
    controls, found = _controls(labels, control), []
    has_zero = ["0" in some for some in zip(*labels.values(), strict=True)]
    for group, own in labels.items():
        dose = _dose(columns, own, has_zero)
        found.append(Treatment(group, controls[group], *dose or ("", math.nan, "")))
    leaders = list(dict.fromkeys(controls.values()))

    def place(one: Treatment) -> tuple[int, bool, bool, str, float]:
        is_leader, is_mixed = one.group in leaders, len(AMOUNT.findall(one.group)) > 1
        name = in_plate_order((one.group if math.isnan(one.dose) else one.substance).casefold())
        block = leaders.index(one.group if is_leader else one.control)
        return block, not is_leader, is_mixed, name, 0 if math.isnan(one.dose) else one.dose

    return sorted(found, key=place)
