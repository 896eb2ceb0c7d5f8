"""Greenspan's model of a spheroid (Stud. Appl. Math. 51:317, 1972), the rival of the fitted examples.

Live cells use a nutrient and make an inhibitor, and both diffuse at once. Cells grow at one rate unless they
are inhibited, and the necrotic core dissolves at another.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares


class Greenspan(NamedTuple):
    growth: float  # Per day.
    dissolving: float
    inhibited_from: float  # The outer radius at which each core appears, in µm.
    necrotic_from: float

    def cores(self, outer: float) -> tuple[float, float]:
        """The inhibited radius, which includes the necrotic one, and that."""
        dead = 0.0
        if outer > self.necrotic_from:
            dead = brentq(lambda r: outer**2 - 3 * r**2 + 2 * r**3 / outer - self.necrotic_from**2, 0, outer)

        def excess(r: float) -> float:
            return outer**2 - r**2 - 2 * dead**3 * (1 / r - 1 / outer) - self.inhibited_from**2

        return (brentq(excess, dead + 1e-9, outer) if excess(dead + 1e-9) > 0 else dead), dead

    def radii(self, first: float, days: np.ndarray) -> np.ndarray:
        """A row of the outer, inhibited and necrotic radius for each day, from the outer one on the first."""

        def speed(_: float, outer: np.ndarray) -> np.ndarray:
            inhibited, dead = self.cores(outer[0])
            return (self.growth * (outer**3 - inhibited**3) - self.dissolving * dead**3) / (3 * outer**2)

        outer = solve_ivp(speed, days[[0, -1]], [first], t_eval=days, rtol=1e-7).y[0]
        return np.array([(one, *self.cores(one)) for one in outer])

    def predicted(self, means: pd.DataFrame) -> pd.DataFrame:
        """`means` has the three radii of one seeding, by day."""
        return pd.DataFrame(
            self.radii(means.iloc[0, 0], means.index.to_numpy(float)), means.index, means.columns
        )

    @classmethod
    def fitted(cls, means: pd.DataFrame) -> "Greenspan":
        def errors(values: np.ndarray) -> np.ndarray:
            return (cls(*values).predicted(means) - means).iloc[1:].to_numpy().ravel()

        starts = [(0.2, dissolving, 200, necrotic) for dissolving in (0.05, 0.5) for necrotic in (230, 270)]
        fits = [
            least_squares(errors, start, bounds=(0, np.inf), x_scale=start, diff_step=1e-4)
            for start in starts
        ]
        return cls(*min(fits, key=lambda found: found.cost).x)
