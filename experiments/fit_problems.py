"""Synthetic data for fits of up to 12 values, whose truth is drawn anew for each seed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import cellca_jax as ca

RULES = {
    "division": "exp(-(a0/area)**m) / (1 + (density/crowded)**2)",
    "migration": "1 - 0.8 * exp(-time/recovery)",
    "potential": "pressure * density",
    "death": "1 / (1 + (lethal/(density + 1))**2)",
}
# Fits start here, and free the first so many.
START = {
    "v_max": 50,
    "gamma_max": 1.2,
    "crowded": 4000,
    "pressure": 0.003,
    "recovery": 0.3,
    "alpha": 1.2,
    "death_max": 0.3,
    "lethal": 4000,
    "a0": 100,
    "reach": 100,
    "m": 3,
    "sigma": 0.15,
}
TISSUES = ((160, 1500), (240, 2800), (160, 4200))  # Each with its radius or half its width, and its density.


KINDS = ("disc", "scratch", "colony")
COLONY_DAYS, COLONY_NOISE, CHECK_REPLICAS = 4, 0.04, 64


def _config(kind: str) -> dict[str, object]:
    constants = {name: value for name, value in START.items() if name not in ca.Parameters.model_fields}
    scenarios = {"disc": ca.Disc(cell_area=150), "scratch": ca.Scratch(cell_area=150, height=400)}
    return {
        "scenario": scenarios.get(kind, ca.Colony()),
        "parameters": ca.Parameters(**{name: START[name] for name in START if name not in constants}),
        "model": ca.Model(RULES, constants),
    }


def _first_profiles(kind: str) -> pd.DataFrame:
    """Of discs, or of strips of tissue between walls. They stand in for the later ones, too."""
    place, first = ("radius_um", 40) if kind == "disc" else ("x_um", -440)
    grid = pd.MultiIndex.from_product([np.arange(6) / 5, first + 80 * np.arange(12)], names=["time_d", place])
    rows = grid.to_frame(index=False)
    return pd.concat(
        rows.assign(tissue=number, density_per_mm2=density * (rows[place].abs() < size))
        for number, (size, density) in enumerate(TISSUES)
    )


class Synthetic:
    """One replica of each tissue. Each true value lies within a factor of 2.5 of the start."""

    def __init__(self, kind: str, free: int, seed: int) -> None:
        self.kind, self.seed, rng = kind, seed, np.random.default_rng([free, seed])
        self.truth = {name: START[name] * 2.5 ** rng.uniform(-1, 1) for name in [*START][:free]}
        self.measured = self._mean(self.truth, 1, 10**6 + seed)
        if kind == "colony":
            self.measured += rng.normal(0, COLONY_NOISE, self.measured.shape)

    def _mean(self, values: Mapping[str, float], replicas: int, seed: int) -> np.ndarray:
        """The later profiles, or the logarithms of the area and the density of colonies that live."""
        options = {"seed": seed, "progress": False, "workers": 1}
        if self.kind != "colony":
            table, config = _first_profiles(self.kind), _config(self.kind)
            found = ca.predict(self.kind, table, config, fixed=values, replicas=replicas, **options)
            return found.query("time_d > 0").model_per_mm2.to_numpy()
        points = {name: [value] for name, value in values.items()}
        runs = ca.sweep(
            **_config(self.kind), points=points, days=COLONY_DAYS, replicas=4 + replicas, **options
        )
        runs = runs[["colony_area", "density"]].isel(point=0).dropna("replica").head(replica=replicas)
        return np.log(runs.mean("replica").to_array().to_numpy())

    def error(self, values: Mapping[str, float]) -> float:
        """The RMS distance of a fresh ensemble from the data."""
        return float(np.sqrt(np.mean((self._mean(values, CHECK_REPLICAS, 0) - self.measured) ** 2)))

    def fit(self, **options: object) -> ca.Fit:
        options |= {"config": _config(self.kind), "free": [*self.truth], "seed": self.seed, "progress": False}
        if self.kind == "colony":
            days = np.linspace(0, COLONY_DAYS, self.measured.shape[1])
            columns = zip(("area_um2", "density_per_mm2"), np.exp(self.measured), strict=True)
            return ca.fit_colony(
                *(pd.DataFrame({"time_d": days, name: one}) for name, one in columns), **options
            )
        table = _first_profiles(self.kind).astype({"density_per_mm2": float})
        table.loc[table.time_d > 0, "density_per_mm2"] = self.measured
        if self.kind == "disc":
            return ca.fit_disc(table, start="profile", pool=True, **options)
        return ca.fit_scratch(table, **options)
