"""Which fits suit a table, and what each can be asked."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cellca_jax as ca
from cellca_jax.explorer import knobs
from cellca_jax.explorer.measured import (
    ALONG_X,
    ANY_CURVES,
    OPEN_SHARE,
    PROFILES,
    SHARES,
    SIZES,
    TRACKS,
    LoadedTable,
    first_line,
)
from cellca_jax.explorer.notes import OF_FITS
from cellca_jax.explorer.setups import Experiment

TITLES = {
    "scratch": "a scratch assay",
    "colony": "a growing colony",
    "disc": "an expanding disc",
    "curves": "any curves, in the present scenario",
    "division": "cell division",
    "asymmetry": "the asymmetry of division",
    "tracks": "the motion of single cells",
}
_WOUNDS = ("wound_width", "wound_area")
_FITS = {
    **dict.fromkeys(("colony_area", "density"), ("colony", "curves")),
    **dict.fromkeys(_WOUNDS, ("scratch", "curves")),
    **dict.fromkeys((ALONG_X, OPEN_SHARE), ("scratch",)),
    PROFILES: ("disc",),
    SIZES: ("division",),
    SHARES: ("asymmetry",),
    TRACKS: ("tracks",),
}
_ONLY_FOR_CURVES = ("target", "setting", "start_from")


class FitChoices(NamedTuple):
    """What the user has ticked and typed."""

    kind: str
    free: Sequence[str]
    per_group: Sequence[str]
    fixed: Mapping[str, str]
    texts: Mapping[str, str]  # By flag. A semicolon parts several values.


def simulates(kind: str) -> bool:
    return kind in ("colony", "scratch", "disc", "curves")


def suitable(table: LoadedTable | None, setup: Experiment) -> list[str]:
    """The best comes first. That is of any curves if a column is named as a part of the model."""
    if table is None:
        return []
    headers = set(re.findall(r"\w+", first_line(table.source.files[0])))
    is_named = table.holds == ANY_CURVES or not headers.isdisjoint(
        [*setup.model.observables, *setup.model.constants]
    )
    fits = [fit for kind in table.points for fit in _FITS.get(kind, ("curves",))]
    may_be_curves = "curves" in fits or not fits or table.holds == ANY_CURVES
    return list(dict.fromkeys(["curves"] * (is_named and may_be_curves) + fits))


def fittable(kind: str, setup: Experiment) -> tuple[list[str], list[str]]:
    """The names on offer, and those that are ticked at first."""
    if kind == "asymmetry":
        return ["sigma"], ["sigma"]
    if kind == "tracks":
        return ["v_max", "persistence", "gamma_max", "stages"], ["v_max", "persistence"]
    names = [name for name in knobs.sliding(setup) if name not in type(setup.scenario).model_fields]
    if kind == "division":
        in_rule = ["gamma_max", *re.findall(r"\w+", setup.model.rules["division"])]
        usual = [name for name in names if name in in_rule]
        return [*usual, "sigma"], usual
    return names, {"colony": ["alpha", "v_max"], "curves": ["gamma_max"]}.get(kind, ["v_max", "gamma_max"])


def assumed(kind: str, table: LoadedTable, setup: Experiment) -> dict[str, float]:
    """What a wound's curve does not tell, with the page's present values."""
    if kind != "scratch":
        return {}
    needs = {"density": ALONG_X not in table.points, "height": True, "gap": OPEN_SHARE in table.points}
    scratch = setup.scenario if isinstance(setup.scenario, ca.Scratch) else ca.Scratch()
    return {name: getattr(scratch, name) for name, is_needed in needs.items() if is_needed}


def flags_of(kind: str) -> list[str]:
    return [
        flag for flag in OF_FITS if simulates(kind) and (kind == "curves" or flag not in _ONLY_FOR_CURVES)
    ]


def sources_of(kind: str, picked: LoadedTable, tables: Sequence[LoadedTable]) -> dict[str, LoadedTable]:
    """By the flag that takes each. A colony's area is fitted with its density, if another table has that."""
    if kind != "colony":
        return {{"scratch": "profiles", "disc": "profiles", "curves": "data"}.get(kind, ""): picked}
    flags = {"colony_area": "area", "density": "density"}
    return {flags[name]: table for table in (*tables, picked) for name in table.points if name in flags}


def setup_for(table: LoadedTable) -> Experiment | None:
    """A scenario whose curves can be held against those of the table, if it needs one of its own."""
    if PROFILES in table.points:
        return Experiment.of({"scenario": ca.Disc()})
    if table.points.keys().isdisjoint([*_WOUNDS, ALONG_X]):
        return None
    (kind, rows), scratch = next(iter(table.points.items())), ca.Scratch()
    if kind in _WOUNDS:
        gap = rows.value[rows.time == rows.time.min()].median() / (
            scratch.height if kind == "wound_area" else 1
        )
        scratch = scratch.replace(gap=round(gap), width=max(scratch.width, round(gap, -2) + 1000))
    return Experiment.of({"scenario": scratch, "days": float(f"{rows.time.max():.3g}") or None})
