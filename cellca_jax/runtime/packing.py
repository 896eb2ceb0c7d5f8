"""Between a tissue on the host and what a layout holds of it."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.arrays import Floats, Indices
from cellca_jax.core.areas import to_um2, to_units
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.base import Held, Layout, Listed
from cellca_jax.core.layouts.cells.state import CellList
from cellca_jax.core.lineage import OF_BIRTH, REMOVED, place_of, position_of, row_length
from cellca_jax.core.step import Moment
from cellca_jax.core.window import region_of
from cellca_jax.model.columns import LAPS, LINE
from cellca_jax.model.lattice import Region
from cellca_jax.model.maps import ALL_TYPES
from cellca_jax.model.outline import Outline
from cellca_jax.model.tissue import Divisions, Fates, Tissue
from cellca_jax.runtime.jax_engine import FOUNDER
from cellca_jax.runtime.protocol import COUNTED, Member
from cellca_jax.runtime.sleep import sleep_of

SLOT, ASLEEP, DEPTH = "slot", "asleep", "depth"  # A tissue's private entries.
# Brings one replica's part of an array to the host.
Fetch = Callable[[Array], Indices]


def _as_bits(values: Floats) -> Indices:
    return values.astype(np.float32).view(np.int32).reshape(len(values), math.prod(values.shape[1:]))


def _log_of(tissue: Tissue, rows: int, full_size: float, outline: Outline) -> Indices | None:
    if tissue.divisions is None:
        return None
    (line, tick, kept, given, values), lines = tissue.divisions, tissue.line_count
    areas = to_units(kept, full_size).astype(np.int32) << 16 | to_units(given, full_size)
    log, births = (
        np.full((rows, row_length(outline)), FOUNDER, np.int32),
        np.c_[line, tick, areas, _as_bits(values)],
    )
    log[lines - line.size : lines, : births.shape[1]] = births
    if tissue.fates is not None:
        first_type, last_type, death_tick, area, removed, values = tissue.fates
        at_death = (
            np.where(area > 0, to_units(area, full_size), 0).astype(np.int32) << 16
            | last_type + REMOVED * removed
        )
        log[:lines, births.shape[1] :] = np.c_[first_type, death_tick, at_death, _as_bits(values)]
    return log


def _with_log(tissue: Tissue, log: Indices, full_size: float, outline: Outline) -> Tissue:
    entries, count = log[: tissue.line_count].T.astype(np.int32, order="C"), len(outline.variables)
    births = entries[: OF_BIRTH + 3 * count, np.count_nonzero(entries[0] == FOUNDER) :]
    (line, tick, areas), values = births[:OF_BIRTH], births[OF_BIRTH:].view(np.float32).T.astype(float)
    kept, given = to_um2(areas >> 16 & 0xFFFF, full_size), to_um2(areas & 0xFFFF, full_size)
    tissue = tissue._replace(
        divisions=Divisions(line, tick, kept, given, values.reshape(line.size, 3, count))
    )
    if not outline.has_fates:
        return tissue
    ends = entries[len(births) :]
    (first_type, death_tick, at_death), values = ends[:3], ends[3:].view(np.float32).T.astype(float)
    (removed, last_type) = divmod(at_death & 0xFFFF, REMOVED)
    area = to_um2(at_death >> 16 & 0xFFFF, full_size)
    fates = Fates(first_type, last_type, death_tick, area, removed, values)
    return tissue._replace(fates=fates).with_living_noted(outline.variables)


def _counts_of(member: Member, square: Indices, region: Region) -> Indices:
    """They are older than the cells, so they are saved with them."""
    tissue, maps = member.tissue, member.outline.maps
    counts = np.zeros((len(maps), *region.grid), np.int32)
    if COUNTED in tissue.private:
        which, *position, count = tissue.private[COUNTED]
        np.add.at(counts.reshape(len(maps), -1), (which, region.flat(position[::-1])), count)
        return counts
    for plane, (counted, summed) in zip(counts, maps, strict=True):
        if not summed:  # A variable is 0 until its start is drawn, and that counts anew.
            np.add.at(plane.ravel(), square[(tissue.types() == counted) | (counted == ALL_TYPES)], 1)
    return counts


def _with_sleep(state: CellList, tissue: Tissue, region: Region) -> CellList:
    if state.sleep is None or ASLEEP not in tissue.private:
        return state
    (*position, depth), plane = tissue.private[DEPTH], np.zeros(state.used.size, np.uint8)
    plane[region.flat(position[::-1])] = depth
    cells, *undisturbed = tissue.private[ASLEEP]
    return state._replace(sleep=sleep_of(cells, cast(Array, plane), cast(Array, np.array(undisturbed)), np))


def _entries(planes: Indices, region: Region) -> Indices:
    """Those that are not 0, as rows of indices, of the position with x last, and of the values."""
    found, corner = np.nonzero(planes), [0] * (planes.ndim - len(region.corner)) + [*region.corner[::-1], 0]
    return (np.array([*found, planes[found]]) + np.array(corner)[:, None]).astype(np.int32)


def with_private(tissue: Tissue, now: Moment[Held], fetch: Fetch, region: Region) -> Tissue:
    """With all that `pack` needs in order to go on exactly."""
    private = dict(tissue.private)
    if now.counts is not None:
        private[COUNTED] = _entries(fetch(now.counts), region)
    if isinstance(now.state, CellList) and (sleep := now.state.sleep) is not None and fetch(sleep.cells):
        private[ASLEEP] = np.append(fetch(sleep.cells), fetch(sleep.undisturbed))
        private[DEPTH] = _entries(fetch(sleep.depth)[: math.prod(region.grid)].reshape(region.grid), region)
    return tissue._replace(private=private)


def pack(layout: Layout[Held], member: Member, context: Context) -> Moment[Held]:
    """Its arrays are NumPy's."""
    tissue, lattice, full_size = member.tissue, member.lattice, member.behaviour.full_size
    region, wrapped = region_of(context.shape, lattice, layout.border), lattice.wrap(*tissue.position)
    square, columns = region.flat(wrapped), {one.name: tissue.column(one) for one in layout.columns(context)}
    if LAPS.name in columns:
        columns[LAPS.name] = place_of([*tissue.position]) - place_of(wrapped)
    cells = Listed._make([square, to_units(tissue.area, full_size), columns])
    state = layout.filled(cells, lattice, context, np, cast(Array | None, tissue.private.get(SLOT)))
    if isinstance(state, CellList):
        state = cast(Held, _with_sleep(state, tissue, region))
    dead = None if state.dead is None else np.int32(tissue.dead)
    log = _log_of(tissue, context.shape.log, full_size, context.outline)
    state = state._replace(dead=cast(Array | None, dead), log=cast(Array | None, log))
    counts = _counts_of(member, square, region) if member.outline.maps else None
    fields = np.zeros((len(member.outline.fields), math.prod(lattice.frame.sides)), np.float32)
    if tissue.fields is not None:
        fields[:] = tissue.fields.reshape(fields.shape)
    return Moment._make([state, np.int32(tissue.tick), counts, fields if member.outline.fields else None])


