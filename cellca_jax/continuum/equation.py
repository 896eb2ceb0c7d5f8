"""The division equation: how sizes change when cells divide, and neither grow nor move.

    ∂n/∂t = −γ(A) n(A) + 2 ∫ G(f) γ(A/f) n(A/f) df / f

Here n is the number density per area. The state is the number of cells at each node of a logarithmic grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf, gammaln
from numpy.typing import ArrayLike

from cellca_jax.arrays import Floats
from cellca_jax.data.measurements import checked_kind
from cellca_jax.errors import InputError
from cellca_jax.jax_settings import usual_promotion
from cellca_jax.model import rules
from cellca_jax.model.parameters import Parameters

_PAPER = Parameters()
_TINY = 1e-6


@dataclass(frozen=True)
class SizeGrid:
    """Nodes from `smallest` to at least `largest` µm², `per_doubling` of them to a factor of two.

    Cells whose daughters could fall below the grid don't divide, so let it start well under a0.
    """

    smallest: float = 2.0
    largest: float = 1000.0
    per_doubling: int = 20

    def __post_init__(self) -> None:
        if not (0 < self.smallest < self.largest < math.inf and self.per_doubling >= 1):
            raise InputError(f"{self} is empty. Give 0 < smallest < largest, and per_doubling of 1 or more.")

    @property
    def spacing(self) -> float:
        """The distance between nodes in ln A."""
        return math.log(2) / self.per_doubling

    @property
    def areas(self) -> Floats:
        steps = math.ceil(math.log(self.largest / self.smallest) / self.spacing - 1e-9)
        return self.smallest * np.exp(self.spacing * np.arange(steps + 1))

    def count(self, areas: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
        """Cells per node. Each is shared by its two nearest nodes, which keeps number and total area."""
        nodes, cells = self.areas, np.asarray(areas, float).ravel()
        if not ((cells >= nodes[0] * (1 - 1e-9)) & (cells <= nodes[-1] * (1 + 1e-9))).all():
            raise InputError(f"Some areas lie outside {nodes[0]:g} to {nodes[-1]:g} µm². Use a wider grid.")
        below = np.clip(np.searchsorted(nodes, cells) - 1, 0, nodes.size - 2)
        upper = np.clip((cells - nodes[below]) / np.diff(nodes)[below], 0, 1)
        weights = np.asarray(weights, float)
        lower_part = np.bincount(below, weights * (1 - upper), nodes.size)
        return np.asarray(lower_part + np.bincount(below + 1, weights * upper, nodes.size), float)

    @usual_promotion()
    def density(self, counts: Any, kind: str) -> Any:
        """Cells per node as a "number", "log-number" or "area-weighted" density."""
        return counts / self.spacing / (self.areas if checked_kind(kind) == "number" else 1)


def _mean_excess(share: Any, sigma: Any, f_min: float) -> Any:
    """E[max(f − share, 0)] under the truncated normal G(f)."""
    sigma, half = jnp.maximum(sigma, _TINY), 0.5 - f_min
    z, cut = np.clip(share - 0.5, -half, half) / sigma, half / sigma
    bell = -jnp.exp(-(z**2) / 2) * jnp.expm1((z - cut) * (z + cut) / 2) / math.sqrt(2 * math.pi)
    inside = erf(cut / math.sqrt(2))
    tail = (inside - erf(z / math.sqrt(2))) / 2
    return sigma * (bell - z * tail) / inside + np.maximum(0.5 - half - share, 0)


def daughter_matrix(nodes: int, spacing: float, sigma: Any, f_min: float) -> jax.Array:
    """Row j holds the daughters, per node, of a division at node j. Each row has its mother's area."""
    f_min = min(f_min, 0.5 - _TINY)
    reach = math.ceil(-math.log(f_min) / spacing - 1e-9)
    shares = np.exp(-spacing * np.arange(-1, reach + 2))
    # Sharing daughters between neighbouring nodes is a second difference of the mean excess.
    daughters = jnp.maximum(-jnp.diff(jnp.diff(_mean_excess(shares, sigma, f_min)) / np.diff(shares)), 0)
    daughters /= jnp.sum(daughters * shares[1:-1])
    drop = np.subtract.outer(np.arange(nodes), np.arange(nodes))
    matrix = jnp.where((drop >= 0) & (drop <= reach), daughters[np.clip(drop, 0, reach)], 0)
    return jnp.where(np.arange(nodes)[:, None] >= reach, matrix, np.eye(nodes))


