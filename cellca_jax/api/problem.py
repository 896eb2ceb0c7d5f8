"""What a fit of the automaton is asked: which names are free, and which tissues are fitted or held out."""

from collections.abc import Mapping
from typing import NamedTuple

from cellca_jax.api.assays import Assay
from cellca_jax.api.fit_setup import Changes, Names, free_names, listed
from cellca_jax.calibration.automaton.effects import Arrangement
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.automaton.thinning import Thinning
from cellca_jax.data.tables import selection
from cellca_jax.data.tables.treatments import treatments_of
from cellca_jax.errors import InputError
from cellca_jax.model.point import Point

_OFTEN_ASSUMED = ("density", "cell_area", "v_max", "gamma_max", "alpha")

HoldOut = str | list[str] | Mapping[str, object] | None


class Problem(NamedTuple):
    assay: Assay
    base: Point
    free: tuple[str, ...]
    seen: list[str]
    unseen: list[str]
    per_group: tuple[str, ...]
    groups: Mapping[str, str]  # By tissue, if some values differ by group.
    group_by: list[str]
    conditions: Mapping[str, str]  # By tissue. Those of one are replicates.

    @property
    def remembered(self) -> dict[str, object]:
        return {**self.assay.remembered, **({"group_by": self.group_by} if self.per_group else {})}

    def targets(self, thin: Thinning) -> tuple[Target, Target | None]:
        """The fitted one, and the held-out one, whose errors are told on the same scales."""
        target = self.assay.target(self.seen, self.groups, thin)
        if not self.unseen:
            return target, None
        return target, self.assay.target(self.unseen, self.groups, thin).on_scales(target.noise.scales)

    def arrangement(self, control: str | None) -> Arrangement:
        if not self.per_group:
            if control is not None:
                raise InputError("--control names a group of --per-group. Give that too, or drop it.")
            return Arrangement(self.conditions)
        columns, values = self.group_by or ["tissue"], self.base.values()
        labels = selection.labels_of_groups(columns, self.assay.grouping, self.groups)
        assumed = [
            name
            for name in _OFTEN_ASSUMED
            if name not in (*self.free, *self.assay.fixes, *self.base.model.constants) and values.get(name)
            if name in self.assay.fields or name not in self.base.names.of_scenario
        ]
        return Arrangement(self.conditions, treatments_of(columns, labels, control), assumed)

    @property
    def warnings(self) -> list[str]:
        is_of_a_plate = any(one.is_of_a_plate for one in self.assay.read)
        mixed = selection.mixed_columns(self.assay.grouping, self.groups) if is_of_a_plate else {}
        return [
            f"The wells of {group!r} differ in {column}, and are fitted as one group. Pick some with "
            "--where, or add that column to --group-by."
            for column, group in mixed.items()
        ]


def _checked_free(
    free: Names, per_group: Names, base: Point, fixed: Changes, assay: Assay
) -> tuple[str, ...]:
    """A name that differs by group is free too."""
    names, own = listed(free or ()), base.names.of_scenario
    names += [name for name in listed(per_group or ()) if name not in names]
    for name in names:
        if "." in name:
            base.names.check(name)
        if name in assay.fixes:
            raise InputError(
                f"The table sets {name} for each tissue, so it cannot be fitted. "
                f"Drop it from --free, or give --setting {name}=none."
            )
    base.model.refuse_idle(names)
    return free_names(
        names, [name for name in base.names.all() if name in assay.fields or name not in own], fixed
    )


def problem_of(
    assay: Assay,
    base: Point,
    free: Names,
    fixed: Changes,
    tissues: Names,
    hold_out: HoldOut,
    per_group: Names,
    group_by: Names,
) -> Problem:
    names, own = _checked_free(free, per_group, base, fixed, assay), tuple(listed(per_group or ()))
    unseen = selection.held_out(hold_out, assay.grouping, assay.tissues)
    if not (seen := [name for name in assay.picked(tissues) if name not in unseen]):
        raise InputError("--hold-out leaves none of --tissues to fit. Hold out others.")
    if group_by and not own:
        raise InputError("--group-by names the groups for --per-group. Give that too, or drop it.")
    columns = listed(group_by) if group_by else list(assay.grouping.conditions)
    groups = selection.groups_of(columns, assay.grouping, assay.tissues)
    for copy, first in (pair for one in assay.read for pair in one.copies.items()):
        if {copy, first} <= {*seen} and (not own or groups[copy] == groups[first]):
            seen.remove(copy)
    groups = {name: group for name, group in groups.items() if name in seen or name in unseen}
    fitted_groups = {groups[name] for name in seen}
    if own and len(fitted_groups) < 2:
        raise InputError(
            "--per-group needs two groups or more, and the fitted tissues are of one. "
            "Give a table with a column of conditions, or name it with --group-by."
        )
    for name in (name for name, group in groups.items() if own and not group):
        raise InputError(
            f"Tissue {name} has no label in {', '.join(columns)}, so it is of no group. Give it one."
        )
    for name in unseen if own else ():
        if groups[name] not in fitted_groups:
            raise InputError(
                f"All of the group {groups[name]!r} is held out, so its own {own[0]} cannot be fitted. "
                "Hold out replicates, or drop --per-group."
            )
    return Problem(
        assay, base, names, seen, unseen, own, groups if own else {}, columns, assay.conditions or groups
    )
