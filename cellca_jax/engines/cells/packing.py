"""Between a tissue and the state of the `cells` engine, and from one shape to a larger one."""

from functools import lru_cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines import lineage, window
from cellca_jax.engines.cells.state import BORDER, RIM, Listed, State, ledger_size
from cellca_jax.engines.discrete import WALL, to_um2, to_units
from cellca_jax.engines.jax_engine import Fetch, first_tallies
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.model.geometry import Geometry
from cellca_jax.model.tissue import Tissue

Ledger = TypeVar("Ledger", Array, NDArray[np.int32])


def plane_of(ledger: Ledger, shape: Shape) -> Ledger:
    return ledger[: shape.squares].reshape(shape.rows, shape.columns)


@lru_cache(maxsize=4)
def _empty_ledger(geometry: Geometry, shape: Shape) -> NDArray[np.int32]:
    x, y = window.region_of(shape, geometry, BORDER).indices()
    is_open = geometry.is_open(x, y) & (geometry.x.wrap(x) == x) & (geometry.y.wrap(y) == y)
    ledger = np.full(ledger_size(shape), WALL, np.int32)
    plane_of(ledger, shape)[:] = np.where(is_open, window.rim(shape) * RIM, WALL)
    return ledger


def pack(member: Member, shape: Shape) -> State:
    tissue, geometry, a_max = member.tissue, member.geometry, member.parameters.a_max
    count, region = tissue.area.size, window.region_of(shape, geometry, BORDER)
    x, y = geometry.wrap(tissue.x, tissue.y)
    square = np.full(shape.capacity, -region.top * shape.columns - region.left, np.int32)
    square[:count] += y * shape.columns + x
    area = np.zeros(shape.capacity, np.uint16)
    area[:count] = to_units(tissue.area, a_max)
    used = _empty_ledger(geometry, shape).copy()
    np.add.at(used, square[:count], area[:count].astype(np.int32))

    def padded(values: NDArray[np.integer]) -> NDArray[np.integer]:
        return np.pad(values, (0, shape.capacity - count))

    outline, pinches = member.outline, None
    if shape.topology.has_pinches:
        pinches = np.pad(region.around(geometry.pinches).ravel(), (0, used.size - shape.squares))
    traits = padded(tissue.all_traits().astype(np.uint16)) if outline.has_traits else None
    laps = padded(lineage.laps_of(tissue, geometry)) if shape.log and shape.topology.wraps else None
    line = padded(tissue.lines()) if shape.log and outline.is_mortal else None
    listed, log = Listed._make([square, area, traits, laps, line]), lineage.pack(tissue, shape.log, a_max)
    return State._make([listed, used, np.int32(count), *first_tallies(member), log, pinches, None])


def unpack(state: State, fetch: Fetch, member: Member, shape: Shape) -> Tissue:
    region, a_max = window.region_of(shape, member.geometry, BORDER), member.parameters.a_max
    count = int(fetch(state.cells))
    square, area, traits, laps, line = (
        None if values is None else fetch(values)[:count].astype(np.int32, copy=False)
        for values in state.listed
    )
    assert square is not None and area is not None
    y, dead = square // shape.columns, 0 if state.dead is None else int(fetch(state.dead))
    x = square - y * shape.columns + region.left
    tissue = Tissue(x, y + region.top, to_um2(area, a_max), traits=traits, dead=dead, line=line)
    if state.log is not None:
        tissue = lineage.with_log(tissue, fetch(state.log), a_max)
    return tissue if laps is None else lineage.with_laps(tissue, laps)


def _widened(state: State, old: Shape, new: Shape) -> State:
    (top, _), (left, _) = margins = window.margins(old, new)
    spare = 0, ledger_size(new) - new.squares
    used = plane_of(state.used, old)
    # Without its marks, the old rim shows which of the new squares lie between walls.
    used = jnp.pad(jnp.where(used >= RIM, 0, used), margins, mode="edge")
    used = jnp.where(window.rim(new, jnp) & (used == 0), RIM, used)
    pinches, square = state.pinches, state.listed.square
    square = (square // old.columns + top) * new.columns + square % old.columns + left
    return state._replace(
        listed=state.listed._replace(square=square),
        used=jnp.pad(used.ravel(), spare, constant_values=WALL),
        pinches=None if pinches is None else jnp.pad(jnp.pad(plane_of(pinches, old), margins).ravel(), spare),
    )


def enlarge(state: State, old: Shape, new: Shape) -> State:
    state, spare = (
        _widened(state, old, new) if new.squares > old.squares else state,
        new.capacity - old.capacity,
    )
    listed = jax.tree.map(lambda values: jnp.pad(values, (0, spare)), state.listed)
    square = jnp.pad(state.listed.square, (0, spare), constant_values=BORDER * (new.columns + 1))
    return state._replace(listed=listed._replace(square=square), log=lineage.enlarge(state.log, new.log))
