"""The likelihood of the measurements under an emulator.

Measured = the automaton's mean at the tissue's own values + the scatter of single runs + independent noise
+ a smooth drift. A tissue's values lie around the fitted ones, by a relative SD that is called the spread.
The drift stands for whatever else makes neighbouring points err together, the model's faults included.
"""

import math
from typing import NamedTuple

import numpy as np

from cellca_jax.arrays import Floats, Indices
from cellca_jax.calibration.automaton.algebra import least, svd
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.noise import LOG, MOST_DRIFT, RELATIVE
from cellca_jax.calibration.automaton.replicates import replication_of
from cellca_jax.calibration.automaton.targets import Target

# As shares of the signal. The least drift is about the engines' own deviation from the paper's algorithm.
_NOISE_RANGE, _LEAST_DRIFT, _MOST_DRIFT_OF_BEST = (0.003, 2.0), 0.01, 0.05
# The spread's prior is half a Cauchy distribution, which a few tissues overrule. The usual one is its scale.
_SPREAD_RANGE, USUAL_SPREAD = (0.005, 1.0), 0.15
_MOST_SPREADS = 6  # More names share one, since few tissues cannot tell so many apart.
_MOST_SCATTER_MODES = 36


class Levels(NamedTuple):
    """Noise and drift have a column for each observable."""

    noise: Floats
    drift: Floats
    spread: Floats


def _scatter(modes: Floats, remainder: Floats, shared: Floats) -> tuple[Floats, Floats]:
    """The covariance that the colonies give the compared values: its main modes, and the diagonal rest."""
    modes = (modes[:, :, None] * shared[:, None, :]).reshape(len(shared), -1)
    remainder = remainder * np.sum(shared**2, axis=1)
    if modes.shape[1] <= _MOST_SCATTER_MODES:
        return modes, remainder
    directions, strength, _ = svd(modes)
    main, rest = np.split(directions * strength, [_MOST_SCATTER_MODES], axis=1)
    return main, remainder + np.sum(rest**2, axis=1)


def _along(slopes: Floats, modes: Floats, weight: Floats) -> Floats:
    """The part of each mode that a change of a group's own values would make up for."""
    root = np.sqrt(weight)[:, None]
    return np.asarray(slopes @ np.linalg.lstsq(slopes / root, modes / root)[0] if slopes.size else 0 * modes)


