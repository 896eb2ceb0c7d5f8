"""Natural-gradient descent with optax, for losses that come with their Fisher information."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

# In units of the log-likelihood, where 1 is about what the data can resolve.
_GAIN_LEFT = 1e-6
_DAMPING = 1e-3


class Descent(NamedTuple):
    position: jax.Array
    loss: jax.Array
    gain_left: jax.Array
    steps: jax.Array


def _natural(gradient: jax.Array, information: jax.Array) -> jax.Array:
    """Damped in step with the gradient, so that flat directions don't swamp the step."""
    damping = _DAMPING + 0.05 * jnp.linalg.norm(gradient)
    direction: jax.Array = jnp.linalg.solve(information + damping * jnp.eye(gradient.size), gradient)
    return direction


def descend(
    loss: Callable[[jax.Array], jax.Array],
    slope: Callable[[jax.Array], tuple[Any, Any, Any]],
    start: jax.Array,
    most_steps: int,
) -> Descent:
    """Minimise `loss`. `slope` gives its value, its gradient and the information matrix."""
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.scale(-1.0),
        optax.scale_by_backtracking_linesearch(8, slope_rtol=0.1, decrease_factor=0.3, increase_factor=4),
    )

    def step(carry: Any) -> Any:
        last, state, _ = carry
        value, gradient, information = slope(last.position)
        direction = _natural(gradient, information)
        gain = gradient @ direction
        # A start that is done, under vmap, must not hold the others up in the line search.
        goal = jnp.where(gain > _GAIN_LEFT, value, jnp.inf)
        update, state = optimiser.update(
            direction, state, last.position, value=goal, grad=gradient, value_fn=loss
        )
        going = (gain > _GAIN_LEFT) & (value < last.loss) & (last.steps < most_steps)
        position = jnp.where(going, last.position + update, last.position)
        return Descent(position, value, gain, last.steps + 1), state, going

    first = Descent(start, jnp.array(jnp.inf, start.dtype), jnp.array(jnp.inf, start.dtype), jnp.array(0))
    result: Descent = jax.lax.while_loop(lambda carry: carry[2], step, (first, optimiser.init(start), True))[
        0
    ]
    return result
