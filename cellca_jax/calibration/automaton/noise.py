"""How measurements are taken to stray from the model. It is chosen apart from what is simulated."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cellca_jax.arrays import Floats

LOG, RELATIVE, ABSOLUTE = "log", "relative", "absolute"
_THERE_AND_BACK: dict[str, tuple[np.ufunc, np.ufunc]] = {
    LOG: (np.log, np.exp),
    RELATIVE: (np.arcsinh, np.sinh),
    ABSOLUTE: (np.positive, np.positive),
}
MOST_DRIFT = 0.2  # Unbounded, it would explain away any misfit, and leave the values arbitrary.
PLACES = ("radius", "x")  # The columns of a profile's positions.


class Scale(NamedTuple):
    """That on which an observable's noise is even, and a share of the signal.

    A `relative` one is like the logarithm above its `size`, and straight below it, so it holds zeros.
    """

    kind: str
    size: float = 1.0
    unit: str = ""
    is_signed: bool = False

    def scaled(self, values: Floats) -> Floats:
        return np.asarray(_THERE_AND_BACK[self.kind][0](values / self.size))

    def unscaled(self, values: Floats) -> Floats:
        share = np.asarray(_THERE_AND_BACK[self.kind][1](values))
        return self.size * (share if self.is_signed else share.clip(min=0))

    def width_at(self, values: Floats) -> Floats:
        """Of one step of the scale, in the observable's unit."""
        if self.kind == ABSOLUTE:
            return np.full(len(values), self.size)
        return values if self.kind == LOG else np.hypot(values, self.size)

    @property
    def per_level(self) -> float:
        """Users are told an absolute error in the observable's unit, and any other as a share."""
        return self.size if self.kind == ABSOLUTE else 1.0

    def text(self, error: float) -> str:
        """Of an error as users are told it."""
        if self.kind != ABSOLUTE:
            return f"{error:.3f} in ln" if self.kind == LOG else f"{error:.1%}"
        number = f"{error:,.{0 if error >= 99.95 else 1}f}" if error >= 1 or not error else f"{error:.2g}"
        return f"{number} {self.unit}".rstrip()


Scales = Mapping[str, Scale]  # By observable, which is the column `group` of a table of compared values.


def _by_group(scales: Scales, table: pd.DataFrame, values: ArrayLike, method: str) -> Floats:
    found = np.array(values, float)
    for name, rows in table.groupby("group").indices.items():
        found[..., rows] = getattr(scales[str(name)], method)(found[..., rows])
    return found


def scaled(scales: Scales, table: pd.DataFrame, values: ArrayLike) -> Floats:
    """The last axis of `values` runs along the table."""
    return _by_group(scales, table, values, "scaled")


def unscaled(scales: Scales, table: pd.DataFrame, values: ArrayLike) -> Floats:
    return _by_group(scales, table, values, "unscaled")


def smooth_modes(places: ArrayLike, count: int) -> Floats:
    """Cosines that add up to a smooth random curve with a variance of about one."""
    position = np.asarray(places)
    place, order = (position - position.min()) / (np.ptp(position) or 1), np.arange(count)
    modes = np.cos(math.pi * np.outer(place, order)) / np.sqrt(1 + order**2)
    return np.asarray(modes / np.sqrt(np.mean(np.sum(modes**2, axis=1))))


class Noise(NamedTuple):
    """Each tissue has its own smooth drift. A common one would take up what the values should explain."""

    scales: Scales
    drift_order: int  # Cosines along time, and along a profile.
    is_rough: bool = True  # Whether values have a scatter each, as counts in strips have and a colony's not.
    noun: tuple[str, str] = ("tissue", "tissues")

    def drift_modes(self, rows: pd.DataFrame) -> Floats:
        """For one observable of one tissue."""
        modes = smooth_modes(rows.time, self.drift_order)
        for place in filter(rows.__contains__, PLACES):
            along = smooth_modes(rows[place], self.drift_order)
            modes = (modes[:, :, None] * along[:, None]).reshape(len(rows), -1)
        return modes
