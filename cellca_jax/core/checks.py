"""Finding a rule's value that no living cell may have, and getting it to the host in one number."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core import sensing
from cellca_jax.core.context import CellView, Tick
from cellca_jax.model.columns import MOST_TYPES
from cellca_jax.model.rules import RULES, Fault

# A fault is the rule's number from 1, the type, and the first bits of the value. The largest is kept.
_LABEL_BITS = 6
_VALUE_BITS = 32 - _LABEL_BITS


def fault_of(rule: str, value: Array, cells: CellView, counts: Array, tick: Tick) -> Array:
    """uint32: 0 if the value is allowed wherever it `counts`."""
    allowed = RULES[rule].allowed
    is_wrong = counts & ~((value >= allowed.low) & (value <= allowed.high))
    own_type = cells.own(range(tick.outline.types)).astype(jnp.uint32)
    label = own_type + (list(RULES).index(rule) + 1) * MOST_TYPES
    packed = label << _VALUE_BITS | lax.bitcast_convert_type(value, jnp.uint32) >> _LABEL_BITS
    return jnp.where(is_wrong, packed, 0).max()


def fault_among(cells: CellView, tick: Tick) -> Array:
    lives, rules = cells.area > 0, tick.outline.checked
    return reduce(
        jnp.maximum,
        [fault_of(rule, sensing.value_of(rule, cells, tick), cells, lives, tick) for rule in rules],
    )


def worse(known: Array | None, found: Array | None) -> Array | None:
    return known if known is None or found is None else jnp.maximum(known, found)


def read_fault(packed: int) -> Fault | None:
    if not packed:
        return None
    rule, own_type = divmod(packed % 2**32 >> _VALUE_BITS, MOST_TYPES)
    value = np.uint32((packed << _LABEL_BITS) % 2**32).view(np.float32)
    return Fault(list(RULES)[rule - 1], own_type, float(value))
