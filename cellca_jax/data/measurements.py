"""Measurements as the fits take them: in µm, µm², days and cells/mm²."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.errors import unknown_name

# How a distribution's height is to be read. The last two have the same shape, A · n(A).
KINDS = {
    "number": "number density per area",
    "log-number": "number per log area",
    "area-weighted": "area-weighted density",
}


def checked_kind(kind: str) -> str:
    if kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    return kind


class Grouping(NamedTuple):
    """By column, each tissue's or colony's label. `conditions` are the columns that do more than count."""

    labels: Mapping[str, Mapping[str, str]] = {}
    conditions: tuple[str, ...] = ()


class Treatment(NamedTuple):
    """A group, and what its label says. The `dose` is NaN if it names none, or several."""

    group: str
    control: str
    substance: str
    dose: float
    unit: str


@dataclass(frozen=True, kw_only=True)
class Measured:
    """`notes` say how the source was read, and `warnings` what looks wrong in it.

    `copies` are a plate's wells that repeat another, each with that one.
    """

    label: str = "Measured"
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    grouping: Grouping = field(default=Grouping(), repr=False)
    is_of_a_plate: bool = field(default=False, repr=False)
    copies: Mapping[str, str] = field(default_factory=dict, repr=False)


class Cells(NamedTuple):
    """The area of every cell at one time."""

    area: Floats


class Histogram(NamedTuple):
    """Cells, or shares of cells, between `low` and `high`."""

    low: Floats
    high: Floats
    amount: Floats


class Digitised(NamedTuple):
    """Points on a curve, whose `kind` is one of KINDS."""

    area: Floats
    height: Floats
    kind: str


Sample = Cells | Histogram | Digitised


@dataclass(frozen=True)
class Sizes(Measured):
    """Size distributions at increasing times."""

    time: Floats
    samples: tuple[Sample, ...] = field(repr=False)


@dataclass(frozen=True)
class Curve(Measured):
    """Points in order of time. Each may be the mean of `n` colonies, whose values have the SD `sd`.

    Where `n` is unknown, `sd` is the error of the value itself. `series` names each point's colony or well.
    """

    time: Floats
    value: Floats
    sd: Floats | None = None
    n: Floats | None = None
    series: NDArray[np.str_] | None = None


@dataclass(frozen=True)
class Shares(Measured):
    """One daughter's share of the two daughters' area, per division."""

    share: Floats


@dataclass(frozen=True)
class DivisionTimes(Measured):
    area: Floats
    time: Floats


@dataclass(frozen=True)
class Profiles(Measured):
    """Radial density: a row per tissue, time and radius."""

    tissue: NDArray[np.str_]
    time: Floats
    radius: Floats
    density: Floats


@dataclass(frozen=True)
class Scratches(Measured):
    """A row per scratch and time, and per `x` if the `quantity` is density. Else it is the wound's size.

    That is "wound_width", "wound_area", or "wound_fraction" of the first. `sd` and `n` are a `Curve`'s.
    """

    quantity: str
    tissue: NDArray[np.str_]
    time: Floats
    x: Floats | None
    value: Floats
    sd: Floats | None = None
    n: Floats | None = None


@dataclass(frozen=True)
class Observations(Measured):
    """`points` has a row per `tissue`, `observable` and `time`, with a `Curve`'s `value`, `sd` and `n`.

    `settings` has for each tissue the values that its rows fix. `meanings` say which column is what.
    """

    points: pd.DataFrame = field(repr=False)
    settings: Mapping[str, Mapping[str, float]]
    meanings: tuple[str, ...]


@dataclass(frozen=True)
class Tracks(Measured):
    """`places` has a row per `cell` and `time`, in that order, with `x` and `y`.

    It also has her `movie`, her `mother` or −1, and the first cell of her `family`.
    """

    places: pd.DataFrame = field(repr=False)
