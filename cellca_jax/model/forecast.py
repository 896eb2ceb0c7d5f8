"""How large a tissue can become, from its rates alone."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellca_jax.model.behaviour import Behaviour, Kind, multiplying
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios.seeding import Sowing

# Below this share of a_max, the engines' integer areas are too coarse to trust.
SMALLEST_MEAN_SHARE = 1 / 1000
MOST_BURN_IN_DAYS = 100
MOST_SQUARES_A_SIDE = 30_000  # Squares are numbered in 32 bits.
_LOG_STEP = 0.1
_USUAL_JAM = 30  # Cells in a square, as in the paper's box.
_CELLS_PER_FIRST_SQUARE = 4  # At the end of a burn-in.
_CHANCE_OF_A_STRAY = 1e-3


def multiplying_rates(
    behaviour: Behaviour, kind: Kind, log_cells: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Of the cells of squares that so many fill. None if their division depends on more than their size."""
    own = kind.parameters
    if (rates := behaviour.division_rate(behaviour.full_size * np.exp(-log_cells), kind)) is None:
        return None
    return np.nan_to_num(rates).clip(0, own.gamma_max) * own.stages * multiplying(own.stages)


@lru_cache(maxsize=4096)
def jammed_cells_per_square(behaviour: Behaviour, days: float, at_first: float = 1) -> float:
    """Cells in a square that is full from the start: d ln n / dt = γ(a_max / n)."""
    log_cells, most = math.log(at_first) + np.arange(0, 10, _LOG_STEP), at_first
    for kind in behaviour.kinds:
        if (rates := multiplying_rates(behaviour, kind, log_cells)) is None:
            most = max(most, _USUAL_JAM)
        else:
            arrivals = np.cumsum(_LOG_STEP / np.maximum(rates, 1e-30))
            most = max(most, at_first * math.exp(_LOG_STEP * np.count_nonzero(arrivals <= days)))
    return most


class Ceiling(NamedTuple):
    """What a replica is unlikely to pass."""

    cells: float
    per_square: float
    travel: float  # In squares, beyond the seeded ones.


def travel_of(behaviour: Behaviour, cells: float, days: float, burn_in: float) -> float:
    """Of n walkers, the first passes r by the chance n · exp(−r² / 4Dt). Those at the edge matter."""
    top, persistence = behaviour.fastest, behaviour.most(lambda own: own.persistence)
    moves = top.migration_rate * (days + burn_in)
    log_walkers = math.log(max(cells, 1) ** 0.5 / _CHANCE_OF_A_STRAY) + top.gamma_max * days
    spread = math.sqrt(1.5 * moves * log_walkers * (1 + persistence) / max(1 - persistence, 1e-9))
    drift = (1 if persistence else 3 / 8) * moves * behaviour.outline.has_potential
    steps = top.drift_rate * (days + burn_in)
    directed = steps + math.sqrt(2 * steps * log_walkers) + 2 * bool(steps)
    return min(spread + drift, moves + 6 * math.sqrt(moves)) + 2 * bool(moves) + directed


def ceiling_of(point: Point, sowing: Sowing, days: float) -> Ceiling:
    behaviour, top = point.behaviour, point.behaviour.fastest
    (cells, squares), lattice = point.scenario.initial_size(top), point.scenario.geometry(top)
    square = np.unique(sowing.position, axis=1, return_inverse=True)[1].ravel()
    densest, burn_in = float(np.bincount(square, sowing.most).max(initial=1)), 0.0
    if point.scenario.start_squares(top) > 1:
        burn_in = min(2 * (math.log(squares) + 2) / top.gamma_max, MOST_BURN_IN_DAYS)  # Twice the usual.
        cells *= _CELLS_PER_FIRST_SQUARE
    jam = jammed_cells_per_square(behaviour, days + burn_in / 2, densest)
    travel = travel_of(behaviour, cells, days, burn_in)
    # Its front moves about as fast as half of Fisher's wave, unless something drives it.
    speed = math.sqrt(0.375 * top.migration_rate * top.gamma_max)
    front = travel if behaviour.outline.has_potential or behaviour.outline.drifts else speed * days
    framed = math.prod(axis.squares + 2 * front * (axis.edge == "open") for axis in lattice.axes)
    room = lattice.space.ball(lattice.space.radius(squares) + front) if lattice.is_plane else framed
    unhindered = (cells + 8 * math.sqrt(cells)) * math.exp(min(top.gamma_max * days, 200))
    return Ceiling(min(1.1 * unhindered, 1.5 * room * jam), jam + 5 * math.sqrt(jam) + 8, travel)
