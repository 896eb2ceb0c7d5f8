"""The descent: waves of paired runs that lead from the starting values to those that fit."""

from functools import partial

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import gauss_newton
from cellca_jax.calibration.automaton.campaign import Campaign, Inferred, Search
from cellca_jax.calibration.automaton.gauss_newton import Scatter, Star, Tangent
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.sampling import MOST_STEPS, sample
from cellca_jax.calibration.automaton.simulator import Simulator, worked
from cellca_jax.calibration.automaton.space import SearchSpace

# The first steps only find the way. The last has to hit, and its slopes give the intervals.
_FIRST_REACH, _LAST_REACHES = 0.06, (0.08, 0.1)
_LONGEST_LAST_STEP = 0.2  # Of a range.
_FIRST_SAMPLES = 1500


class _Way:
    """Where a descent has been."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._target = campaign, campaign.simulator.target
        self.tangents: list[Tangent] = []
        self.centre, self.has_arrived = campaign.space.start, False

    def _retreat(self, points: Floats, outputs: Floats, rng: np.random.Generator) -> Floats:
        """From where runs fail: back toward where they worked, or else anywhere."""
        if self.tangents:
            return np.asarray((points[-1] + self.tangents[-1].centre) / 2)
        working = points[worked(outputs)]
        return np.asarray(rng.choice(working) if len(working) else rng.uniform(0.1, 0.9, points.shape[1]))

    def step(self, sets: int, reach: float) -> None:
        campaign, rng = self._campaign, self._campaign.rng()
        star = Star(self.centre, int(sets / 2.5), campaign.space.axes)
        points = campaign.decided(partial(star.points, reach, rng.spawn(1)[0]))
        star, outputs = star._replace(centre=points[-1]), campaign.run(points, 2 * star.pairs)
        if not star.has_enough(outputs):
            self.centre, self.has_arrived = self._retreat(points, outputs, rng), False
            return
        self.tangents.append(Tangent(campaign.space, self._target.blocks, star, points, outputs))
        tangent = self.tangents[-1].for_a_step(Scatter.of(self.tangents), self._target.noise.is_rough)
        posterior = Posterior(self._target, tangent, campaign.search.colonies, None, scouting=True)
        self.centre = gauss_newton.stepped(posterior, star.centre)
        self.has_arrived = bool(np.abs(self.centre - star.centre).max() < _LONGEST_LAST_STEP)

    def posterior(self) -> Posterior:
        tangent = self.tangents[-1].for_intervals(Scatter.of(self.tangents), self._target.noise.is_rough)
        search = self._campaign.search
        return Posterior(self._target, tangent, search.colonies, search.noise)


def descend(simulator: Simulator, space: SearchSpace, search: Search) -> Inferred:
    campaign = Campaign(simulator, space, search)
    way, planned = _Way(campaign), search.budget.planned
    for sets, reach in zip(planned, [*[_FIRST_REACH] * (len(planned) - 2), *_LAST_REACHES], strict=True):
        way.step(sets, reach)
    if not way.tangents:
        raise campaign.too_many_failed()
    for sets in search.budget.further:
        if not way.has_arrived:
            way.step(sets, _LAST_REACHES[-1])
    posterior = way.posterior()
    guide = gauss_newton.laplace(posterior, way.centre)
    chain = sample(posterior.log_density, posterior.bounds, _FIRST_SAMPLES, MOST_STEPS, campaign.rng(), guide)
    return Inferred(posterior, way.centre, chain, campaign.number, campaign.failed, not way.has_arrived)
