"""Fields, the plain way: after each tick an implicit step, by Newton's method and SciPy's solver."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from cellca_jax.arrays import Floats, Indices, Mask
from cellca_jax.data.units import SECONDS_PER_DAY
from cellca_jax.model import fields, maps
from cellca_jax.model.fields import trial_name
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.vocabulary import OUTSIDE, Values
from cellca_jax.model.lattice import Lattice
from cellca_jax.model.outline import Outline, first_word
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import LARGEST_VALUE, Fault
from cellca_jax.sequential.occasions import values_of
from cellca_jax.sequential.state import TYPE, World, planes_of

_LEFT_BY_A_SOLVE = 0.01  # Of the remainder. Newton's method takes up the rest.
Planes = Mapping[str, Floats]


class _Neighbours(NamedTuple):
    """Flat arrays over the frame."""

    is_open: Mask
    position: Indices  # [axes, squares]
    beside: dict[tuple[int, int], Indices]  # By axis and step, the next square, or the own if there is none.
    outflow: sparse.dia_array  # For a conductance of 1.


@lru_cache(maxsize=2)
def _neighbours_of(lattice: Lattice) -> _Neighbours:
    frame, axes, beside = lattice.frame, len(lattice.axes), {}
    own = np.arange(math.prod(frame.sides), dtype=np.int32)
    here = frame.position_of(own)
    is_open, outflow = lattice.is_open(*here), sparse.csr_array((own.size, own.size))
    for number, move in enumerate(lattice.moves[: 2 * axes]):
        there = frame.flat(lattice.wrap(*(index + step for index, step in zip(here, move, strict=True))))
        beside[number % axes, sum(move)] = found = np.where(
            is_open & lattice.can_move(here, move), there, own
        )
        outflow += sparse.eye_array(own.size) - sparse.csr_array(
            (np.ones(own.size), (own, found)), outflow.shape
        )
    outflow.eliminate_zeros()
    return _Neighbours(is_open, np.array(here), beside, sparse.dia_array(outflow))


class Medium:
    """What the squares of a world have, for the formulas of fields. It also shows the cells the fields."""

    def __init__(
        self,
        world: World,
        cells: int,
        outline: Outline,
        lattice: Lattice,
        parameters: Parameters,
        values: Floats,
    ) -> None:
        self.world = world
        self.outline = outline
        self.grid = _neighbours_of(lattice)
        self.side = parameters.square_side
        self._cells, self._lattice, self._parameters = cells, lattice, parameters
        self.values, self._reading = values.reshape(len(outline.fields), -1), cache(self._read)
        for plane, name in zip(world.fields, outline.field_readings, strict=False):
            plane[:] = self._reading(name)

    def _density(self, counted: int) -> Floats:
        cells, size = self.world.cells, self.grid.is_open.size
        counts = (cells.columns[: self._cells, TYPE] == counted) | (counted == maps.ALL_TYPES)
        per_square = np.bincount(cells.square[: self._cells], counts, size).astype(float)
        return maps.smoothed(
            per_square.reshape(self._lattice.frame.grid), self._lattice, self._parameters
        ).ravel()

    def _read(self, name: str) -> Floats:
        world, outline, (kind, *words) = self.world, self.outline, name.replace(",", "").split()
        if name in outline.values:
            return np.asarray(world.own.values[0, outline.values.index(name)])
        if name in outline.space.axis_names:
            axis = outline.space.axis_names.index(name)
            return self._lattice.axes[axis].position(self.grid.position[axis], self.side)
        if name == OUTSIDE:
            is_empty = world.squares.cells_in.reshape(self._lattice.frame.grid) == 0
            return fields.outside(is_empty, self._lattice.topology.edges, np).ravel() * 1.0
        if name == "fill":
            return world.squares.used / world.shared.full_size
        if kind == "density":
            counted, *way = map(int, words)
            return (
                self._reading(maps.Map(counted).name)[self.grid.beside[way[0], way[1]]]
                if way
                else self._density(counted)
            )
        own: Floats = self.values[outline.fields.index(words[0])]
        if kind == "field":
            return own
        up, down = (own[self.grid.beside[int(words[1]), step]] for step in (1, -1))
        return (up - down) / (2 * self.side)

    def of_squares(self, name: str, given: Mapping[str, Values]) -> Floats:
        """A formula about a square, or 0 if the model has none such. `given` has the time and any trials."""
        if not self.outline.named(name):
            return np.zeros(self.grid.is_open.size)
        found = evaluate(
            self.outline.of(name)[0], lambda one: given[one] if one in given else self._reading(one), np
        )
        return np.where(self.grid.is_open, found, 0)

    def of_cells(self, name: str, time: float, trials: Planes) -> Floats:
        """The sum of a formula over each square's cells, each by its share of the square."""
        world, found, size = self.world, np.zeros(self._cells), self.grid.is_open.size
        if not self.outline.named(name):
            return np.zeros(size)
        for trial, values in trials.items():
            world.fields[planes_of(self.outline).index(trial)] = values
        names = tuple(one for one, _ in self.outline.formulas if first_word(one) in fields.OF_CELLS)
        values_of(self.outline, names, False)(world, time, names.index(name), found)
        if first_word(name) == fields.OF_CELLS[-1]:
            found[~np.isfinite(found)] = 0
        shares = world.cells.area[: self._cells] / world.shared.full_size
        return np.bincount(world.cells.square[: self._cells], found * shares, size).astype(float)

    def at_walls(self, name: str, time: float) -> tuple[Floats, Floats]:
        """How many walls each square touches, and the sum of a formula on those."""
        walls, held = np.zeros((2, self.grid.is_open.size))
        axes = zip(self.outline.space.axis_names, self._lattice.axes, self.grid.position, strict=True)
        for (place, axis, index), end in product(axes, (0, 1)) if self.outline.named(name) else ():
            touches = self.grid.is_open & (index == end * (axis.squares - 1)) & (axis.edge == "walls")
            walls += touches
            held += np.where(
                touches, self.of_squares(name, {"time": time, place: axis.span(self.side)[end]}), 0
            )
        return walls, held


