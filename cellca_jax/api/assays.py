"""Each kind of measurement, made ready for a fit or a prediction."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellca_jax.api.fit_setup import Changes, Names, listed
from cellca_jax.calibration.automaton.assays.colonies import colony_target
from cellca_jax.calibration.automaton.assays.tissues import DiscProfiles, ScratchProfiles, WoundCurves
from cellca_jax.calibration.automaton.targets import Target
from cellca_jax.calibration.automaton.thinning import Thinning
from cellca_jax.data.measurements import Curve, Grouping, Measured, Profiles, Scratches
from cellca_jax.data.quantities import OPEN_SHARE
from cellca_jax.data.tables import read_curves, read_profiles, read_scratches, selection
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.scenarios import Disc, Scenario, Scratch

STARTS = ("even", "profile")


class Assay(NamedTuple):
    tissues: list[str]
    grouping: Grouping
    # It takes some of the tissues, the groups of those that have own values, and how to thin their curves.
    target: Callable[[Sequence[str], Mapping[str, str], Thinning | None], Target]
    fields: Collection[str] = ()  # Those of the scenario that a fit may free.
    fixes: Collection[str] = ()  # The names that the data give values to.
    remembered: Mapping[str, object] = {}  # What a prediction from a fit to it needs to know.
    conditions: Mapping[str, str] = {}  # By tissue, if they are finer than its groups would be.
    read: Sequence[Measured] = ()

    def picked(self, tissues: Names) -> list[str]:
        names = self.tissues if tissues is None else list(dict.fromkeys(listed(tissues)))
        for name in names or [""]:
            if name not in self.tissues:
                raise unknown_name("tissue", name, self.tissues)
        return names


def colonies(
    sources: Mapping[str, Sources | Curve],
    like: Scenario,
    splits: bool,
    apart: bool,
    reading: Mapping[str, object],
) -> Assay:
    """A fit that `splits` the colonies needs their names. Conditions that stay `apart` need no pooling."""
    curves = read_curves(sources, apart, **reading)
    for name, curve in curves.items():
        if splits and curve.series is None:
            raise InputError(
                f"{curve.label} has one curve of {name}, so none can be held out or set apart. Give several."
            )
    names = {
        name
        for curve in curves.values()
        for name in ([""] if curve.series is None else curve.series.tolist())
    }

    def target(tissues: Sequence[str], groups: Mapping[str, str], thin: Thinning | None) -> Target:
        by_group = {}
        for group in dict.fromkeys(groups.get(name, "") for name in groups or tissues if name in tissues):
            own = [name for name in tissues if groups.get(name, "") == group]
            parts = {name: selection.colonies_of(curve, own) for name, curve in curves.items()}
            by_group[group] = {name: part for name, part in parts.items() if part.time.size}
        return colony_target(by_group, like)

    grouping = selection.merged([curve.grouping for curve in curves.values()], names)
    return Assay(sorted(names), grouping, target, read=list(curves.values()))


def _refuse(names: Sequence[str], fixed: Changes, kind: str) -> None:
    for name in (*names, "profile"):
        if name in (fixed or {}):
            raise InputError(
                f"The {kind}'s {name} comes from each tissue's first profile. Drop it from --set."
            )


def discs(
    source: Source | Profiles, like: Scenario, fixed: Changes, start: str, reading: Mapping[str, object]
) -> Assay:
    assert isinstance(like, Disc)
    if start not in STARTS:
        raise unknown_name("start", start, STARTS)
    _refuse(["radius", "density"], fixed, "disc")
    measured = read_profiles(source, **reading)
    target = DiscProfiles(measured, like, start == "even").target
    tissues = np.unique(measured.tissue).tolist()
    return Assay(tissues, measured.grouping, target, ("cell_area",), remembered={"disc_start": start})


def _as_widths(shares: Scratches, gap: float | None) -> Scratches:
    if not gap:
        raise InputError(
            f"{shares.label} gives the wound only as a share. Give its first width in µm, as in --set "
            "gap=500."
        )
    notes = (*shares.notes, f"each wound starts with gap={gap:g} µm")
    sd = None if shares.sd is None else shares.sd * gap
    return replace(shares, quantity="wound_width", value=shares.value * gap, sd=sd, notes=notes)


def scratches(
    source: Sources | Scratches, like: Scenario, fixed: Changes, reading: Mapping[str, object]
) -> Assay:
    assert isinstance(like, Scratch)
    measured = read_scratches(source, **reading)
    has_profiles = measured.x is not None
    if measured.quantity == OPEN_SHARE:
        measured = _as_widths(measured, like.gap if "gap" in (fixed or {}) else None)
    else:
        _refuse(["gap", *["width", "density"] * has_profiles], fixed, "scratch")
    target = (ScratchProfiles if has_profiles else WoundCurves)(measured, like).target
    fields = ("cell_area",) if has_profiles else ("cell_area", "density")
    return Assay(np.unique(measured.tissue).tolist(), measured.grouping, target, fields, read=[measured])
