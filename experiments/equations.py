"""Fisher's and the porous-medium equation, fitted by least squares: the rivals on real tissue.

    ∂ρ/∂t = ∇·(D ρⁿ ∇ρ) + r ρ (1 − ρ/K)

n is 0 for Fisher's and 1 for the porous medium. A delay is a logistic switch in time, with its middle and its
width fitted. Times are in hours and lengths in µm.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.special import expit

from cellca_jax.arrays import Floats
from cellca_jax.model.scenarios.profiled import edges_between

VOLUMES_PER_BIN = 4


class Equation(NamedTuple):
    power: int
    delayed: tuple[str, ...] = ()  # Of "growth" and "motion".

    def solve(self, values: Floats, rows: pd.DataFrame, is_radial: bool) -> Floats:
        """One tissue's rows of a prediction table, from its first profile, by finite volumes."""
        diffusion, rate, capacity, *delay = values
        measured = rows.pivot(index="time_d", columns="position_um", values="measured_per_mm2")
        bins, hours = edges_between(measured.columns.to_numpy()).clip(min=0), measured.index.to_numpy() * 24
        edges = np.interp(np.arange(0, bins.size - 0.99, 1 / VOLUMES_PER_BIN), range(bins.size), bins)
        faces, sizes = (edges, np.diff(edges**2) / 2) if is_radial else (np.ones_like(edges), np.diff(edges))
        gaps = np.diff(edges[1:] + edges[:-1]) / 2

        def slope(hour: float, density: Floats) -> Floats:
            switch = expit((hour - delay[0]) / delay[1]) if delay else 1
            growth, motion = (switch if part in self.delayed else 1 for part in ("growth", "motion"))
            between = np.maximum(density[1:] + density[:-1], 0) / 2
            flux = motion * diffusion * between**self.power * np.diff(density) / gaps * faces[1:-1]
            return np.diff(np.r_[0, flux, 0]) / sizes + growth * rate * density * (1 - density / capacity)

        first = measured.iloc[0].to_numpy().repeat(VOLUMES_PER_BIN)
        solved = solve_ivp(
            slope, hours[[0, -1]], first, "LSODA", hours, rtol=1e-7, atol=1e-4, lband=1, uband=1
        ).y
        totals = (solved.T * sizes).reshape(hours.size, -1, VOLUMES_PER_BIN).sum(axis=2)
        return (totals / sizes.reshape(-1, VOLUMES_PER_BIN).sum(axis=1)).ravel()

    def predict(self, values: Floats, table: pd.DataFrame, is_radial: bool) -> pd.DataFrame:
        parts = [self.solve(values, rows, is_radial) for _, rows in table.groupby("tissue", sort=False)]
        return table.assign(model_per_mm2=np.concatenate(parts))

    def fitted(self, table: pd.DataFrame, compared: "pd.Series[bool]", is_radial: bool) -> Floats:
        def residuals(logs: Floats) -> Floats:
            found = self.predict(np.exp(logs), table, is_radial)[compared]
            return (found.model_per_mm2 - found.measured_per_mm2).to_numpy()

        top = table.measured_per_mm2.max()
        start = [1000 / (top / 2) ** self.power, 0.05, top, *[8, 3] * bool(self.delayed)]
        return np.exp(least_squares(residuals, np.log(start), diff_step=1e-3, bounds=(-12, 12)).x)

    def described(self, values: Floats) -> str:
        diffusion, rate, capacity, *delay = values
        unit = "µm²/h" + " per cell/mm²" * self.power
        switch = f", delay {delay[0]:.2g} ± {delay[1]:.2g} h" if delay else ""
        return f"D = {diffusion:.4g} {unit}, r = {rate:.3g}/h, K = {capacity:,.0f}{switch}"


EQUATIONS = {
    "Fisher's equation": Equation(0),
    "the porous-medium equation": Equation(1),
    "the same, growth delayed": Equation(1, ("growth",)),
    "the same, growth and motion delayed": Equation(1, ("growth", "motion")),
}
