"""The free parameters' ranges, as a unit cube with a flat prior."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cellca_jax.calibration.data import Floats
from cellca_jax.ensemble.planning.design import interval
from cellca_jax.ensemble.planning.point import Names
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Scenario

DEFAULT_RANGES = {
    "a_max": "300:3000:log",
    "gamma_max": "0.3:3:log",
    "a0": "30:400:log",
    "m": "1:8:log",
    "sigma": "0:0.4",
    "f_min": "0.1:0.5",
    "alpha": "0.4:2.8:log",
    "v_max": "10:400:log",
    "neighbours": "4:8",
    "dt": "2:12:log",
}
# A dense disc needs faster cells to spread at all, and its runs are short.
DISC_RANGES = {**DEFAULT_RANGES, "v_max": "10:1000:log", "alpha": "0.2:8:log"}


class Range(NamedTuple):
    low: float
    high: float
    is_log: bool


class Space:
    """Boxes in the cube are arrays of [lower corner, upper corner]."""

    def __init__(
        self,
        free: tuple[str, ...],
        given: Mapping[str, Any],
        defaults: Mapping[str, str],
        kind: type[Scenario],
    ) -> None:
        for name in given:
            if name not in free:
                raise InputError(f"{name} has a range but is not free. Add it to --free, or drop its range.")
        self.names = free
        self.ranges = {
            name: Range(*interval(name, given.get(name, defaults[name]), Names(kind))) for name in free
        }
        self.is_choice = np.array([name == "neighbours" for name in free])
        self.whole = np.array([np.zeros(len(free)), np.ones(len(free))])

    def snapped(self, points: Floats) -> Floats:
        """A choice of two takes half of its axis each."""
        return np.where(self.is_choice, points.round(), points)

    def values(self, points: Floats) -> dict[str, Any]:
        return {
            name: low * (high / low) ** place if is_log else low + (high - low) * place
            for (name, (low, high, is_log)), place in zip(
                self.ranges.items(), self.snapped(points).T, strict=True
            )
        }
