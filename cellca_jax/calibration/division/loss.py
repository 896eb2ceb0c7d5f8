"""How far the division equation is from measured sizes, as compiled functions of the free values."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from cellca_jax.arrays import Floats
from cellca_jax.calibration.division.coordinates import Coordinate, by_name, entries_at
from cellca_jax.calibration.division.descent import Descent, descend
from cellca_jax.calibration.division.observations import Classes
from cellca_jax.continuum.equation import daughter_matrix, evolve, terms_needed
from cellca_jax.continuum.laws import Laws
from cellca_jax.continuum.transport import steps_needed, transport

# The share of stray objects allowed for, so that one cell in an impossible class isn't decisive.
_STRAYS = 1e-4
# Past this many divisions per cell within the data, γ is held constant. It bounds the work.
_MOST_EVENTS = 400.0


class OwnLoss(NamedTuple):
    function: Callable[..., object]
    asks_for: tuple[str, ...]  # Of area and values.
    classes: tuple[int, ...] = ()  # At each later time.


class CompiledLaw(NamedTuple):
    """What is compiled in."""

    rate: Callable[..., Any]
    free: tuple[Coordinate, ...]
    spacing: float
    f_min: float
    likelihood: bool
    laws: Laws | None = None  # In place of `rate`.
    own: OwnLoss | None = None  # In place of either usual one.

    @property
    def transported(self) -> Laws | None:
        """The laws, if they need more than the solver for division alone."""
        return None if self.laws is None or self.laws.only_divides else self.laws


class TracedData(NamedTuple):
    """What is traced. Arrays over [time, class] are padded with classes of weight zero."""

    areas: Any
    first: Any
    times: Any
    matrix: Any  # [time, node, class], with one time if all share it.
    share: Any
    weight: Any  # Cells for the likelihood; 1 / width² for the L2 distance.
    middles: Floats  # Of the classes, in µm².
    fixed: dict[str, Any]
    log_bounds: Any  # [2, free]


def stacked(classes: list[Classes], likelihood: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """A TracedData's `matrix`, `share`, `weight` and `middles`."""
    size = max(one.share.size for one in classes)

    def stack(arrays: list[Any]) -> Any:
        return np.stack([np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, size - a.shape[-1])]) for a in arrays])

    shared = all(np.array_equal(one.matrix, classes[0].matrix) for one in classes)
    share = stack([one.share for one in classes])
    weight = stack([np.full(one.share.size, one.cells) if likelihood else one.width**-2.0 for one in classes])
    if not likelihood:
        # The optimiser's tolerances suit a loss whose unit is an error of 1% of the heights.
        weight = weight * 1e4 / np.sum(weight * share**2)
    matrix = stack([one.matrix for one in (classes[:1] if shared else classes)])
    return matrix, share, weight.astype(float), stack([one.area for one in classes])


def _values_at(model: CompiledLaw, problem: TracedData, logs: jax.Array) -> dict[str, jax.Array]:
    return {**problem.fixed, **by_name(model.free, entries_at(model.free, logs, jnp))}


def rates_at(model: CompiledLaw, problem: TracedData, logs: jax.Array) -> jax.Array:
    """γ at each node, given the logarithms of the free values: at the last time, and over a whole cycle."""
    values = _values_at(model, problem, logs)
    if model.laws is None:
        del values["sigma"]
        return jnp.broadcast_to(model.rate(problem.areas, **values), problem.areas.shape)
    rates = model.laws.rates(problem.areas, problem.times[-1], values)["division"]
    if model.laws.depth == 1:
        return rates[0]
    return 1 / jnp.mean(1 / rates, axis=0, where=np.arange(model.laws.depth)[:, None] < values["stages"])


def _counts(model: CompiledLaw, problem: TracedData, logs: jax.Array, terms: int | None) -> jax.Array:
    values, areas = _values_at(model, problem, logs), problem.areas
    daughters = daughter_matrix(areas.size, model.spacing, values["sigma"], model.f_min)
    if (laws := model.transported) is not None:
        return transport(laws, values, areas, model.spacing, daughters, problem.first, problem.times, terms)
    rates = jnp.clip(jnp.nan_to_num(rates_at(model, problem, logs)), 0, _MOST_EVENTS / problem.times[-1])
    return evolve(problem.first, problem.times, rates, daughters, terms)


def predict(model: CompiledLaw, problem: TracedData, logs: Any, terms: int | None = None) -> jax.Array:
    counts = _counts(model, problem, logs, terms)
    shared = problem.matrix.shape[0] == 1
    amount = counts @ problem.matrix[0] if shared else jnp.einsum("tn,tnc->tc", counts, problem.matrix)
    amount = jnp.where(amount < 0, 0, amount)  # Growth's fluxes undershoot beside a steep flank.
    classes = jnp.sum(problem.weight > 0, axis=1, keepdims=True)
    share = amount / (amount.sum(axis=1, keepdims=True) + 1e-100)
    return (1 - _STRAYS) * share + _STRAYS / classes if model.likelihood or model.own else share


