"""The waves of a descent, from the starting values to those that fit."""

import math
from functools import partial

import numpy as np

from cellca_jax.arrays import Floats
from cellca_jax.calibration.automaton import gauss_newton
from cellca_jax.calibration.automaton.campaign import Campaign
from cellca_jax.calibration.automaton.gauss_newton import Star, Tangent
from cellca_jax.calibration.automaton.posterior import Posterior

STEPS = 6
_STEP_SHARE, _DUEL_SHARE = 0.088, 0.07  # Of the simulations.
_FEWEST_DUELS = 4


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
        campaign, tangents, settled = self._campaign, self._tangents, 0
        for _ in range(STEPS):
            rng, star = campaign.rng(), Star.around(self._centre, campaign.sets(_STEP_SHARE))
            points = campaign.decided(partial(star.points, rng.spawn(1)[0]))
            star, outputs = star._replace(centre=points[-1]), campaign.run(points, 2 * star.pairs)
            if is_sound := star.has_enough(outputs):
                tangents.append(
                    Tangent(campaign.space, star, (points, outputs), tangents, not self._target.is_log)
                )
                self._centre, settled = gauss_newton.stepped(self._under(tangents[-1]), star.centre, settled)
            else:
                self._centre = self._retreat(points, outputs, rng)
        if not tangents:
            raise campaign.too_many_failed()
        self._centre = self._centre if is_sound else tangents[-1].centre
        return gauss_newton.draws_around(self._under(tangents[-1].denoised()), self._centre, rng)

    def better_with(self, rival: Floats) -> Floats:
        """Its own end or an emulator's best, as paired runs at both decide.

        Where values trade against each other, the emulator's lies far out, and fits worse than it says.
        """
        count = max(math.ceil(self._campaign.sets(_DUEL_SHARE) / 2), _FEWEST_DUELS)
        both = self._campaign.decided(lambda: np.array([self._centre, rival]))
        outputs = self._campaign.run(np.tile(both, (count, 1)), 2 * count)
        posterior, misfits = self._under(self._tangents[-1]), []
        for rows in (outputs[::2], outputs[1::2]):
            working = rows[np.isfinite(rows).all(axis=1)]
            misfits.append(posterior.misfit_of(working.mean(axis=0)) if len(working) else math.inf)
        return np.asarray(both[np.argmin(misfits)])
