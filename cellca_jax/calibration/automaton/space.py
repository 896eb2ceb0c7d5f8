"""The free values' ranges, as a unit cube with a flat prior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.fit import in_group, plain_name
from cellca_jax.ensemble.planning.design import interval
from cellca_jax.errors import InputError
from cellca_jax.model.point import Point

MOST_FREE = 24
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
    "death_max": "0.01:3:log",
    "switch_max": "0.03:10:log",
    "stages": "1:12",
    "persistence": "0.01:0.95",
    "reach": "30:400:log",
    "drift_max": "1:100:log",
    "volume0": "200:5000:log",
    "share": "0.01:0.99",
    "cell_area": "50:600:log",
    "density": "500:8000:log",
}
_OTHER_RANGES = {
    # A dense disc needs faster cells to spread at all, and its runs are short.
    "disc": {"v_max": "10:1000:log", "alpha": "0.2:8:log"},
    "scratch": {"v_max": "3:300:log", "alpha": "0.1:4:log", "gamma_max": "0.1:5:log"},
}
_CONSTANT_FACTOR, _SETTING_FACTOR = 5, 2


class Bounds(NamedTuple):
    low: float
    high: float
    is_log: bool


def _default_range(name: str, base: Point) -> object:
    field, ranges = name.rpartition(".")[2], DEFAULT_RANGES | _OTHER_RANGES.get(base.scenario.name, {})
    is_constant = field in base.model.constants
    # A density among cubes has another unit.
    if not is_constant and field in ranges and (field != "density" or base.scenario.space.axes == 2):
        return ranges[field]
    if not (value := _start_of(name, base)):
        state = "not set" if value is None else "0"
        raise InputError(
            f"{name} is {state}, which suggests no range to search. Give --range {name}=LOW:HIGH."
        )
    factor = _CONSTANT_FACTOR if is_constant else _SETTING_FACTOR
    ends = sorted((value / factor, value * factor))
    return (*ends, "log") if value > 0 else ends


def _start_of(name: str, base: Point) -> float | None:
    known = base.values()
    return cast(float | None, known.get(name, known.get(name.rpartition(".")[2])))


def _place(span: Bounds, value: float | None) -> float:
    """On its axis. A value that is unset or outside its range stands in the middle."""
    if value is None or not span.low <= value <= span.high:
        return 0.5
    low, high, place = (np.log if span.is_log else np.array)([span.low, span.high, value])
    return float((place - low) / (high - low))


class SearchSpace:
    """A name in `per_group` has an axis for each of `groups`. Boxes are [lower corner, upper corner].

    `axes` has for each group the axis of each `free` name. Without groups there is one, with an empty name.
    """

    def __init__(
        self,
        free: Sequence[str],
        given: Mapping[str, object],
        base: Point,
        per_group: Sequence[str] = (),
        groups: Sequence[str] = (),
    ) -> None:
        for name in given:
            if name not in free:
                raise InputError(f"{name} has a range but is not free. Add it to --free, or drop its range.")
        self.ranges: dict[str, Bounds] = {}
        choices = []
        for name in free:
            spec = given[name] if name in given else _default_range(name, base)
            span, field = Bounds(*interval(name, spec, base.names)), name.rpartition(".")[2]
            is_whole = field in ("stages", "grid") and field not in base.model.constants
            for axis in [in_group(name, group) for group in groups] if name in per_group else [name]:
                self.ranges[axis] = span._replace(is_log=False) if is_whole else span
                choices.append(2 if field == "neighbours" else (span.high - span.low + 1) * is_whole)
        if len(self.ranges) > MOST_FREE:
            raise InputError(
                f"That is {len(self.ranges)} free values, and the limit is {MOST_FREE}. "
                "Fix some, or fit fewer groups."
            )
        self.names, self.choices = tuple(self.ranges), np.array(choices, int)
        self.free, self.groups = tuple(free), list(groups) if per_group else [""]
        self.axes = np.array(
            [
                [self.names.index(in_group(name, group) if name in per_group else name) for name in free]
                for group in self.groups
            ]
        )
        # For each name that differs by group, and is no whole number, which axes are its own.
        own = [self.axes[:, self.free.index(name)] for name in per_group]
        self.own_axes = [axes for axes in own if not self.choices[axes[0]]]
        self.whole = np.array([np.zeros(len(choices)), np.ones(len(choices))])
        self.start = np.array(
            [_place(span, _start_of(plain_name(name), base)) for name, span in self.ranges.items()]
        )

    def snapped(self, points: Floats) -> Floats:
        """Whole numbers share their axis equally."""
        last = np.maximum(self.choices - 1, 1)
        return np.where(self.choices > 0, np.floor(points * self.choices).clip(0, last) / last, points)

    def values(self, points: Floats) -> dict[str, Floats]:
        found = {}
        for name, place, is_whole in zip(self.names, self.snapped(points).T, self.choices, strict=True):
            low, high, is_log = self.ranges[name]
            value = low * (high / low) ** place if is_log else low + (high - low) * place
            found[name] = np.round(value) if is_whole else value
        return found

    def per_log(self, point: Floats) -> Floats:
        """How far a point moves along each axis, for each unit by which that value's logarithm changes."""
        return np.array(
            [
                1 / np.log(high / low) if is_log else abs(value) / (high - low)
                for (low, high, is_log), value in zip(
                    self.ranges.values(), self.values(point).values(), strict=True
                )
            ]
        )
