"""The mean squared displacement of tracked cells, and the lone cell of the automaton that matches it.

Real cells glide, and the model's hop from square to square. The two agree only over times in which a cell
crosses several squares and turns more than once, so only such times are matched.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from cellca_jax.arrays import Floats, Mask
from cellca_jax.data.units import HOURS_PER_DAY
from cellca_jax.errors import InputError
from cellca_jax.model.parameters import Parameters

SQUARES_CROSSED = 2.5  # The RMS displacement at the shortest lag that is matched.
STRAIGHTEST = (
    1.45  # The slope of ln displacement² over ln lag, which is 2 on a straight line and 1 at random.
)
_LAGS, _SPAN, _FEWEST_LAGS = 40, 4, 3
_FEWEST_STRETCHES = 10
_STRAYINGS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_JITTER = 0.005  # Of each lag's mean alone, as a share.
_MOVING_ALONG_AN_AXIS = {4: 1 / 2, 8: 6 / 8, 6: 1 / 3, 26: 18 / 26}  # By the neighbours.


class Walk(NamedTuple):
    """A lone cell of the automaton, seen in the plane of x and y. Lags are in hours."""

    v_max: float
    persistence: float
    lattice: Parameters

    @property
    def _step_squared(self) -> float:
        return 2 * _MOVING_ALONG_AN_AXIS[self.lattice.neighbours] * self.lattice.a_max

    @property
    def diffusion(self) -> float:
        """In µm²/h."""
        rate, p = self.v_max / self.lattice.square_side, self.persistence
        return self._step_squared * rate * (1 + p) / (1 - p) / 4

    def squared_displacement(self, lag: Floats) -> Floats:
        rate, p = self.v_max / self.lattice.square_side, self.persistence
        lost = self._step_squared * 2 * p / (1 - p) ** 2 * -np.expm1(-rate * (1 - p) * lag)
        return np.asarray(4 * self.diffusion * lag - lost)


class PairSums(NamedTuple):
    """Over all pairs of a cell's places that lie a lag apart. They are by part of the data and by lag."""

    pairs: Floats
    stretches: Floats  # As many as would not overlap.
    hours: Floats
    x: Floats
    y: Floats
    squares: Floats

    def total(self, parts: Mask | slice = slice(None)) -> "PairSums":
        return PairSums._make(one[parts].sum(axis=0) for one in self)

    def at(self, lags: Mask) -> "PairSums":
        return PairSums._make(one[..., lags] for one in self)

    @property
    def lag(self) -> Floats:
        return self.hours / self.pairs

    @property
    def flow(self) -> Floats:
        """The square of the displacement that all cells share."""
        return np.asarray((self.x**2 + self.y**2) / self.pairs**2)

    @property
    def mean(self) -> Floats:
        """Without the flow."""
        return np.asarray(self.squares / self.pairs - self.flow)


def summed(places: pd.DataFrame, parts: int) -> PairSums:
    """`places` has each cell's `movie` and `part`, and its `time`, `x` and `y` in order."""
    hours = places.time * HOURS_PER_DAY
    frame = hours.groupby(places.cell).diff().groupby(places.movie).transform("median").to_numpy()
    since = (hours - hours.groupby(places.cell).transform("first")).to_numpy()
    frame = np.nan_to_num(frame, nan=np.nanmax(frame))
    lags = frame.max() * np.unique(np.geomspace(1, max(1, since.max() / frame.max()), _LAGS).round())
    index = np.round(since / frame).astype(np.int64)
    key = places.cell.to_numpy(np.int64) * (2 * index.max() + 2) + index
    values, found = np.c_[hours, places.x, places.y], np.zeros((len(PairSums._fields), parts, lags.size))
    for column, lag in enumerate(lags):
        frames = np.round(lag / frame).astype(np.int64).clip(max=index.max() + 1)
        later = np.searchsorted(key, key + frames).clip(max=key.size - 1)
        has = key[later] == key + frames
        time, x, y = (values[later[has]] - values[has]).T
        for row, weights in enumerate((None, 1 / frames[has], time, x, y, x**2 + y**2)):
            found[row, :, column] = np.bincount(places.part.to_numpy()[has], weights, parts)
    sums = PairSums(*found)
    # Each lag must outlast the loss of any one part.
    sums = sums.at((sums.total().stretches >= _FEWEST_STRETCHES) & ((sums.pairs > 0).sum(axis=0) > 1))
    if sums.pairs.shape[1] < _FEWEST_LAGS or not (sums.total().mean > 0).all():
        raise InputError(
            "The tracks are too few or too short, or their cells do not move. "
            f"Give at least {_FEWEST_STRETCHES} that last 6 frames or more."
        )
    return sums