def _distance(model: CompiledLaw, problem: TracedData, share: jax.Array) -> jax.Array:
    if model.likelihood:
        return jnp.sum(problem.weight * jax.scipy.special.xlogy(problem.share, problem.share / share))
    return jnp.sum(problem.weight * (problem.share - share) ** 2) / 2


def loss_at(model: CompiledLaw, problem: TracedData, logs: jax.Array) -> jax.Array:
    share = predict(model, problem, logs)
    if (own := model.own) is None:
        return _distance(model, problem, share)

    def at_one_time(share: ArrayLike, measured: ArrayLike, area: ArrayLike) -> jax.Array:
        further = {"area": area, "values": _values_at(model, problem, logs)}
        return jnp.asarray(own.function(share, measured, **{name: further[name] for name in own.asks_for}))

    total = jnp.zeros(())
    for size in set(own.classes):  # So that it sees no padding.
        times = np.flatnonzero(np.equal(own.classes, size))
        total += jax.vmap(at_one_time)(
            *(rows[times, :size] for rows in (share, problem.share, problem.middles))
        ).sum()
    return total


def _linearised(model: CompiledLaw, problem: TracedData, logs_of: Callable[[Any], Any], position: Any) -> Any:
    """The shares, their Jacobian, and the scores: the gradient is Σ score · (predicted − measured)."""
    twice = lambda position: (predict(model, problem, logs_of(position)),) * 2  # noqa: E731
    jacobian, share = jax.jacfwd(twice, has_aux=True)(position)
    weight = problem.weight / share if model.likelihood else problem.weight
    return share, jacobian, weight[..., None] * jacobian


@partial(jax.jit, static_argnums=0)
def losses(model: CompiledLaw, problem: TracedData, logs: Any) -> jax.Array:
    """The loss for each row of `logs`."""
    result: jax.Array = jax.lax.map(partial(loss_at, model, problem), logs, batch_size=16)
    return result


@partial(jax.jit, static_argnums=0)
def optimise(model: CompiledLaw, problem: TracedData, starts: Any, most_steps: int) -> Descent:
    """Descend from every row of `starts` at once. Positions, in and out, are logarithms of values."""
    middle, half = problem.log_bounds.mean(axis=0), (problem.log_bounds[1] - problem.log_bounds[0]) / 2

    def bounded(position: Any) -> Any:
        return middle + half * jnp.sin(position / half)

    def loss(position: Any) -> Any:
        return loss_at(model, problem, bounded(position))

    def slope(position: Any) -> Any:
        share, jacobian, score = _linearised(model, problem, bounded, position)
        gradient = jnp.einsum("tcp,tc->p", score, share - problem.share)
        return _distance(model, problem, share), gradient, jnp.einsum("tcp,tcq->pq", score, jacobian)

    free_starts = half * jnp.arcsin(jnp.clip((starts - middle) / half, -0.99, 0.99))
    found = jax.vmap(partial(descend, loss, slope, most_steps=most_steps))(free_starts)
    return found._replace(position=bounded(found.position))


@partial(jax.jit, static_argnums=(0, 3))
def sensitivities(
    model: CompiledLaw, problem: TracedData, logs: Any, terms: int
) -> tuple[Any, Any, Any, Any]:
    """Shares, their Jacobian, the scores, and how the gradient follows the first time's cells."""
    share, jacobian, score = _linearised(model, problem, lambda logs: logs, logs)

    def pull(first: Any) -> Any:
        return jnp.einsum("tcp,tc->p", score, predict(model, problem._replace(first=first), logs, terms))

    return share, jacobian, score, jax.jacrev(pull)(problem.first).T


def terms_for(model: CompiledLaw, problem: TracedData, logs: Any) -> int:
    """A fixed length of the series that suffices here; a power of two, so that it compiles seldom."""
    if (laws := model.transported) is not None:
        needed = float(steps_needed(laws, _values_at(model, problem, logs), model.spacing, problem.times[-1]))
    else:
        events = min(float(np.nanmax(rates_at(model, problem, logs))) * problem.times[-1], _MOST_EVENTS)
        needed = terms_needed(max(events, 0))
    return int(2 ** np.ceil(np.log2(max(needed, 64))))


@partial(jax.jit, static_argnums=0)
def rate_curves(model: CompiledLaw, problem: TracedData, logs: Any) -> jax.Array:
    """γ at each node, for each row of `logs`."""
    curves: jax.Array = jax.vmap(partial(rates_at, model, problem))(logs)
    return curves