def terms_needed(events: Any) -> Any:
    """Terms after which a Poisson series with this mean has less than 1e-9 left."""
    return events + 6 * events**0.5 + 8


def evolve(counts: Any, times: Any, rates: Any, daughters: Any, terms: int | None = None) -> jax.Array:
    """The counts at each time, by uniformisation: a Poisson mixture of repeated rounds of division.

    Every term is non-negative and keeps the area, however stiff the rates are. Without `terms`,
    just enough are taken, in a loop that only forward-mode differentiation can pass.
    """
    pace = jax.lax.stop_gradient(jnp.maximum(rates.max(), _TINY))
    chance, events = rates / pace, jnp.maximum(pace * times, 1e-30)
    needed = terms_needed(events.max())

    def add_term(index: Any, carry: Any) -> Any:
        current, total, weights = carry
        weight = jnp.exp(index * jnp.log(events) - events - gammaln(index + 1.0))
        dividing = chance * current
        following = current - dividing + jnp.matmul(dividing, daughters, precision="highest")
        return following, total + weight[:, None] * current, weights + weight

    start = (counts, jnp.zeros((events.size, counts.size), counts.dtype), jnp.zeros_like(events))
    _, total, weights = jax.lax.fori_loop(0, terms or jnp.ceil(needed).astype(int), add_term, start)
    result: jax.Array = total / weights[:, None]
    return result if terms is None else jnp.where(needed <= terms + 1, result, jnp.nan)


@usual_promotion()
def solve_division(
    grid: SizeGrid,
    counts: Any,
    times: ArrayLike,
    gamma_max: Any = _PAPER.gamma_max,
    a0: Any = _PAPER.a0,
    m: Any = _PAPER.m,
    sigma: Any = _PAPER.sigma,
    *,
    f_min: float = _PAPER.f_min,
    rate: Callable[[Any], Any] | None = None,
    fastest: float = 20.0,
) -> jax.Array:
    """Cells per node at each of `times` (days), from `counts` per node at time zero.

    It passes through `jax.jit`, `jax.vmap` and `jax.grad` in `counts`, `gamma_max`, `a0`, `m` and
    `sigma`. `grid.count` makes counts from areas, and `grid.density` turns them into a density.

    Args:
        rate: Your own γ(area), written with jax.numpy, in place of the paper's.
        fastest: A bound on γ in 1/d, which sets the work done. Rates far above it give NaN.
    """
    if isinstance(gamma_max, Parameters) or hasattr(gamma_max, "estimates"):
        raise InputError(
            "The values are given one by one. Write gamma_max=fit.parameters.gamma_max, a0=…, m=…."
        )
    for name, value in (("times", times), ("f_min", f_min)):
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
            raise InputError(
                f"{name} decides the work that is done, so JAX cannot trace it. Give plain numbers."
            )
    days = np.atleast_1d(np.asarray(times, float))
    if days.ndim > 1 or not days.size or not (np.isfinite(days) & (days >= 0)).all():
        raise InputError(f"times={times!r} cannot be solved for. Give a list of days from 0 on.")
    counts, areas = jnp.asarray(counts, float), jnp.asarray(grid.areas)
    if counts.shape != areas.shape:
        raise InputError(
            f"The grid has {areas.size} nodes, but counts has shape {counts.shape}. Use grid.count."
        )
    rates = rate(areas) if rate else stable_rate(areas, gamma_max, a0, m)
    if not isinstance(rates, jax.core.Tracer):
        fastest = float(jnp.max(rates))
    daughters = daughter_matrix(areas.size, grid.spacing, sigma, f_min)
    terms = math.ceil(terms_needed(fastest * days.max()))
    return evolve(counts, jnp.asarray(days), jnp.broadcast_to(rates, areas.shape), daughters, terms)


def stable_rate(area: Any, gamma_max: Any, a0: Any, m: Any) -> Any:
    """The paper's γ(A), with gradients that stay finite where (a0/A)^m would overflow."""
    a0 = jnp.maximum(a0, 1e-12)
    return rules.division_rate(jnp.maximum(area, a0 * jnp.exp(-7 / m)), gamma_max, a0, m, jnp)
