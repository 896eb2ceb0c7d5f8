"""Drift: along each axis, a cell tries a step at the rate drift_max · |share| / √a_max, as the sign says.

A layout makes a part of its offers to drift, and the rest to migration.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cellca_jax.core import checks
from cellca_jax.core.bits import FOR_DRIFT
from cellca_jax.core.context import CellView, Tick
from cellca_jax.core.sensing import senses


class Urge(NamedTuple):
    is_offered: Array  # Whether this offer is one of those for drift.
    axis: Array
    share: Array  # Of such offers that the cell takes, with the sign of its direction.
    fault: Array | None


def urge(cells: CellView, is_asked: Array, tick: Tick, axis: Array | None = None) -> Urge:
    """Along the axis that the layout offers, or else along one at random."""
    assert tick.rates.drift_part is not None
    names, value = tick.outline.named("drift"), senses(cells, tick)
    draw, part = tick.uniform(FOR_DRIFT, cells), tick.rates.drift_part
    if axis is None:
        axis = sum((draw >= part * each / len(names) for each in range(1, len(names))), jnp.int32(0))
    share = value(names[0], {})
    for each, name in enumerate(names[1:], 1):
        share = jnp.where(axis == each, value(name, {}), share)
    share, fault = tick.mark(jnp.broadcast_to(share, draw.shape)), None
    if checked := [name for name in names if name in tick.outline.checked]:
        fault = checks.fault_of(checked[0], share, cells, is_asked & (cells.area > 0), tick)
    top = tick.of_types("drift_max")
    return Urge(draw < part, axis, share * cells.own(tick.mark(top / jnp.maximum(top.max(), 1e-30))), fault)
