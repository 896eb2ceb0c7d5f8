"""The division equation for cells that also grow, die, or pass stages.

With k stages and the growth rate g, the number n_s per ln A in stage s follows

    ∂n_s/∂t = −∂(g n_s)/∂ln A − (k γ + δ) n_s + k γ n_(s−1)

and stage 0 gains the daughters of the cells that leave the last one.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from cellca_jax.continuum.laws import Laws
from cellca_jax.model.formulas.vocabulary import Values

# Per time step: the chance of an event, and the nodes that a cell grows by. Stability allows 1.1 and 1.7.
_EVENTS_PER_STEP, _NODES_PER_STEP = 1.0, 1.2
_FEWEST_STEPS, _MOST_STEPS = 48, 30_000

Slope = Callable[[Array, Array], Array]


def steps_needed(laws: Laws, values: Mapping[str, Values], spacing: float, days: Values) -> Array:
    events = values["stages"] * values["gamma_max"] + values.get("death_max", 0)
    pace = events / _EVENTS_PER_STEP + laws.grows * values.get("alpha", 0) / spacing / _NODES_PER_STEP
    return jnp.clip(jax.lax.stop_gradient(jnp.asarray(pace * days)), _FEWEST_STEPS, _MOST_STEPS)


def _by_growth(counts: Array, speed: Array) -> Array:
    """Third-order upwind fluxes. Those of first order would widen a distribution more than division does."""
    carried = jnp.pad(speed * counts, ((0, 0), (1, 1)))
    flux = jnp.where(speed > 0, (5 * carried[:, 1:-1] - carried[:, :-2] + 2 * carried[:, 2:]) / 6, 0)
    return -jnp.diff(flux, prepend=0)


def _integrate(slope: Slope, first: Array, times: Array, step: Array, steps: int | Array) -> Array:
    """Runge and Kutta's steps, with cubics between them. The result is summed over the stages."""

    def advance(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (now, change, total), time = carry, index * step
        second = slope(now + step / 2 * change, time + step / 2)
        third = slope(now + step / 2 * second, time + step / 2)
        then = now + step / 6 * (change + 2 * second + 2 * third + slope(now + step * third, time + step))
        later_change = slope(then, time + step)
        place = times / step
        s = place - index
        cubics = jnp.stack(
            [(1 + 2 * s) * (1 - s) ** 2, s * (1 - s) ** 2, s**2 * (3 - 2 * s), s**2 * (s - 1)], 1
        )
        is_due = jnp.minimum(jnp.floor(place), steps - 1) == index
        ends = jnp.stack([now, step * change, then, step * later_change]).sum(axis=1)
        return then, later_change, total + jnp.where(is_due[:, None], cubics, 0) @ ends

    start = first, slope(first, 0 * step), jnp.zeros((times.size, first.shape[1]), first.dtype)
    result: Array = jax.lax.fori_loop(0, steps, advance, start)[2]
    return result


def transport(
    laws: Laws,
    values: Mapping[str, Values],
    areas: Array,
    spacing: float,
    daughters: Array,
    first: Array,
    times: Array,
    steps: int | None = None,
) -> Array:
    """The counts at each time, from cells that start at a random stage, as a run seeds them.

    Without `steps`, just enough are taken, in a loop that only forward-mode differentiation can pass.
    """
    stage, stages = jnp.arange(laws.depth)[:, None], values["stages"]
    has_room = (areas < values["a_max"]) & (areas < areas[-1])
    steady = None if "time" in laws.names else laws.rates(areas, 0.0, values)

    def slope(counts: Array, time: Array) -> Array:
        rates = steady or laws.rates(areas, time, values)
        leaving = stages * rates["division"] * counts
        born = jnp.matmul(
            jnp.where(stage == stages - 1, leaving, 0).sum(axis=0), daughters, precision="highest"
        )
        change = jnp.where(stage < stages, jnp.concatenate([born[None], leaving[:-1]]), 0) - leaving
        if "growth" in rates:
            change += _by_growth(counts, jnp.where(has_room, rates["growth"] / spacing, 0))
        return change - rates["death"] * counts if "death" in rates else change

    count = steps or steps_needed(laws, values, spacing, times[-1])
    whole = steps or jnp.ceil(count).astype(int)
    return _integrate(slope, jnp.where(stage < stages, first / stages, 0), times, times[-1] / count, whole)
