"""The `sequential` engine: the paper's algorithm word for word, compiled by Numba.

It is the readable reference for the tests and the baseline of the benchmark.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines.census import Census, Motion, Survey, census_of, displacement, motion_of, survey_of
from cellca_jax.engines.protocol import Member, Shape, round_up
from cellca_jax.engines.window import first_window, region_of
from cellca_jax.model import rules
from cellca_jax.model.geometry import Geometry, Region
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Divisions, Tissue

# Without reference counts on the arrays that are passed around, the loop runs as fast as C.
_JIT_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "forceinline": True}
_jit: Any = numba.njit(**_JIT_OPTIONS)
division_rate, growth_rate, fits = _jit(rules.division_rate), _jit(rules.growth_rate), _jit(rules.fits)
_MOVES = np.array(rules.MOVES)
_DIVIDE, _MIGRATE = 0, 1
# Areas are multiples of a_max / 2⁴⁰ or so. Their sums are then exact in any order, and a replica
# does not depend on where a chunk ends.
_GRAIN_BITS = 40


class _Model(NamedTuple):
    a_max: float
    gamma_max: float
    a0: float
    m: float
    sigma: float
    f_min: float
    alpha: float
    mu: float
    neighbours: int
    dt: float
    ticks_per_step: int
    grain: float


class _Cells(NamedTuple):
    """Padded lists. `laps` and `log` have no rows unless cells are tracked."""

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    area: NDArray[np.float64]
    laps: NDArray[np.int32]  # What periodic edges have taken off x and y.
    log: NDArray[np.float64]


class _Grid(NamedTuple):
    """The window. Along a periodic axis it is just the frame."""

    refused: NDArray[np.uint8]  # See `Geometry.refused_moves`.
    wraps_x: bool
    wraps_y: bool
    used: NDArray[np.float64]
    cells_in: NDArray[np.int32]


@_jit
def _uniform(rng: NDArray[np.uint64]) -> float:
    """SplitMix64. Its whole state is a counter, so a replica can go on from any tick."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (rng[0] ^ (rng[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@_jit
def _in_grains(area: float, grain: float) -> float:
    return np.floor(area * (1 / grain)) * grain


@_jit
def _daughter_share(rng: NDArray[np.uint64], sigma: float, f_min: float) -> float:
    while sigma > 0:
        # Under a narrow cut-off nearly every normal draw would fail, so draw within it and thin.
        offset = (2 * _uniform(rng) - 1) * min(0.5 - f_min, 8 * sigma)
        if _uniform(rng) < math.exp(-0.5 * (offset / sigma) ** 2):
            return 0.5 + offset
    return 0.5


@_jit
def _excess(index: int, squares: int, wraps: bool) -> int:
    """What a step across a periodic edge must take off."""
    return (squares * (index >= squares) - squares * (index < 0)) * wraps


