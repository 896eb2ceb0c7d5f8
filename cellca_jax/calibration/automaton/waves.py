"""The search, in waves of simulations: scout for where the data point, emulate there, and sample."""

from functools import partial

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import kalman
from cellca_jax.calibration.automaton.campaign import Campaign, Inferred, Search
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.posterior import USUAL_SPREAD, Posterior
from cellca_jax.calibration.automaton.replicates import replication_of
from cellca_jax.calibration.automaton.sampling import MOST_STEPS, Chain, sample
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.ensemble.planning.design import unit_sample

_SCOUTING_STEPS, _FINAL_STEPS = 600, 3000
_MARGIN, _MOST_SHRINKING, _NARROWEST = 0.25, 0.45, 0.12
_FEWEST_FOR_KALMAN = 3
_WIDENING, _LEAST_SD = 1.3, 0.02


def suits_kalman(space: SearchSpace) -> bool:
    """A polynomial over the whole ranges is a poor guide in more dimensions."""
    return len(space.free) >= _FEWEST_FOR_KALMAN


def _next_box(space: SearchSpace, draws: Floats, least: Floats | float) -> Floats:
    low, high = np.quantile(draws, [0.002, 0.998], axis=0)
    half = np.maximum((high - low) * (0.5 + _MARGIN), np.maximum(least, _NARROWEST) / 2)
    # A whole number keeps a neighbour on either side.
    half = np.maximum(half, np.where(space.choices, 1.5 / np.maximum(space.choices, 1), 0)).clip(max=0.5)
    centre = np.clip((low + high) / 2, half, 1 - half)
    return np.array([centre - half, centre + half]).round(4)


def _cloud(space: SearchSpace, draws: Floats, doubt: float, count: int, rng: np.random.Generator) -> Floats:
    """A box, and then points in it that lie as the draws do, only wider.

    Where values trade against each other, a box is mostly corners, which the polynomial need not reach.
    Kalman's steps know nothing of the `doubt` that the tissues' differences leave in a value's logarithm.
    """
    mean = draws.mean(axis=0)
    blur = np.maximum(doubt * space.per_log(mean), _LEAST_SD)
    box = _next_box(space, draws, 6 * blur)
    blur = np.where(space.choices, 0.7 / np.maximum(space.choices, 1), blur)
    covariance = _WIDENING**2 * np.cov(draws.T) + np.diag(blur**2)
    points = rng.multivariate_normal(mean, covariance, 200 * count)
    inside = ((points >= box[0]) & (points <= box[1])).all(axis=1)
    return np.vstack([box, points[np.argsort(~inside, kind="stable")[:count]].clip(*box)])


def _presses_on(box: Floats, draws: Floats) -> bool:
    """Whether the posterior is cut off by a side of the box that is not the end of a range."""
    low, high = (np.quantile(draws, [0.025, 0.975], axis=0) - box[0]) / (box[1] - box[0])
    return bool((((low < 0.04) & (box[0] > 0)) | ((high > 0.96) & (box[1] < 1))).any())


