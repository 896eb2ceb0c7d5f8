"""What is compared: experiments, each with its measured values and the same numbers from a replica."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cellca_jax.arrays import Floats, Indices
from cellca_jax.calibration.automaton import noise
from cellca_jax.calibration.automaton.noise import Noise, Scales
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Job
from cellca_jax.ensemble.record import Record
from cellca_jax.errors import InputError
from cellca_jax.model.scenarios import Scenario

MOST_TISSUES = 384
MEMBERS = "members"


class Void(Exception):
    """A replica has nothing to compare. The message says why, and what to do."""


class FitExperiment(NamedTuple):
    """One run's worth of data: a scenario, the values that it fixes, and its observations.

    `rows` has the observable as `group`, the `time` since the run's start, and the `measured` value. It may
    have a `tissue`, a place, and `sd`, `n` and `members` as from `averaged`. Tissues that were treated alike
    can share one experiment. `observe` gives a replica's number for each row.
    """

    scenario: Scenario
    rows: pd.DataFrame
    observe: Callable[[Job, Record], Floats]
    fixed: Mapping[str, float] = {}
    origins: Mapping[str, float] = {}  # For `time` and `x`, the table's value at the run's zero.
    group: str = ""  # Whose own values it takes, if some differ by group.


class TissueBlock(NamedTuple):
    """The rows of one tissue, which err together, and independently of all others."""

    rows: Indices
    group: str
    peers: int  # The tissues of its experiment, itself included.


@dataclass
class Target:
    """`notes` say how the data were read, and `assumptions` what the simulations take for granted."""

    kind: str
    scenario: Scenario  # That of the fitted config.
    experiments: list[FitExperiment]
    outputs: Outputs
    noise: Noise
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    @cached_property
    def rows(self) -> pd.DataFrame:
        return pd.concat([one.rows for one in self.experiments], ignore_index=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows as users see them."""
        return self.rows.drop(columns=MEMBERS, errors="ignore")

    @property
    def tissues(self) -> list[str]:
        return self.table.tissue.unique().tolist() if "tissue" in self.table else []

    @property
    def account(self) -> list[str]:
        return [*self.notes, *(one for one in self.assumptions if one not in self.notes)]

    def on_scales(self, scales: Scales) -> "Target":
        """A fit's errors hold only on its own."""
        own = {name: scales.get(name, scale) for name, scale in self.noise.scales.items()}
        return replace(self, noise=self.noise._replace(scales=own))

    @property
    def has_profiles(self) -> bool:
        return any(place in self.table for place in noise.PLACES)

    @property
    def origins(self) -> dict[str, list[float]]:
        return {name: [one.origins[name] for one in self.experiments] for name in self.experiments[0].origins}

    @cached_property
    def blocks(self) -> list[TissueBlock]:
        found, ends = [], np.cumsum([0, *(len(one.rows) for one in self.experiments)])
        for one, (first, end) in zip(self.experiments, pairwise(ends), strict=True):
            codes, names = pd.factorize(one.rows.get("tissue", pd.Series([""] * (end - first))))
            found += [
                TissueBlock(first + np.flatnonzero(codes == code), one.group, len(names))
                for code in range(len(names))
            ]
        return found

    def scaled(self, values: ArrayLike) -> Floats:
        return noise.scaled(self.noise.scales, self.table, values)

    def unscaled(self, values: ArrayLike) -> Floats:
        return noise.unscaled(self.noise.scales, self.table, values)


def check_number_of(tissues: Sequence[str]) -> None:
    if len(tissues) > MOST_TISSUES:
        raise InputError(
            f"That is {len(tissues):,} tissues, and the limit is {MOST_TISSUES}. Pick some with --where."
        )


def series_of(job: Job, record: Record, name: str) -> tuple[Floats, Floats]:
    """A replica's times, and a standard observable at them."""
    steps = sorted(record.series)
    return np.array(steps) * job.parameters.step_days, record.values_of(name, steps)
