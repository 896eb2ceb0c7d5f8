"""The saved records of formats 1 and 2, which held things by position, in today's form."""

import json
from collections.abc import Mapping

import numpy as np

from cellca_jax.arrays import Named, Stored
from cellca_jax.version import FIRST_VERSION

# Format 1 has the first seven.
_SERIES = (
    *("colony_area", "cell_count", "density", "median_cell_area", "total_cell_area", "rms_velocity"),
    *("speed_sd", "wound_area", "wound_width", "deaths"),
)
_BESIDE_SERIES = {"sizes": "size_distribution", "profiles": "density_profile", "types": "cell_count by type"}
_OF_LINES = ("first_type", "last_type", "death_tick", "death_area")
_OF_MAPS = {"maps": "counts", "corners": "corner", "type_maps": "by_type"}
_ROWS = {
    "tables": ("tables", ("x", "y", "area", "dx", "dy")),
    "labels": ("tables", ("type", "stage", "line")),
    "fates": ("fates", _OF_LINES),
}


def _series(old: Mapping[str, Stored]) -> Stored:
    found = dict(zip(_SERIES, old["series"].T, strict=False))
    found |= {name: old[entry] for entry, name in _BESIDE_SERIES.items() if entry in old}
    fields = [(name, values.dtype, values.shape[1:]) for name, values in found.items()]
    return np.array(list(zip(*found.values(), strict=True)), fields)


def _tissue(old: Named) -> Named:
    new = {"position": np.array([old.pop("x"), old.pop("y")]), "area": old.pop("area")}
    new["dead"] = old.pop("dead", np.array(0))
    if (traits := old.pop("traits", None)) is not None:
        bits = traits.astype(np.int32)
        new |= {"column.type": bits & 7, "column.heading": (bits >> 3 & 15) - 1, "column.stage": bits >> 8}
    for name, values in old.items():
        new[f"{'fates' if name in _OF_LINES else 'column' if name == 'line' else 'private'}.{name}"] = values
    return {f"tissue.{name}": values for name, values in new.items()}


def upgraded(old: Mapping[str, Stored]) -> Mapping[str, Stored]:
    if "head" in old:
        return old
    ticks_per_step, zero_tick, step, tick, _, *steps = old["clock"].tolist()
    head = 3, int(old.get("origin", 0)), ticks_per_step, zero_tick, step, tick, *steps
    new = {"head": np.array(head), "versions": old.get("versions", np.array(json.dumps([FIRST_VERSION])))}
    tissue = {}
    for entry, values in old.items():
        kind, _, rest = entry.partition(".")
        if kind in _OF_MAPS:
            new[f"maps.{rest}.{_OF_MAPS[kind]}"] = values
        elif kind in _ROWS:
            kind, names = _ROWS[kind]
            new |= {f"{kind}.{rest}.{name}": row for name, row in zip(names, values, strict=True)}
        elif kind == "tissue":
            tissue[rest] = values
        elif kind in ("anchors", "divisions"):
            new[entry] = values
    return new | ({"series": _series(old)} if steps else {}) | (_tissue(tissue) if tissue else {})
