"""The record of divisions that tracking keeps on the device: one row per line."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.engines.discrete import to_um2, to_units
from cellca_jax.model.tissue import Divisions, Tissue

_FOUNDER = -1


def write(log: Array, new_line: Array, mother_line: Array, tick: Array, kept: Array, given: Array) -> Array:
    """Note how each new line began. Lines past the end of the log are skipped."""
    columns = jnp.broadcast_arrays(mother_line, tick + 1, kept, given)
    return log.at[new_line].set(jnp.stack(columns, axis=-1).astype(jnp.int32), mode="drop")


def pack(tissue: Tissue, rows: int, a_max: float) -> NDArray[np.int32] | None:
    if tissue.divisions is None:
        return None
    line, tick, kept, given = tissue.divisions
    log = np.full((rows, 4), _FOUNDER, np.int32)
    log[tissue.area.size - line.size : tissue.area.size] = np.stack(
        [line, tick, to_units(kept, a_max), to_units(given, a_max)], axis=-1
    )
    return log


def unpack(log: NDArray[np.int32] | None, count: int, a_max: float) -> Divisions | None:
    if log is None:
        return None
    line, tick, kept, given = log[np.count_nonzero(log[:count, 0] == _FOUNDER) : count].T
    return Divisions(line.copy(), tick.copy(), to_um2(kept, a_max), to_um2(given, a_max))
