"""The waves of a descent, from the starting values to those that fit."""

from functools import partial

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import gauss_newton
from cellca_jax.calibration.automaton.campaign import Campaign
from cellca_jax.calibration.automaton.gauss_newton import Star, Tangent
from cellca_jax.calibration.automaton.posterior import Posterior

# Each with its share of the simulations, and its reach. The first only find the way, and the last has to hit.
STEPS = (*[(0.075, 0.06)] * 4, (0.14, 0.08), (0.28, 0.1))
LAST_WAVES_SHARE = 0.28
_SLACK = 0.02  # Draws come near the end of a range, and a descent reaches it.


class Descending:
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._target = campaign, campaign.simulator.target
        self._centre, self._tangents = campaign.space.start, list[Tangent]()

    def _under(self, tangent: Tangent) -> Posterior:
        return Posterior(self._target, tangent, self._campaign.search.colonies, None, scouting=True)

    def _retreat(self, points: Floats, outputs: Floats, rng: np.random.Generator) -> Floats:
        """From where runs fail: back toward where they worked, or else anywhere."""
        if self._tangents:
            return np.asarray((points[-1] + self._tangents[-1].centre) / 2)
        working = points[np.isfinite(outputs).all(axis=1)]
        return np.asarray(rng.choice(working) if len(working) else rng.uniform(0.1, 0.9, points.shape[1]))

    def run(self) -> Floats:
        """It returns draws around where it ends."""
        campaign, tangents = self._campaign, self._tangents
        for share, reach in STEPS:
            rng, star = campaign.rng(), Star.around(self._centre, campaign.sets(share))
            points = campaign.decided(partial(star.points, reach, rng.spawn(1)[0]))
            star, outputs = star._replace(centre=points[-1]), campaign.run(points, 2 * star.pairs)
            if is_sound := star.has_enough(outputs):
                tangents.append(
                    Tangent(campaign.space, star, (points, outputs), tangents, not self._target.is_log)
                )
                self._centre = gauss_newton.stepped(self._under(tangents[-1]), star.centre)
            else:
                self._centre = self._retreat(points, outputs, rng)
        if not tangents:
            raise campaign.too_many_failed()
        self._centre = self._centre if is_sound else tangents[-1].centre
        return gauss_newton.draws_around(self._under(tangents[-1].denoised()), self._centre, rng)

    def end_or(self, rival: Floats, draws: Floats) -> Floats:
        """Its own end, unless the posterior lies elsewhere.

        Where values trade against each other, an emulator's best lies far out, and fits worse than it says.
        """
        low, high = np.quantile(draws, [0, 1], axis=0)
        is_among = np.abs(self._centre - self._centre.clip(low, high)) <= _SLACK * (high - low)
        return self._centre if is_among.all() else rival
