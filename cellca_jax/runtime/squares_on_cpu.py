"""The `squares` layout, tuned for a CPU."""

import jax.numpy as jnp
from jax import Array

from cellca_jax.core.areas import FULL
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.squares import SquaresLayout
from cellca_jax.core.layouts.squares.state import SquareSlots
from cellca_jax.model.columns import LINE, Column

SHORT_LOG = 2**16


class SquaresOnCpu(SquaresLayout):
    def columns(self, context: Context) -> list[Column]:
        """Lines have 16 bits while those suffice."""
        line = LINE._replace(dtype="uint16") if context.shape.log <= SHORT_LOG else LINE
        return [line if one == LINE else one for one in super().columns(context)]

    def has_room(self, state: SquareSlots, context: Context) -> Array:
        return jnp.min(state.used) < FULL if context.shape.topology.is_closed else jnp.bool_(True)
