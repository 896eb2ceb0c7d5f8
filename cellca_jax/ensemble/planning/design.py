"""The points of a sweep: a grid, a sample or a table."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellca_jax.data.units import refuse_traced, to_count
from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.point import Names

MOST_POINTS = 1_000_000
SAMPLERS = ("lhs", "sobol")


@dataclass(frozen=True)
class Design:
    """Values by name: the axes of a grid, or else the columns of a table of points."""

    values: Mapping[str, tuple[float, ...]]
    is_grid: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(column) for column in self.values.values())
        return lengths if self.is_grid else lengths[:1]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def position(self, point: int) -> tuple[int, ...]:
        return tuple(int(index) for index in np.unravel_index(point, self.shape)) if self.values else ()

    def changes(self, point: int) -> dict[str, float]:
        rows = self.position(point) if self.is_grid else (point,) * len(self.values)
        return {name: column[row] for (name, column), row in zip(self.values.items(), rows, strict=True)}


def _checked(name: str, values: Iterable[Any], names: Names) -> tuple[float, ...]:
    names.check(name)
    if not names.takes_numbers(name):
        raise InputError(f"Only numbers can be varied, and {name} is none. Run each {name} on its own.")
    checked = tuple(names.checked(name, value) for value in values)
    if not checked:
        raise InputError(f"{name} is varied over no values. Give at least one.")
    return checked


def _split_range(spec: Any) -> tuple[list[Any], bool]:
    parts = (
        [part.strip() for part in spec.split(":")]
        if isinstance(spec, str)
        else list(np.ravel(np.array(spec, object)))
    )
    return [part for part in parts if not (isinstance(part, str) and part == "log")], any(
        isinstance(part, str) and part == "log" for part in parts
    )


def _ends(name: str, ends: list[Any], is_log: bool, names: Names) -> tuple[float, float]:
    start, stop = _checked(name, ends, names)
    if is_log and min(start, stop) <= 0:
        raise InputError(f"A logarithmic range of {name} cannot reach 0. Start it above 0.")
    return start, stop


def _spread(start: float, stop: float, fractions: Any, is_log: bool) -> list[float]:
    values = start * (stop / start) ** fractions if is_log else start + (stop - start) * fractions
    return [float(f"{value:.12g}") for value in values]


def interval(name: str, spec: Any, names: Names) -> tuple[float, float, bool]:
    """(low, high, is_log) from "low:high", "low:high:log", or a tuple of the same parts."""
    names.check(name)
    ends, is_log = _split_range(spec)
    if len(ends) != 2:
        raise InputError(f"{name}={spec} is no interval. Write {name}=low:high or {name}=low:high:log.")
    low, high = _ends(name, ends, is_log, names)
    if low >= high:
        raise InputError(f"The range {name}={spec} is empty. Put the lower end first.")
    return low, high, is_log


def _axis(name: str, spec: Any, names: Names) -> tuple[float, ...]:
    names.check(name)
    refuse_traced(spec, name)
    if isinstance(spec, str) and ":" in spec:
        parts, is_log = _split_range(spec)
        if len(parts) != 3:
            raise InputError(
                f"{name}={spec} is no range. Write {name}=start:stop:count, with :log for equal ratios."
            )
        count = to_count(parts[2], f"the count of {name}", most=MOST_POINTS)
        spec = _spread(*_ends(name, parts[:2], is_log, names), np.linspace(0, 1, count), is_log)
    elif isinstance(spec, str):
        spec = spec.split(",") if spec.strip() else []
    values = _checked(name, spec if isinstance(spec, Iterable) else [spec], names)
    if len(set(values)) < len(values):
        raise InputError(f"{name} is given the same value twice. Give each value once.")
    return values


def grid(vary: Mapping[str, Any], names: Names) -> Design:
    design = Design({name: _axis(name, spec, names) for name, spec in vary.items()})
    if math.prod(design.shape) > MOST_POINTS:
        raise InputError(f"The grid has over {MOST_POINTS:,} points. Use fewer values, or a sample.")
    return design


def table(columns: Mapping[str, Any], names: Names) -> Design:
    for name, column in columns.items():
        for part in column if isinstance(column, list | tuple) else [column]:
            refuse_traced(part, str(name))
    values = {
        str(name): _checked(str(name), np.ravel(np.array(column, object)), names)
        for name, column in columns.items()
    }
    if len({len(column) for column in values.values()}) != 1:
        raise InputError("The columns of the table of points differ in length. Give every point every value.")
    return Design(values, is_grid=False)


def unit_sample(method: str, dimensions: int, count: int, rng: np.random.Generator) -> Any:
    from scipy.stats import qmc

    if method not in SAMPLERS:
        raise unknown_name("sampling method", method, SAMPLERS)
    if method == "sobol":  # SciPy warns of any count but a power of two, whose first points are the same.
        return qmc.Sobol(dimensions, rng=rng).random_base2((int(count) - 1).bit_length())[:count]
    return qmc.LatinHypercube(dimensions, rng=rng).random(count)


def sample(vary: Mapping[str, Any], method: str, count: Any, seed: int, names: Names) -> Design:
    intervals = {name: interval(name, spec, names) for name, spec in vary.items()}
    fractions = unit_sample(
        method, len(vary), to_count(count, "samples", most=MOST_POINTS), np.random.default_rng(seed)
    )
    columns: dict[str, Any] = {}
    for (name, (low, high, is_log)), column in zip(intervals.items(), fractions.T, strict=True):
        if name == "neighbours":
            columns[name] = np.where(column < 0.5, low, high)
        elif isinstance(low, int):
            columns[name] = np.floor(_spread(low, high + 1, column, is_log))
        else:
            columns[name] = _spread(low, high, column, is_log)
    return table(columns, names)