class _Waves:
    """The runs for an emulator: their points in the cube, and their scaled outputs."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._space, self._search = campaign, campaign.space, campaign.search
        self._target, self._free = campaign.simulator.target, len(self._space.names)
        self._points, self._outputs = np.empty((0, self._free)), np.empty((0, len(self._target.table)))
        self.box = self._space.whole

    def _run(self, points: Floats) -> tuple[Floats, Floats]:
        """It returns the runs that worked."""
        outputs = self._campaign.run(points)
        works = worked(outputs)
        found = points[works], outputs[works]
        self._points, self._outputs = (
            np.vstack([self._points, found[0]]),
            np.vstack([self._outputs, found[1]]),
        )
        return found

    def _require(self, working: int, per_value: int) -> None:
        if working < per_value * (len(self._space.free) + 1):
            raise self._campaign.too_many_failed()

    def _scout_by_kalman(self) -> Floats:
        counts, measured = self._search.budget.planned[:-1], self._target.scaled(self._target.table.measured)
        points = unit_sample("sobol", self._free, counts[0], self._campaign.rng())
        for way, count in zip(np.linspace(0, 1, len(counts)), (*counts[1:], counts[-1]), strict=True):
            if way == 1:  # The earlier ones lie too far out for the emulator.
                self._points, self._outputs = self._points[:0], self._outputs[:0]
            ran = self._run(points)
            self._require(len(ran[0]), 2)
            move = partial(kalman.moved, *ran, measured, way, count, self._campaign.rng())
            points = move() if way == 1 else self._campaign.decided(move)
        return points

    def _scout_by_emulator(self) -> Floats | None:
        """History matching: each wave covers only what the one before left plausible."""
        draws = None
        for count in self._search.budget.planned[:-1]:
            draws = self.sampled(draws, count, False)[1].draws[:, : self._free]
        return draws

    def scout(self) -> Floats | None:
        return self._scout_by_kalman() if self._search.by_kalman else self._scout_by_emulator()

    def _design(self, draws: Floats | None, count: int, rng: np.random.Generator) -> Floats:
        """The points of a wave around the draws. It moves the box there."""
        if draws is not None and self._search.by_kalman:
            tissues = replication_of(self._target, self._search.colonies)
            each = tissues.colonies.mean() * len(tissues.shared) / len(self._space.groups)
            doubt = USUAL_SPREAD / np.sqrt(each) * tissues.tells_tissues_apart
            cloud = partial(_cloud, self._space, draws, doubt, count, rng.spawn(1)[0])
            self.box, points = np.split(self._campaign.decided(cloud), [2])
            return points
        if draws is not None:
            self.box = self._campaign.decided(
                partial(_next_box, self._space, draws, _MOST_SHRINKING * np.ptp(self.box, axis=0))
            )
        return self.box[0] + np.ptp(self.box, axis=0) * unit_sample("sobol", self._free, count, rng)

    def sampled(self, draws: Floats | None, count: int, is_final: bool) -> tuple[Posterior, Chain]:
        """A wave around the draws, and the posterior under an emulator of all runs in its box."""
        rng, target = self._campaign.rng(), self._target
        self._run(self._design(draws, count, rng))
        inside = ((self._points >= self.box[0]) & (self._points <= self.box[1])).all(axis=1)
        self._require(inside.sum(), 3)
        # In a wide box the polynomial's own faults would pass for scatter along every pattern.
        rough = is_final and target.noise.is_rough
        runs = self._points[inside], self._outputs[inside]
        emulator = Emulator(self._space, target.blocks, self.box, *runs, rough)
        under = partial(
            Posterior, target, colonies=self._search.colonies, noise=self._search.noise, scouting=not is_final
        )
        posterior = under(emulator)
        if self._space.own_axes and posterior.varying:
            posterior = under(emulator.straightened(posterior.best_near(posterior.bounds.mean(axis=0)[None])))
        steps = (_FINAL_STEPS, MOST_STEPS) if is_final else (_SCOUTING_STEPS, _SCOUTING_STEPS)
        return posterior, sample(posterior.log_density, posterior.bounds, *steps, rng)


def infer(simulator: Simulator, space: SearchSpace, search: Search) -> Inferred:
    campaign = Campaign(simulator, space, search)
    waves = _Waves(campaign)
    draws = waves.scout()
    for count in (search.budget.planned[-1], *search.budget.further):
        posterior, chain = waves.sampled(draws, count, True)
        draws = chain.draws[:, : len(space.names)]
        if not (hemmed_in := _presses_on(waves.box, draws)):
            break
    best = posterior.best_near(np.array([chain.best, np.median(chain.draws, axis=0)]))
    return Inferred(posterior, best, chain, campaign.number, campaign.failed, hemmed_in)
