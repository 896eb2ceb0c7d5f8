"""A start from a measured density profile, in place of an even one."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.data.units import to_number
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.validated import Parsed

_MOST_POINTS = 10_000
_LARGEST = 1e9

Points = tuple[tuple[float, float], ...]


def _points(given: object, name: str) -> Points:
    pairs = [part.split(":") for part in given.split(",")] if isinstance(given, str) else given
    rows = list(pairs) if isinstance(pairs, Iterable) else []
    if not 2 <= len(rows) <= _MOST_POINTS or any(
        not isinstance(row, list | tuple | np.ndarray) or len(row) != 2 for row in rows
    ):
        raise InputError(
            f"{name} is not 2 to {_MOST_POINTS:,} pairs of a place in µm and a density in cells/mm². "
            f"Write {name} = [[0, 3000], [500, 2000], [1000, 0]], or {name}=0:3000,500:2000,1000:0."
        )
    points = sorted((to_number(at, "µm", name), to_number(level, "cells/mm²", name)) for at, level in rows)
    places, levels = np.array(points).T
    if np.min(points) < 0 or np.max(points) > _LARGEST or not np.diff(places).all() or not levels.any():
        raise InputError(
            f"{name} cannot be seeded. Give each place once, some cells, and numbers from 0 to {_LARGEST:g}."
        )
    return tuple(points)


Profile = Annotated[Points | None, Parsed(_points)]


def edges_between(places: Floats) -> Floats:
    """Each place stands for the stretch up to halfway to its neighbours."""
    middles = (places[1:] + places[:-1]) / 2
    return np.r_[2 * places[0] - middles[0], middles, 2 * places[-1] - middles[-1]]


def rebinned(levels: Floats, edges: Floats, new_edges: Floats) -> Floats:
    """The mean level between other edges. It keeps the total."""
    total = np.r_[0, np.cumsum(levels * np.diff(edges))]
    return np.asarray(np.diff(np.interp(new_edges, edges, total)) / np.diff(new_edges))


class Profiled(Scenario):
    """A scenario with the field `profile`, which takes the place of the fields in `_even`."""

    _even: ClassVar[tuple[str, ...]]

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        given = dict(self)
        for name in self._even if given["profile"] else ():
            if given[name] != type(self).model_fields[name].default:
                raise InputError(
                    f"A {self.name} that starts from a profile takes no {name}. Drop one of them."
                )

    def settings(self) -> dict[str, object]:
        settings = super().settings()
        if (profile := dict(self)["profile"]) is None:
            return settings
        kept = {name: value for name, value in settings.items() if name not in self._even}
        return kept | {"profile": [list(point) for point in profile]}
