"""Finding a rule's value that no living cell may have, and getting it to the host in one number."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cellca_jax.core import sensing
from cellca_jax.core.context import CellView, Tick
from cellca_jax.model import stiffness
from cellca_jax.model.outline import Outline, first_word
from cellca_jax.model.rules import ALLOWED, Fault


def _label_bits(outline: Outline) -> int:
    """A fault is the formula's number from 1, the type, and the value's first bits. The largest is kept."""
    return ((len(outline.checked) + 1) * outline.types).bit_length()


def _is_wrong(role: str, value: Array, tick: Tick) -> Array:
    if role == "stiffness":  # An infinite slope is that of a single point, as of sqrt(v) at 0.
        return (value * (tick.days / 2) > stiffness.TOLERABLE) & (value < np.inf)
    return ~((value >= ALLOWED[role].low) & (value <= ALLOWED[role].high))


def _packed(name: str, own_type: Array, value: Array, outline: Outline) -> Array:
    bits, label = _label_bits(outline), own_type + (outline.checked.index(name) + 1) * outline.types
    return label << 32 - bits | lax.bitcast_convert_type(value, jnp.uint32) >> bits


def _faults(name: str, value: Array, cells: CellView, counts: Array, tick: Tick) -> Array:
    is_wrong = counts & _is_wrong(first_word(name), value, tick)
    own_type = cells.own(range(tick.outline.types)).astype(jnp.uint32)
    return jnp.where(is_wrong, _packed(name, own_type, value, tick.outline), 0)


def of_a_field(name: str, is_wrong: Array, outline: Outline, value: Array | float = 0) -> Array:
    return jnp.where(is_wrong, _packed(name, jnp.uint32(0), jnp.float32(value), outline), 0)


def fault_of(name: str, value: Array, cells: CellView, counts: Array, tick: Tick) -> Array:
    """uint32: 0 if the formula's value is allowed wherever it `counts`."""
    return tick.mark(_faults(name, value, cells, counts, tick)).max()


def fault_among(cells: CellView, tick: Tick) -> Array:
    lives, value = cells.area > 0, sensing.senses(cells, tick)
    found = (_faults(name, value(name, {}), cells, lives, tick) for name in tick.outline.watched)
    return tick.mark(reduce(jnp.maximum, found)).max()


def worse(known: Array | None, found: Array | None) -> Array | None:
    return found if known is None else known if found is None else jnp.maximum(known, found)


def in_moves(outline: Outline) -> bool:
    """Whether migration may find a fault."""
    of_moves = [*outline.named("drift"), *["potential"] * outline.has_potential]
    return any(name in outline.checked for name in of_moves)


def read_fault(packed: int, outline: Outline) -> Fault | None:
    if not packed:
        return None
    bits = _label_bits(outline)
    number, own_type = divmod(packed % 2**32 >> 32 - bits, outline.types)
    value = np.uint32((packed << bits) % 2**32).view(np.float32)
    return Fault(outline.checked[number - 1], own_type, float(value))