class Posterior:
    """A position is a point in the cube, then the logarithms of the `Levels`.

    Tissues are independent, so the likelihood is a product over the target's blocks. In each, the covariance
    is a diagonal plus a few `modes`, whose sizes the levels set.

    While `scouting`, the scatter counts as one colony's. In a wide box it holds the polynomial's own faults,
    which more colonies don't average out.
    """

    def __init__(
        self, target: Target, emulator: Emulator, colonies: int, noise: float | None, scouting: bool = False
    ) -> None:
        self.emulator, self._target, self.free = emulator, target, emulator.box.shape[1]
        self.replication = replication = replication_of(target, colonies)
        codes, names = target.table.group.factorize()
        self.groups, self.group_of = names.tolist(), codes
        self._rows = [block.rows for block in target.blocks]
        # The scatter's modes are scaled to one colony's size, and `_share` is their variance.
        self.own_share = np.array([np.mean(1 / replication.colonies[rows]) for rows in self._rows])
        self._share = np.ones(len(self._rows)) if scouting else self.own_share
        self._peers = np.array([block.peers for block in target.blocks])
        # A value that has no choice but whole numbers is the same in all tissues.
        space = emulator.space
        self.varying = [
            name for name, axis in zip(space.free, space.axes[0], strict=True) if not space.choices[axis]
        ] * replication.tells_tissues_apart
        self.spread_of = np.arange(len(self.varying)) * (len(self.varying) <= _MOST_SPREADS)
        self._note_modes()
        self._measured = target.scaled(target.table.measured)
        if not scouting:  # The logarithm of a mean lies above the mean of the logarithms.
            kinds = np.array([target.noise.scales[name].kind for name in self.groups])[codes]
            bend = (kinds == LOG) + (kinds == RELATIVE) * np.tanh(self._measured)
            self._measured -= bend * (1 - 1 / replication.colonies) * emulator.variance / 2
        self._grams = self._grams_of(emulator.coefficients)
        given = [noise and noise / target.noise.scales[name].per_level for name in self.groups]
        ranges = [
            *(
                (level, level * (1 + 1e-9)) if level else self._noise_range(at)
                for at, level in enumerate(given)
            ),
            *[(_LEAST_DRIFT, MOST_DRIFT)] * len(self.groups),
            *[_SPREAD_RANGE] * len(set(self.spread_of)),
        ]
        self.bounds = np.c_[emulator.box, np.log(ranges).T]

    def _slopes_by_logarithm(self) -> Floats:
        """What each output gains if a value is e times as large in its tissues."""
        emulator, space = self.emulator, self.emulator.space
        by_axis = emulator.slopes(emulator.centre) * space.per_log(emulator.centre)
        # Of a name's axes, an output depends on only one.
        columns = [
            by_axis[:, np.unique(space.axes[:, space.free.index(name)])].sum(axis=1) for name in self.varying
        ]
        return np.reshape(columns, (-1, len(by_axis))).T / np.sqrt(self.replication.colonies)[:, None]

    def _note_modes(self) -> None:
        """`modes` has a row per compared value. A block reads only its own rows, so all share the columns.

        A group's own value rests on few tissues, and a fault in the shape of one curve must not move it.
        So what a mode does along its slope is kept apart from the rest. The drift leaves that to the spread.
        """
        emulator, replication, table = self.emulator, self.replication, self._target.table
        scatters, drifts, self.remainder = [], {}, np.zeros(len(table))
        self._counts = np.zeros((len(self._rows), len(self.groups)))
        self._remainder = np.zeros_like(self._counts)
        by_axis = emulator.slopes(emulator.centre)
        own = np.reshape(
            [by_axis[:, axes].sum(axis=1) for axes in emulator.space.own_axes], (-1, len(table))
        ).T
        for block, (rows, modes, shared) in enumerate(
            zip(self._rows, emulator.modes, replication.shared, strict=True)
        ):
            scatter, self.remainder[rows] = _scatter(modes, emulator.remainder[rows], shared)
            if own.size:
                along = _along(own[rows], scatter, replication.weight[rows])
                directions, strength, _ = svd(along)
                scatter = np.c_[scatter - along, (directions * strength)[:, : own.shape[1]]]
            scatters.append(scatter / math.sqrt(self.own_share[block]))
            for group, some in self._by_group(rows):
                drift = self._target.noise.drift_modes(table.iloc[some])
                drifts[block, group] = some, drift - _along(own[some], drift, replication.weight[some])
                rest = np.mean(self.remainder[some] / replication.weight[some]) / self.own_share[block]
                self._counts[block, group], self._remainder[block, group] = some.size, rest
        scatter_modes = max(one.shape[1] for one in scatters)
        drift_modes = max(modes.shape[1] for _, modes in drifts.values())
        self.spread_modes = spread = self._slopes_by_logarithm()
        self.modes = np.c_[np.zeros((len(table), scatter_modes + drift_modes * len(self.groups))), spread]
        for rows, scatter in zip(self._rows, scatters, strict=True):
            self.modes[rows, : scatter.shape[1]] = scatter
        for (_, group), (some, modes) in drifts.items():
            first = scatter_modes + group * drift_modes
            self.modes[some, first : first + drift_modes] = modes
        # Which size each mode takes: the scatter's, an observable's drift, or a spread.
        owners = [0] * scatter_modes, 1 + np.repeat(range(len(self.groups)), drift_modes)
        self._owner = np.r_[*owners, 1 + len(self.groups) + self.spread_of].astype(int)
        # Variances, summed over a block's means: the stated one, the scatter's, and that of each spread.
        parts = np.c_[replication.error, emulator.variance / replication.colonies, spread**2]
        parts = np.where(replication.freedom[:, None] > 0, parts, 0)
        self._stated = np.array([parts[rows].sum(axis=0) for rows in self._rows])
        self._freedom = np.array([replication.freedom[rows].mean() for rows in self._rows])

    def _by_group(self, rows: Indices) -> list[tuple[int, Indices]]:
        return [(group, rows[self.group_of[rows] == group]) for group in np.unique(self.group_of[rows])]

    def _noise_range(self, group: int) -> tuple[float, float]:
        """The noise is at least the part of the stated errors that the model's colonies don't explain."""
        replication = self.replication
        excess = (replication.error - self.emulator.variance / replication.colonies) / replication.weight
        least = math.sqrt(max(float(np.nan_to_num(excess[self.group_of == group]).mean()), 0))
        return float(np.clip(least, _NOISE_RANGE[0], _NOISE_RANGE[1] / 2)), _NOISE_RANGE[1]

    def _grams_of(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Inner products by block and observable. With them, a likelihood's cost doesn't grow with the data.

        They are of the modes with each other, of modes and terms, and of the terms.
        """
        residual = -coefficients.T
        residual[:, 0] += self._measured
        columns = np.c_[self.modes, residual] / np.sqrt(self.replication.weight)[:, None]
        grams, rank = np.zeros((*self._counts.shape, columns.shape[1], columns.shape[1])), self._owner.size
        for block, rows in enumerate(self._rows):
            for group, some in self._by_group(rows):
                grams[block, group] = columns[some].T @ columns[some]
        return (
            grams[..., :rank, :rank].copy(),
            grams[..., rank:, :rank].copy(),
            grams[..., rank:, rank:].copy(),
        )

    def levels(self, logarithms: Floats) -> Levels:
        return Levels(*np.split(np.exp(logarithms), [len(self.groups), 2 * len(self.groups)], axis=-1))

    def sizes(self, scatter: Floats, levels: Levels) -> Floats:
        """The variance along each mode, by block and position."""
        others = np.c_[levels.drift, levels.spread] ** 2
        sizes = np.concatenate([scatter[..., None], np.tile(others, (len(scatter), 1, 1))], axis=2)
        return np.asarray(sizes[..., self._owner])

    def _misfit_of_errors(self, spread: Floats) -> Floats | float:
        """A table's SDs tell of the spread. Those of one curve go together, so they count as one."""
        if not (blocks := np.flatnonzero(self._freedom * self._stated[:, 0])).size:
            return 0.0
        stated, scatter, slopes = np.split(self._stated[blocks], [1, 2], axis=1)
        ratio = stated / (scatter + slopes @ spread[:, self.spread_of].T ** 2 + 1e-6 * stated)
        return np.asarray(self._freedom[blocks] @ (ratio - np.log(ratio) - 1) / 2)

    def _misfit(
        self, grams: tuple[Floats, Floats, Floats], terms: Floats, leverage: Floats, levels: Levels
    ) -> Floats:
        """−ln likelihood, by Woodbury's identity. `terms` and `leverage` are by block and position."""
        (modes, mixed, squares), rank = grams, self._owner.size
        scatter = self._share[:, None] + self._peers[:, None] * leverage
        variance = levels.noise**2 + scatter[..., None] * self._remainder[:, None]
        precision, sizes = 1 / variance, self.sizes(scatter, levels)
        weighted = precision.mT[..., None] * terms[:, None]
        # The last pivot of this bordered matrix is the whole quadratic form, so one factorisation does.
        bordered = np.zeros((*scatter.shape, rank + 1, rank + 1))
        inner = precision @ modes.reshape(*self._counts.shape, -1)
        bordered[..., :rank, :rank] = inner.reshape(*scatter.shape, rank, rank)
        bordered[..., range(rank), range(rank)] += 1 / sizes
        bordered[..., rank, :rank] = (weighted @ mixed).sum(axis=1)
        bordered[..., rank, rank] = 1 + np.einsum("bgwt,bwt->bw", weighted @ squares, terms)
        pivots = np.diagonal(np.linalg.cholesky(bordered), axis1=2, axis2=3) ** 2
        log_volume = np.log(pivots[..., :-1] * sizes).sum(axis=(0, 2)) + np.log(self.replication.weight).sum()
        log_volume += np.einsum("bwg,bg->w", np.log(2 * math.pi * variance), self._counts)
        misfit = ((pivots[..., -1] - 1).sum(axis=0) + log_volume) / 2
        return np.asarray(misfit + (self._misfit_of_errors(levels.spread) if self.varying else 0))

    def log_density(self, positions: Floats) -> Floats:
        inside, emulator = np.clip(positions, *self.bounds), self.emulator
        terms, levels = emulator.terms(inside[:, : self.free]), self.levels(inside[:, self.free :])
        leverage = emulator.leverage(terms)
        misfit = self._misfit(self._grams, terms[emulator.group_of], leverage[emulator.group_of], levels)
        prior = np.log(levels.spread / (1 + (levels.spread / USUAL_SPREAD) ** 2)).sum(axis=1)
        is_inside = (inside == positions).all(axis=1)
        return np.where(is_inside, prior - misfit - emulator.optimism(leverage), -np.inf)

    def _best_levels(self, mean: Floats) -> tuple[float, Levels]:
        grams, bounds = self._grams_of(mean[None]), self.bounds[:, self.free :]

        def costs(logarithms: Floats) -> Floats:
            ones = np.ones((len(self._rows), len(logarithms)))
            return self._misfit(grams, ones[..., None], 0 * ones, self.levels(logarithms))

        starts = np.linspace(bounds[0], bounds[1], 5)[1:-1]
        cost, best = min((least(costs, start, bounds) for start in starts), key=lambda found: found[0])
        return cost, self.levels(best[None])

    def misfit_of(self, mean: Floats) -> float:
        """−ln likelihood of a directly simulated mean, at the levels that suit it best."""
        return self._best_levels(mean)[0]

    def squares(self, point: Floats, levels: Levels, errors: Floats | None = None) -> Floats:
        """By block, the weighted inner products of the error at a point, or of `errors`, and its slopes."""
        sizes, rank = self.sizes(self._share[:, None], levels)[:, 0], self._owner.size
        error = self._measured - self.emulator.mean(point[None])[0] if errors is None else errors
        columns = np.c_[self.modes, error, -self.emulator.slopes(point)]
        noise, found = levels.noise[0, self.group_of] ** 2 * self.replication.weight, []
        for rows, size, share in zip(self._rows, sizes, self._share / self.own_share, strict=True):
            # Unlike the sampler, a single step can afford each value's own scatter.
            gram = columns[rows].T @ (columns[rows] / (noise[rows] + share * self.remainder[rows])[:, None])
            pull, inner = gram[:rank, rank:], np.diag(1 / size) + gram[:rank, :rank]
            found.append(gram[rank:, rank:] - pull.T @ np.linalg.solve(inner, pull))
        return np.array(found)

    def curvature_and_slope(self, point: Floats, lets_stray: bool) -> tuple[Floats, Floats]:
        """Of the misfit, for Gauss and Newton. The noise is as large as the error at this point.

        Drift and spread would pass for much of what a step is to mend, so for that they are at their least.
        """
        levels = self._best_levels(self.emulator.mean(point[None])[0])[1]
        if not lets_stray:
            levels = self.levels(self.bounds[:1, self.free :])._replace(noise=levels.noise)
        squares = self.squares(point, levels).sum(axis=0)
        return squares[1:, 1:], squares[1:, 0]

    def best_near(self, starts: Floats) -> Floats:
        """The point that fits best if all tissues share it.

        A free spread and a large drift would excuse an error that all tissues have in common.
        """
        bounds, drifts = self.bounds.copy(), self.free + len(self.groups) + np.arange(len(self.groups))
        bounds[1, drifts[-1] + 1 :] = bounds[0, drifts[-1] + 1 :]
        if self._target.noise.is_rough:
            bounds[1, drifts] = math.log(_MOST_DRIFT_OF_BEST)
        found = (least(lambda some: -self.log_density(some), start.clip(*bounds), bounds) for start in starts)
        return min(found, key=lambda one: one[0])[1][: self.free]
