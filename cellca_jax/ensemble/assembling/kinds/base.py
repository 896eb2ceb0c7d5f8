"""What every kind of output answers, and the ways into and out of a result's variables."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cellca_jax.arrays import Named, Stored
from cellca_jax.ensemble.assembling.blueprint import Blueprint, Dims
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.ensemble.record import Record
from cellca_jax.model.lattice import Axis

PerReplica = dict[str, ArrayLike]


class Writer:
    """`arrays` may be in memory or in a file."""

    def __init__(self, arrays: Mapping[str, Stored]) -> None:
        self.arrays, self._next_row = arrays, Counter[str]()

    def append(self, table: str, columns: Mapping[str, Stored]) -> tuple[int, int]:
        """To a ragged table. It returns the first row, and their number."""
        start, rows = self._next_row[table], len(next(iter(columns.values())))
        for name, values in columns.items():
            if rows and f"{table}_{name}" in self.arrays:
                self.arrays[f"{table}_{name}"][start : start + rows] = values
        self._next_row[table] += rows
        return start, rows


class Reader(NamedTuple):
    """One replica's part of a result."""

    result: xr.Dataset
    where: tuple[int, ...]

    def of(self, name: str) -> Stored:
        return self.result.variables[name][self.where].values

    def rows(self, table: str, index: int = 0) -> Named:
        """The inverse of `Writer.append`. A replica may own several stretches of a table."""
        start, rows = (int(self.of(f"{table}_{name}").ravel()[index]) for name in ("start", "rows"))
        return {
            str(name).removeprefix(f"{table}_"): variable[start : start + rows].values
            for name, variable in self.result.variables.items()
            if variable.dims == (f"{table}_row",)
        }


def tick_days(job: Job, record: Record) -> float:
    return job.parameters.step_days / record.ticks_per_step


class OutputKind(ABC):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @abstractmethod
    def note(self, job: Job, record: Record) -> None:
        """See each finished replica, as far as it decides the sizes of variables."""

    @abstractmethod
    def declare(self, blueprint: Blueprint, run: Dims) -> None:
        """`run` are the dimensions of a sweep, and then the replica."""

    @abstractmethod
    def write(self, job: Job, record: Record, writer: Writer) -> PerReplica:
        """Write a replica's large outputs, and return its small ones."""

    @abstractmethod
    def recover(self, job: Job, record: Record, reader: Reader) -> None:
        """The inverse of `write`."""

    def _declare_places(
        self, blueprint: Blueprint, name: str, axis: Axis, squares: range, label: str
    ) -> None:
        if self.plan.has_one_scale:
            blueprint.axis(
                name, axis.position(np.array(squares), self.plan.parameters.square_side), "µm", label
            )
        else:
            blueprint.axis(name, np.array(squares, float), "squares", label)