@_jit
def _step(
    model: _Model, rng: NDArray[np.uint64], tick: int, n: int, cells: _Cells, grid: _Grid
) -> tuple[int, int, bool]:
    """3N times, a random cell tries a random action. Returns N, squares gained, and edge contact."""
    x, y, area, laps, log = cells
    used, cells_in, (rows, columns), gained = grid.used, grid.cells_in, grid.used.shape, 0
    for _ in range(3 * n):
        cell, action, draw = np.uint32(_uniform(rng) * n), int(_uniform(rng) * 3), _uniform(rng)
        here = y[cell], x[cell]
        if action == _DIVIDE:
            # γ(A) is costly, and matters only if the draw is below its upper bound.
            if (
                draw < model.gamma_max * model.dt
                and draw < division_rate(area[cell], model.gamma_max, model.a0, model.m, np) * model.dt
            ):
                if n == len(area):
                    return n, gained, True
                x[n], y[n] = x[cell], y[cell]
                area[n] = _in_grains(_daughter_share(rng, model.sigma, model.f_min) * area[cell], model.grain)
                area[cell] -= area[n]
                cells_in[here] += 1
                if len(log):
                    log[n, 0], log[n, 1], log[n, 2], log[n, 3] = cell, tick + 1, area[cell], area[n]
                    laps[n, 0], laps[n, 1] = laps[cell, 0], laps[cell, 1]
                n += 1
        elif action == _MIGRATE:
            if draw < model.mu * model.dt:
                move = int(_uniform(rng) * model.neighbours)
                if grid.refused[here] >> move & 1:
                    continue
                to_x, to_y = x[cell] + _MOVES[move, 0], y[cell] + _MOVES[move, 1]
                lap_x, lap_y = _excess(to_x, columns, grid.wraps_x), _excess(to_y, rows, grid.wraps_y)
                there = to_y - lap_y, to_x - lap_x
                if not (0 <= there[0] < rows and 0 <= there[1] < columns):
                    return n, gained, True
                if fits(area[cell], used[there], model.a_max):
                    y[cell], x[cell] = there
                    if len(laps):
                        laps[cell, 0] += lap_x
                        laps[cell, 1] += lap_y
                    used[there] += area[cell]
                    used[here] -= area[cell]
                    gained += (cells_in[there] == 0) - (cells_in[here] == 1) * (there != here)
                    cells_in[there] += 1
                    cells_in[here] -= 1
        else:
            wanted = growth_rate(area[cell], model.alpha, model.a_max) * model.dt
            growth = _in_grains(min(wanted, model.a_max - used[here]), model.grain)
            area[cell] += growth
            used[here] += growth
    return n, gained, False


@numba.njit(nogil=True)
def _run(
    model: _Model,
    key: np.uint64,
    tick: int,
    stop_tick: int,
    stop_squares: int,
    n: int,
    cells: _Cells,
    grid: _Grid,
) -> tuple[int, int, bool]:
    for cell in range(n):
        grid.used[cells.y[cell], cells.x[cell]] += cells.area[cell]
        grid.cells_in[cells.y[cell], cells.x[cell]] += 1
    occupied, rng = np.count_nonzero(grid.cells_in), np.zeros(1, np.uint64)
    while tick < stop_tick and not (0 < stop_squares <= occupied and tick % model.ticks_per_step == 0):
        rng[0] = key + np.uint64(tick) * np.uint64(0xD1342543DE82EF95)
        rng[0] = np.uint64(_uniform(rng) * 2.0**63)
        n, gained, outgrown = _step(model, rng, tick, n, cells, grid)
        if outgrown:
            return tick, n, True
        tick, occupied = tick + 1, occupied + gained
    return tick, n, False


@lru_cache(maxsize=4)
def _refused_moves(geometry: Geometry, region: Region) -> NDArray[np.uint8]:
    return geometry.refused_moves(region)


class SequentialEngine:
    name = "sequential"
    chunk_ticks = 240

    def ticks_per_step(self, parameters: Parameters) -> int:
        fastest = max(parameters.migration_rate, parameters.gamma_max, parameters.alpha)
        return max(1, math.ceil(fastest * parameters.step_days))

    def arrange(self, seeded: Tissue) -> Tissue:
        return seeded

    def first_shape(self, member: Member) -> Shape:
        sides = first_window(
            member, lambda reach: round_up(2 * reach + 64, 128, halves=True), lambda axis: axis.squares
        )
        return Shape(*sides, round_up(2 * member.tissue.area.size, 2**13), 0, member.geometry.topology)

    def bytes_needed(self, shape: Shape) -> int:
        return 14 * shape.squares + 100 * shape.capacity

    def widths(self, shape: Shape, accelerator: bool) -> Sequence[int]:
        return (1,)

    def load(self, members: Sequence[Member], shape: Shape, width: int, port: object) -> "_Replica":
        (member,) = members
        return _Replica(member, shape, self.ticks_per_step(member.parameters))


