"""Between a tissue and the arrays of the sequential algorithm."""

import math
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from cellca_jax.arrays import Floats
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.columns import LINE, NOTHING
from cellca_jax.model.lattice import Lattice, Region, Scalar, strides_of
from cellca_jax.model.maps import density_per_count, kernel_of
from cellca_jax.model.outline import Outline
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.rules import Fault
from cellca_jax.model.tissue import ALIVE, Divisions, Fates, Tissue
from cellca_jax.sequential import state
from cellca_jax.sequential.state import (
    CellRows,
    Densities,
    OfType,
    Shared,
    Squares,
    Totals,
    World,
    columns_of,
)

# Areas are multiples of a_max / 2⁴⁰ or so. Their sums are then exact in any order, and a replica
# does not depend on where a chunk ends.
_GRAIN_BITS = 40
_WHOLE_SHARE = 2.0**44  # What a cell spreads over its layer.


def _grain_of(full_size: float) -> float:
    return 2.0 ** (math.frexp(full_size)[1] - _GRAIN_BITS)


def in_grains(tissue: Tissue, full_size: float) -> Tissue:
    return tissue._replace(area=tissue.area // _grain_of(full_size) * _grain_of(full_size))


def _of_type(behaviour: Behaviour, values: Floats, ticks_per_step: int) -> OfType:
    tick_days, kinds, outline = (
        behaviour.parameters.step_days / ticks_per_step,
        behaviour.kinds,
        behaviour.outline,
    )
    fates, axes = len(outline.named("switch")), len(outline.named("drift"))

    def each(value: Callable[[Parameters], float]) -> Floats:
        return np.array([value(kind.parameters) for kind in kinds], float)

    return OfType(
        values=values,
        advance_chance=each(lambda own: own.stages * own.gamma_max * tick_days),
        move_chance=each(lambda own: own.migration_rate * tick_days),
        death_chance=each(lambda own: own.death_max * tick_days),
        switch_chance=each(lambda own: fates * own.switch_max * tick_days),
        drift_chance=each(lambda own: axes * own.drift_rate * tick_days),
        alpha=each(lambda own: own.alpha),
        sigma=each(lambda own: own.sigma),
        f_min=each(lambda own: own.f_min),
        persistence=each(lambda own: own.persistence),
        last_stage=np.array([kind.parameters.stages - 1 for kind in kinds], np.int64),
        becomes=np.array([[*own, *[NOTHING] * (fates - len(own))] for own in outline.becomes], np.int64),
    )


def _shared(behaviour: Behaviour, ticks_per_step: int) -> Shared:
    given, columns = behaviour.parameters, columns_of(behaviour.outline)
    events = np.array([(one.at_division, one.at_switch) for one in columns], float).T.copy()
    tick_days, grain = given.step_days / ticks_per_step, _grain_of(behaviour.full_size)
    return Shared(
        behaviour.full_size,
        given.square_side,
        grain,
        given.neighbours,
        tick_days,
        ticks_per_step,
        behaviour.needs_checks,
        *events,
    )


def _log_of(tissue: Tissue, rows: int, variables: int) -> Floats:
    log, lines = np.zeros((rows, state.FIRST_VALUE + 4 * variables)), tissue.line_count
    log[:, state.DEATH_TICK], at_end = ALIVE, state.FIRST_VALUE + 3 * variables
    if tissue.divisions is not None:
        values = tissue.divisions.values
        born = log[lines - len(values) : lines]
        born[:, : state.FIRST_TYPE] = np.transpose(tissue.divisions[:-1])
        born[:, state.FIRST_VALUE : at_end] = values.reshape(len(values), 3 * variables)
    if tissue.fates is not None:
        log[:lines, state.FIRST_TYPE : state.FIRST_VALUE] = np.transpose(tissue.fates[:-1])
        log[:lines, at_end:] = tissue.fates.last_values
    return log


def _rows_of(tissue: Tissue, outline: Outline, lattice: Lattice, region: Region, capacity: int) -> CellRows:
    wrapped, tracked = np.array(lattice.wrap(*tissue.position)), 0 if tissue.divisions is None else capacity

    def padded(values: NDArray[Scalar], rows: int = capacity) -> NDArray[Scalar]:
        whole = np.zeros((rows, *values.shape[1:]), values.dtype)
        whole[: len(values)] = values[:rows]
        return whole

    return CellRows(
        padded(wrapped.T - np.array(region.corner, np.int32)),
        padded(region.flat(wrapped).astype(np.uint32)),
        padded(tissue.area),
        padded(
            np.array(
                [tissue.columns.get(one.name, tissue.column(one)) for one in columns_of(outline)], float
            ).T
        ),
        padded((tissue.position - wrapped).T, tracked),
        padded(tissue.lines(), tracked),
        _log_of(tissue, tracked, len(outline.variables)),
    )


@lru_cache(maxsize=4)
def _refused_moves(lattice: Lattice, region: Region) -> NDArray[np.unsignedinteger]:
    return lattice.refused_moves(region).ravel()


def _squares_of(square: NDArray[np.uint32], area: Floats, lattice: Lattice, region: Region) -> Squares:
    refused = _refused_moves(lattice, region)
    return Squares(
        region.sides,
        strides_of(region.sides),
        tuple(axis.edge == "periodic" for axis in lattice.axes),
        tuple(float(corner + axis.first) for corner, axis in zip(region.corner, lattice.axes, strict=True)),
        np.array(lattice.moves),
        refused,
        np.bincount(square, area, refused.size).astype(float),
        np.bincount(square, None, refused.size).astype(np.int32),
    )


def _densities_of(outline: Outline, parameters: Parameters, lattice: Lattice, region: Region) -> Densities:
    counted, axes = (
        np.array([one.counted for one in outline.maps if not one.summed], np.int64),
        len(lattice.axes),
    )
    names = [one.name for one in columns_of(outline)]
    summed = np.array([names.index(one.summed) for one in outline.maps if one.summed], np.int64)
    if not counted.size:
        nothing = np.zeros((0, axes), np.int64)
        return Densities(
            counted, nothing, nothing, nothing, np.zeros(0), np.zeros(0), summed, np.zeros((0, 0))
        )
    *within, across = kernel_of(lattice, parameters)
    shares = reduce(np.multiply.outer, [np.r_[weights[:0:-1], weights] for weights in within])
    across_rows = (1, *shares.shape[1:], 1)
    rows = np.indices(across_rows).reshape(axes, -1).T - np.array(across_rows) // 2
    per_count = density_per_count(lattice, parameters, region) * np.ones(region.grid)
    return Densities(
        counted,
        np.zeros((counted.size, per_count.size), np.int64),
        np.ascontiguousarray(rows),
        np.round(shares.reshape(len(shares), -1).T * _WHOLE_SHARE).astype(np.int64, order="C"),
        across / _WHOLE_SHARE,
        per_count.ravel(),
        summed,
        np.zeros((summed.size, per_count.size)),
    )


def world_of(
    tissue: Tissue,
    behaviour: Behaviour,
    lattice: Lattice,
    region: Region,
    capacity: int,
    ticks_per_step: int,
    values: Floats,
    outline: Outline,
) -> tuple[World, Totals]:
    """`values` are those in force, and `outline` has the maps that are needed."""
    cells, count = _rows_of(tissue, behaviour.outline, lattice, region, capacity), tissue.area.size
    squares = _squares_of(cells.square[:count], tissue.area, lattice, region)
    world = World(
        _shared(behaviour, ticks_per_step),
        _of_type(behaviour, values, ticks_per_step),
        cells,
        squares,
        _densities_of(outline, behaviour.parameters, lattice, region),
        np.full(len(Fault._fields), -1.0),
        np.zeros(1, np.uint64),
        np.zeros((3, len(outline.variables))),
        np.zeros((capacity, len(outline.variables))),
        np.zeros(0),
        np.zeros((len(state.planes_of(outline)), squares.used.size)),
    )
    return world, Totals(count, tissue.dead, int(np.count_nonzero(squares.cells_in)))


def fault_of(world: World, outline: Outline) -> Fault | None:
    number, own_type, value = world.fault
    return Fault(outline.checked[int(number)], int(own_type), float(value)) if number >= 0 else None


def tissue_of(world: World, totals: Totals, before: Tissue, outline: Outline, region: Region) -> Tissue:
    cells, count = world.cells, totals.cells
    columns: dict[str, NDArray[np.number]] = {
        one.name: values.astype(one.dtype) if np.issubdtype(one.dtype, np.integer) else values.copy()
        for one, values in zip(columns_of(outline), cells.columns[:count].T, strict=True)
        if one in outline.columns
    }
    position = (cells.position[:count] + np.array(region.corner, np.int32)).T.copy()
    tissue = Tissue(
        position,
        cells.area[:count],
        columns=columns,
        dead=totals.dead,
        removed=before.removed,
        fields=before.fields,
    )
    if before.divisions is None:
        return tissue
    log, founders = cells.log[: tissue.line_count].T, before.line_count - before.divisions.line.size
    mother, tick, kept, given = log[: state.FIRST_TYPE, founders:].copy()
    first_type, last_type, death_tick = log[state.FIRST_TYPE : state.DEATH_AREA].astype(np.int32)
    values = log[state.FIRST_VALUE :].T.reshape(log.shape[1], 4, len(outline.variables)).copy()
    at_end = log[state.DEATH_AREA].copy(), log[state.REMOVED].astype(np.int32), values[:, 3]
    return tissue._replace(
        position=position + cells.laps[:count].T,
        columns=columns | {LINE.name: cells.line[:count]},
        divisions=Divisions(
            mother.astype(np.int32), tick.astype(np.int32), kept, given, values[founders:, :3]
        ),
        fates=before.fates and Fates(first_type, last_type, death_tick, *at_end),
    ).with_living_noted(outline.variables)