def steepness(total: PairSums) -> Floats:
    """Around each lag, the slope of ln displacement² over ln lag."""
    lag, mean = np.log(total.lag), np.log(total.mean)
    span = min(np.log(1.5), np.ptp(lag))
    start = (lag - span / 2).clip(lag[0], lag[-1] - span)
    return np.asarray((np.interp(start + span, lag, mean) - np.interp(start, lag, mean)) / span)


def matched_lags(total: PairSums, side: float) -> Mask:
    """From the first that is long enough. If none is, the longest are the best there are."""
    is_long = (total.mean >= (SQUARES_CROSSED * side) ** 2) & (steepness(total) <= STRAIGHTEST)
    latest = min(total.lag[-_FEWEST_LAGS], total.lag[-1] / 2)
    first = min(total.lag[is_long].min(initial=np.inf), max(latest, total.lag[0]))
    is_in = (total.lag >= first) & (total.lag <= _SPAN * first)
    return np.asarray(is_in | ((total.lag >= first) & (np.cumsum(total.lag >= first) <= _FEWEST_LAGS)))


def smoothed(total: PairSums, straying: float) -> tuple[Floats, float]:
    """The mean at each lag with less noise, and −ln likelihood.

    Long lags have few independent stretches, and short ones many. Fürth's curve for a persistent walk carries
    their precision over. Real cells stray from it, by this share over lags that are e times as long.
    """
    lag, measured, error = total.lag, np.log(total.mean), (1.5 * total.stretches) ** -0.5
    # Lags share their steps. This is how their errors go together in a random walk.
    ratio, since = np.minimum.outer(lag, lag) / np.maximum.outer(lag, lag), np.log(lag / lag[0])
    sampling = np.sqrt(ratio) * (3 - ratio) / 2 * np.outer(error, error) + _JITTER**2 * np.eye(lag.size)
    strays = straying**2 * np.minimum.outer(since, since)
    root = np.linalg.cholesky(sampling + strays)
    whitening = np.linalg.inv(root)

    def curve(values: Floats) -> Floats:
        slope, memory, gliding_share, blur = *np.exp(values[:2]), *values[2:]
        lost = gliding_share * memory * -np.expm1(-lag / memory)
        return np.asarray(np.log(slope * (lag - lost) + blur * total.mean[0]))

    first = [np.log(total.mean[-1] / lag[-1]), np.log(lag[0] * lag[-1]) / 2, 0.9, 0.01]
    bounds = [-np.inf, np.log(lag[0] / 10), 0, 0], [np.inf, np.log(2 * lag[-1]), 1, 1]
    best = least_squares(lambda values: whitening @ (curve(values) - measured), first, bounds=bounds)
    mean = np.exp(curve(best.x) - strays @ whitening.T @ best.fun)
    return mean, float(best.cost + np.log(np.diag(root)).sum())


def likeliest_straying(total: PairSums) -> float:
    return min(_STRAYINGS, key=lambda straying: smoothed(total, straying)[1])


def matching(
    lag: Floats, mean: Floats, start: Walk, free: tuple[str, ...], least_persistence: float = 0
) -> Walk:
    """By least squares of the logarithms."""
    guess = start._replace(v_max=1, persistence=0.3 if "persistence" in free else start.persistence)
    guess = guess._replace(v_max=mean[0] / (4 * guess.diffusion * lag[0]) if "v_max" in free else start.v_max)
    spans = {"v_max": (0, np.inf), "persistence": (least_persistence, 0.99)}

    def walk(values: Floats) -> Walk:
        return guess._replace(**dict(zip(free, values.tolist(), strict=True)))

    def errors(values: Floats) -> Floats:
        return np.asarray(np.log(walk(values).squared_displacement(lag) / mean))

    first, bounds = [getattr(guess, name) for name in free], np.transpose([spans[name] for name in free])
    return walk(least_squares(errors, first, bounds=bounds, x_scale="jac").x)