class _Replica:
    """A batch of one."""

    def __init__(self, member: Member, shape: Shape, ticks_per_step: int) -> None:
        given = member.parameters
        self._model = _Model(
            **given.model_dump(exclude={"v_max", "dt"}),
            mu=given.migration_rate,
            dt=given.step_days / ticks_per_step,
            ticks_per_step=ticks_per_step,
            grain=2.0 ** (math.frexp(given.a_max)[1] - _GRAIN_BITS),
        )
        self._key = member.key.view(np.uint64)[0]
        self._tissue = member.tissue._replace(
            area=member.tissue.area // self._model.grain * self._model.grain
        )
        self._member, self._shape, self._larger = member, shape, shape
        self.ticks = [member.tissue.tick]
        self.occupied: list[int] = []

    def _padded(self, region: Region) -> _Cells:
        tissue, capacity = self._tissue, self._shape.capacity
        (x, y), room = self._member.geometry.wrap(tissue.x, tissue.y), (0, capacity - tissue.area.size)
        laps = np.pad(np.column_stack([tissue.x - x, tissue.y - y]), (room, (0, 0)))
        tracked = 0 if tissue.divisions is None else capacity
        columns = np.pad(x - region.left, room), np.pad(y - region.top, room), np.pad(tissue.area, room)
        return _Cells(*columns, laps[:tracked], np.zeros((tracked, 4)))

    def advance(self, stop_ticks: Sequence[int], stop_squares: Sequence[int], shown: int = 0) -> list[int]:
        old, shape, geometry = self._tissue, self._shape, self._member.geometry
        region, start = region_of(shape, geometry, border=0), old.area.size
        cells, refused = self._padded(region), _refused_moves(geometry, region)
        wraps_x, wraps_y = (axis.edge == "periodic" for axis in geometry.axes)
        grid = _Grid(refused, wraps_x, wraps_y, np.zeros(refused.shape), np.zeros(refused.shape, np.int32))
        tick, count, outgrown = _run(
            self._model, self._key, old.tick, stop_ticks[0], stop_squares[0], start, cells, grid
        )
        if outgrown:
            wider = shape.widened(lambda side: side * 3 // 2)
            self._larger = shape._replace(capacity=4 * count) if count == shape.capacity else wider
            return [0]
        divisions = old.divisions and Divisions(
            *(
                np.append(np.asarray(past), new.astype(np.asarray(past).dtype))
                for past, new in zip(old.divisions, cells.log[start:count].T, strict=True)
            )
        )
        lap_x, lap_y = cells.laps[:count].T if old.divisions else (0, 0)
        x, y = cells.x[:count] + region.left + lap_x, cells.y[:count] + region.top + lap_y
        self._tissue = Tissue(x, y, cells.area[:count], tick, divisions=divisions)
        self.ticks, self.occupied = [tick], [int(np.count_nonzero(grid.cells_in))]
        return []

    def larger_shape(self, member: int) -> Shape:
        return self._larger

    def enlarge(self, shape: Shape) -> None:
        self._shape = shape

    def census(self) -> Census:
        return census_of(self._tissue.area, self.occupied[0] * self._model.a_max, self._member.size_bins)

    def survey(self) -> list[Survey]:
        assert self._member.wound is not None
        return [survey_of(self._tissue, self._member.geometry, self._member.wound)]

    def anchor(self, saved: Mapping[int, NDArray[np.int32]] | None = None) -> "_Anchor":
        positions = np.stack([self._tissue.x, self._tissue.y]) if saved is None else saved[0]
        return _Anchor(self, positions, self._member.parameters.square_side)

    def tissue(self, member: int) -> Tissue:
        return self._tissue


class _Anchor(NamedTuple):
    replica: _Replica
    then: NDArray[np.int32]
    square_side: float

    def positions(self, member: int) -> NDArray[np.int32]:
        return self.then

    def motion(self, hours: NDArray[np.float64]) -> Motion:
        shift = displacement(self.replica.tissue(0), self.then).astype(np.float64)
        return motion_of(shift * self.square_side, hours[0])