def unpack(layout: Layout[Held], state: Held, fetch: Fetch, member: Member, context: Context) -> Tissue:
    area, full_size = fetch(state.area).ravel(), member.behaviour.full_size
    index, dead = np.flatnonzero(area > 0), 0 if state.dead is None else int(fetch(state.dead))
    if isinstance(state, CellList):
        state = cast(Held, state._replace(square=cast(Array, fetch(state.square))))
    if LINE.name in state.columns:
        # Lines number the cells, so this puts them in order without a sort.
        by_line = np.full(index.size + dead, -1)
        by_line[fetch(state.columns[LINE.name]).ravel()[index]] = index
        index = by_line[by_line >= 0] if dead else by_line
    square, slots = layout.located(state, cast(Array, index), context, np)
    position = np.array(
        region_of(context.shape, member.lattice, layout.border).position_of(np.asarray(square))
    )
    columns: dict[str, NDArray[np.number]] = {
        name: fetch(values).ravel()[index] for name, values in state.columns.items()
    }
    if LAPS.name in columns:
        position += position_of(columns.pop(LAPS.name).astype(np.int32), len(position))
    private = {} if slots is None else {SLOT: np.asarray(slots)}
    tissue = Tissue(position, to_um2(area[index], full_size), columns=columns, dead=dead, private=private)
    return tissue if state.log is None else _with_log(tissue, fetch(state.log), full_size, context.outline)