class _Balance:
    """One field's, for an implicit step over a share of a tick."""

    def __init__(self, field: str, around: Medium, time: float, trials: Planes) -> None:
        self._field, self._around, self._time, self.before = field, around, time, trials[trial_name(field)]
        diffusion = around.of_squares(f"diffusion {field}", {}).max()
        self._conductance = diffusion * SECONDS_PER_DAY / around.side**2
        self._walls, self._held = around.at_walls(f"edge {field}", time)
        self.is_negative = (
            self._term(1, trials).min() < 0 or not around.of_squares(f"diffusion {field}", {}).min() >= 0
        )
        at_zero = self._term(0, {**trials, trial_name(field): 0 * self.before})
        self._floor = 0 if min(at_zero.min(), self.before.min(), self._held.min()) >= 0 else -np.inf
        rate, steepness = self._rate(trials)
        decays = rate @ self._response(steepness, rate) / (rate @ rate) * around.world.shared.tick_days
        self._share = float(fields.implicit_share(decays, np))

    def _term(self, which: int, trials: Planes) -> Floats:
        """The gain, the loss or the bend."""
        of_squares, of_cells = (
            f"{roles[which]} {self._field}" for roles in (fields.OF_SQUARES, fields.OF_CELLS)
        )
        around = self._around
        return around.of_squares(of_squares, {**trials, "time": self._time}) + around.of_cells(
            of_cells, self._time, trials
        )

    def _response(self, own: Floats, change: Floats) -> Floats:
        return np.asarray(own * change + self._conductance * (self._around.grid.outflow @ change))

    def _rate(self, trials: Planes) -> tuple[Floats, Floats]:
        """With how steeply it falls if the square's own value rises. A wall is half as far as a square."""
        (gain, loss, bend) = (self._term(which, trials) for which in range(3))
        value = trials[trial_name(self._field)]
        to_walls = 2 * self._conductance * self._walls
        steepness = np.maximum(loss + np.where(np.isfinite(bend), bend, 0), 0) + to_walls
        return gain + 2 * self._conductance * self._held - self._response(loss + to_walls, value), steepness

    def improved(self, trials: Planes) -> tuple[Floats, float]:
        """With its `excess`."""
        (rate, steepness), value = self._rate(trials), trials[trial_name(self._field)]
        inertia, size = 1 / (self._share * self._around.world.shared.tick_days), value.size
        own, remainder = inertia + steepness, rate - inertia * (value - self.before)
        if not np.isfinite(remainder).all():
            return value * np.nan, 0
        scale = (own + self._conductance * self._around.grid.outflow.diagonal()) ** -0.5
        scaled = LinearOperator(
            (size, size), lambda change: scale * self._response(own, scale * change), dtype=float
        )
        solution, failed = cg(scaled, scale * remainder, rtol=_LEFT_BY_A_SOLVE)
        new = np.maximum(value + scale * solution, self._floor)
        correction, change, largest = (abs(one).max() for one in (new - value, new - self.before, new))
        return new, math.inf if failed else fields.excess(correction, change, largest, np)

    def at_the_end(self, value: Floats) -> Floats:
        return np.maximum(self.before + (value - self.before) / self._share, self._floor)


def fault_among(values: Floats, outline: Outline) -> Fault | None:
    sizes = {name: float(abs(own).max()) for name, own in zip(outline.fields, values, strict=True)}
    faults = (
        Fault(f"{fields.NO_NUMBER} {name}", 0, size)
        for name, size in sizes.items()
        if not size <= LARGEST_VALUE
    )
    return next(faults, None)


@np.errstate(all="ignore")
def advanced(around: Medium, time: float) -> tuple[Floats, Fault | None]:
    """The fields after the tick whose middle is at that time."""
    outline, equations, fault = around.outline, dict[str, _Balance](), None
    trials = dict(zip(map(trial_name, outline.fields), around.values, strict=True))
    for group in outline.field_groups:
        equations |= {field: _Balance(field, around, time, trials) for field in group}
        before, small_turns = 0.0, 0
        for _ in range(fields.MOST_TURNS):
            excess = 0.0
            for field in group:
                trials[trial_name(field)], own = equations[field].improved(trials)
                excess = max(excess, own)
            is_small = excess < math.inf and fields.is_small(excess, before, np)
            before, small_turns = excess, small_turns + 1 if is_small else 0
            if small_turns == fields.small_turns_needed(group):
                break
        else:
            fault = Fault(f"{fields.UNSETTLED} {group[0]}", 0, 0)
    after = np.array([equations[field].at_the_end(trials[trial_name(field)]) for field in outline.fields])
    negative = (
        Fault(f"{fields.NEGATIVE_LOSS} {field}", 0, 0) for field, one in equations.items() if one.is_negative
    )
    return after, next(negative, fault_among(after, outline) or fault)


@np.errstate(all="ignore")
def with_formulas(start: str, around: Medium, time: float) -> tuple[Floats, Fault | None]:
    """The fields by the formulas whose names begin so. Each sees all as they were before."""
    after = around.values.copy()
    for name in around.outline.named(start):
        after[around.outline.fields.index(name.split()[-1])] = around.of_squares(name, {"time": time})
    return after, fault_among(after, around.outline)
