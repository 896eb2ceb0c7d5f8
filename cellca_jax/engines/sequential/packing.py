"""Between a member and the arrays of the `sequential` engine."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.engines import counted
from cellca_jax.engines.protocol import Member
from cellca_jax.engines.sequential import state
from cellca_jax.engines.sequential.state import Cells, Grid, OfType, Sensing, Shared, Tally
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.geometry import Geometry, Region
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.smoothing import OLDEST_DENSITY_MINUTES, density_per_count, kernel_of
from cellca_jax.model.tissue import ALIVE, Divisions, Fates, Tissue

# Areas are multiples of a_max / 2⁴⁰ or so. Their sums are then exact in any order, and a replica
# does not depend on where a chunk ends.
_GRAIN_BITS = 40


def grain_of(a_max: float) -> float:
    return 2.0 ** (math.frexp(a_max)[1] - _GRAIN_BITS)


def of_type(behaviour: Behaviour, ticks_per_step: int) -> OfType:
    tick_days, kinds = behaviour.parameters.step_days / ticks_per_step, behaviour.kinds

    def each(value: Callable[[Parameters], float]) -> Floats:
        return np.array([value(kind.parameters) for kind in kinds], float)

    return OfType(
        values=behaviour.values(),
        advance_chance=each(lambda own: own.stages * own.gamma_max * tick_days),
        move_chance=each(lambda own: own.migration_rate * tick_days),
        death_chance=each(lambda own: own.death_max * tick_days),
        switch_chance=each(lambda own: own.switch_max * tick_days),
        alpha=each(lambda own: own.alpha),
        sigma=each(lambda own: own.sigma),
        f_min=each(lambda own: own.f_min),
        persistence=each(lambda own: own.persistence),
        last_stage=np.array([kind.parameters.stages - 1 for kind in kinds], np.int64),
        becomes=np.array([kind.becomes for kind in kinds], np.int64),
    )


def shared(member: Member, region: Region, ticks_per_step: int) -> Shared:
    given, (x, y) = member.parameters, member.geometry.axes
    return Shared(
        given.a_max,
        grain_of(given.a_max),
        given.neighbours,
        given.step_days / ticks_per_step,
        ticks_per_step,
        max(1, math.floor(OLDEST_DENSITY_MINUTES * ticks_per_step / given.dt + 1e-9)),
        member.behaviour.needs_checks,
        float(region.left + x.first),
        float(region.top + y.first),
    )


def _log_of(tissue: Tissue, rows: int) -> Floats:
    log, lines = np.zeros((rows, state.LOG_COLUMNS)), tissue.line_count
    log[:, state.DEATH_TICK] = ALIVE
    if tissue.divisions is not None:
        log[lines - tissue.divisions.line.size : lines, : state.FIRST_TYPE] = np.transpose(tissue.divisions)
    if tissue.fates is not None:
        log[:lines, state.FIRST_TYPE :] = np.transpose(tissue.fates)
    return log


def cells_of(member: Member, region: Region, capacity: int) -> Cells:
    tissue = member.tissue
    (x, y), room = member.geometry.wrap(tissue.x, tissue.y), (0, capacity - tissue.area.size)
    tracked = 0 if tissue.divisions is None else capacity
    return Cells(
        np.pad(x - region.left, room),
        np.pad(y - region.top, room),
        np.pad(tissue.area, room),
        np.pad(tissue.all_traits(), room),
        np.pad(np.column_stack([tissue.x - x, tissue.y - y]), (room, (0, 0)))[:tracked],
        np.pad(tissue.lines(), room)[:tracked],
        _log_of(tissue, tracked),
    )


@lru_cache(maxsize=4)
def _refused_moves(geometry: Geometry, region: Region) -> NDArray[np.uint8]:
    return geometry.refused_moves(region)


def grid_of(member: Member, region: Region, cells: Cells) -> Grid:
    refused, count = _refused_moves(member.geometry, region), member.tissue.area.size
    square = cells.y[:count].astype(np.intp) * region.columns + cells.x[:count]
    used, cells_in = (
        np.bincount(square, weights, refused.size).reshape(refused.shape)
        for weights in (cells.area[:count], None)
    )
    wraps_x, wraps_y = (axis.edge == "periodic" for axis in member.geometry.axes)
    density = np.zeros((len(member.outline.densities), *refused.shape))
    return Grid(refused, wraps_x, wraps_y, used.astype(float), cells_in.astype(np.int32), density)


def sensing_of(member: Member, region: Region) -> Sensing:
    densities = np.array(member.outline.densities, np.int64)
    if not densities.size:
        return Sensing(np.zeros((0, 0, 0), np.int32), densities, np.zeros(0), np.zeros(0), np.zeros((0, 0)))
    per_count = density_per_count(member.geometry, member.parameters, region) * np.ones(
        (region.rows, region.columns)
    )
    return Sensing(
        counted.planes(member, region), densities, *kernel_of(member.geometry, member.parameters), per_count
    )


def tissue_of(cells: Cells, tally: Tally, member: Member, region: Region) -> Tissue:
    old, count = member.tissue, tally.cells
    traits = cells.traits[:count] if member.outline.has_traits else None
    x, y = cells.x[:count] + region.left, cells.y[:count] + region.top
    tissue = Tissue(x, y, cells.area[:count], traits=traits, dead=tally.dead)
    if old.divisions is None:
        return tissue
    log, founders = cells.log[: tissue.line_count].T, old.line_count - old.divisions.line.size
    mother, tick, kept, given = log[: state.FIRST_TYPE, founders:].copy()
    first_type, last_type, death_tick = log[state.FIRST_TYPE : state.DEATH_AREA].astype(np.int32)
    return tissue._replace(
        x=x + cells.laps[:count, 0],
        y=y + cells.laps[:count, 1],
        divisions=Divisions(mother.astype(np.int32), tick.astype(np.int32), kept, given),
        line=cells.line[:count] if tally.dead else None,
        fates=old.fates and Fates(first_type, last_type, death_tick, log[state.DEATH_AREA].copy()),
    ).with_living_types()
