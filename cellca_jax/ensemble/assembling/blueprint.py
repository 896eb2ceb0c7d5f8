"""The dimensions, variables and attributes of a result."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cellca_jax.arrays import Stored

Dims = tuple[str, ...]


class Variable(NamedTuple):
    dims: Dims
    dtype: DTypeLike
    attrs: dict[str, str]

    @property
    def missing(self) -> float:
        return np.nan if np.issubdtype(self.dtype, np.floating) else 0


class Labelled(NamedTuple):
    dims: Dims
    values: Stored
    attrs: dict[str, str]


def attributes(unit: str, label: str) -> dict[str, str]:
    return {"long_name": label} | ({"units": unit} if unit else {})


@dataclass
class Blueprint:
    """A Dataset without its bulk: `variables` still have to be filled."""

    sizes: dict[str, int] = field(default_factory=dict)
    coords: dict[str, Labelled] = field(default_factory=dict)
    labels: dict[str, Labelled] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, str | int] = field(default_factory=dict)

    def axis(self, name: str, values: ArrayLike, unit: str, label: str) -> None:
        self.sizes[name] = np.size(values)
        self.coords[name] = Labelled((name,), np.asarray(values), attributes(unit, label))

    def add(self, name: str, dims: Dims, dtype: DTypeLike, unit: str, label: str, **more: str) -> None:
        self.variables[name] = Variable(dims, dtype, attributes(unit, label) | more)

    def add_rows(self, table: str, dims: Dims, rows: int) -> None:
        """A ragged table: each entry of `dims` owns the rows from its start on."""
        self.sizes[f"{table}_row"] = rows
        self.add(f"{table}_start", dims, np.int64, "", f"First of its {table} rows")
        self.add(f"{table}_rows", dims, np.int64, "", f"Number of its {table} rows")

    def add_column(self, table: str, name: str, dtype: DTypeLike, unit: str, label: str) -> None:
        self.add(f"{table}_{name}", (f"{table}_row",), dtype, unit, label)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def nbytes(self) -> int:
        return sum(
            int(np.prod(self.shape(name), dtype=float)) * np.dtype(variable.dtype).itemsize
            for name, variable in self.variables.items()
        )
