"""Measured discs and scratches, made ready for a fit or a prediction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cellca_jax.api.fit_setup import Changes, Names, listed
from cellca_jax.calibration.automaton.tissues import DiscProfiles, ScratchProfiles, Tissues, WoundCurves
from cellca_jax.data.measurements import Grouping, Profiles, Scratches
from cellca_jax.data.quantities import OPEN_SHARE
from cellca_jax.data.tables import read_profiles, read_scratches
from cellca_jax.data.tables.files.sources import Source
from cellca_jax.data.tables.kinds.reading import Sources
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.scenarios import Disc, Scenario, Scratch

STARTS = ("even", "profile")


class Assay(NamedTuple):
    tissues: list[str]
    grouping: Grouping
    target: Callable[..., Tissues]  # It takes some of the tissues, and `whole`.
    fields: tuple[str, ...]  # Those of the scenario that a fit may free.

    def picked(self, tissues: Names) -> list[str]:
        names = self.tissues if tissues is None else list(dict.fromkeys(listed(tissues)))
        for name in names or [""]:
            if name not in self.tissues:
                raise unknown_name("tissue", name, self.tissues)
        return names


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
    target = partial(DiscProfiles, measured, like=like, is_even=start == "even")
    return Assay(np.unique(measured.tissue).tolist(), measured.grouping, target, ("cell_area",))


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
    target = partial(ScratchProfiles if has_profiles else WoundCurves, measured, like=like)
    fields = ("cell_area",) if has_profiles else ("cell_area", "density")
    return Assay(np.unique(measured.tissue).tolist(), measured.grouping, target, fields)
