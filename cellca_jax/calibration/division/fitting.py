"""Fitting γ(A), or a model's rules, to size distributions."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.stats import qmc

from cellca_jax.arrays import Floats
from cellca_jax.calibration.division import coordinates, own_loss, uncertainty
from cellca_jax.calibration.division import loss as division_loss
from cellca_jax.calibration.division.coordinates import Coordinate
from cellca_jax.calibration.division.descent import Descent
from cellca_jax.calibration.division.loss import CompiledLaw, OwnLoss, TracedData
from cellca_jax.calibration.division.observations import (
    Classes,
    as_points,
    cells_in,
    classes_of,
    grid_for,
    on_grid,
)
from cellca_jax.calibration.fit import Z95, Fit, Interval
from cellca_jax.continuum.equation import stable_rate
from cellca_jax.continuum.laws import Laws, bounded
from cellca_jax.data.measurements import Sizes
from cellca_jax.errors import InputError
from cellca_jax.jax_settings import precisely_on_cpu
from cellca_jax.model import definition, rules
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.point import Point
from cellca_jax.runtime.disk_cache import enable_disk_cache

RATE_NAMES = ("gamma_max", "a0", "m")
_SCALED_BY_DATA = (*RATE_NAMES, "alpha", "sigma")
MOST_TIMES = 5000
MOST_STEPS, _PROFILE_STEPS = 200, 12
LOSS_WITHIN_INTERVAL = Z95**2 / 2
_WIDEST_USEFUL = 4.0  # The ratio of an interval's ends.
_CONVERGED = 0.01
_NEARLY_LINEAR = 0.4  # Half an interval's width, in the logarithm.
_PROFILE_LADDER = (0.05, 0.1, 0.2, 0.35, 0.6, 1)


class DivisionFit:
    """One problem, laid out for the optimiser. `guess` has all that `rate` takes."""

    def __init__(
        self,
        sizes: Sizes,
        parameters: Parameters,
        free: tuple[str, ...],
        loss: str | OwnLoss | None = None,
        rate: Callable[..., Any] | None = None,
        guess: Mapping[str, float | Floats] | None = None,
        model: definition.Model = definition.PAPER,
        grows: bool = False,
    ) -> None:
        if not 2 <= sizes.time.size <= MOST_TIMES:
            raise InputError(
                f"{sizes.label} has sizes at {sizes.time.size} time{'s' * (sizes.time.size != 1)}. "
                f"Give 2 to {MOST_TIMES:,} times: the first is the start, and the others are fitted."
            )
        counted = all(map(cells_in, sizes.samples))
        if loss == "likelihood" and not counted:
            raise InputError(
                "The likelihood needs counted cells, and these are shares or curves. Use --loss l2."
            )
        self.sizes, self.parameters, self.rules, self.grows = sizes, parameters, model, grows
        self.grid = grid_for(sizes, parameters.f_min, parameters.a_max * grows)
        self.descents: dict[int, Descent] = {}
        first_cells = cells_in(sizes.samples[0])
        self.classes = [classes_of(sample, self.grid, first_cells) for sample in sizes.samples]
        likelihood = counted and loss != "l2"
        laws = Laws.of(model, parameters, grows)
        # The paper's rule has a form of its own, whose slopes stay exact where the formula overflows.
        by_formula = model.sets("division") or not laws.only_divides
        known = parameters.model_dump() | dict(model.constants)
        names = [*laws.names, "stages", "a_max"] if by_formula else RATE_NAMES
        values = dict(guess or {name: float(known[name]) for name in names if name in known})
        counts = tuple(one.share.size for one in self.classes[1:])
        own = loss._replace(classes=counts) if isinstance(loss, OwnLoss) else None
        compiled = self.grid.spacing, parameters.f_min, likelihood, laws if by_formula else None, own
        moved = tuple(Coordinate.of(name, values.get(name, 1)) for name in free)
        self.model, self.labels = (
            CompiledLaw(rate or stable_rate, moved, *compiled),
            coordinates.labels_of(moved),
        )
        guessed = values if guess else {name: values[name] for name in free if name not in _SCALED_BY_DATA}
        self._typical, bounds = self._search_space(guessed)
        self.problem = TracedData(
            self.grid.areas,
            on_grid(sizes.samples[0], self.grid),
            sizes.time[1:] - sizes.time[0],
            *division_loss.stacked(self.classes[1:], likelihood),
            {
                name: value
                for name, value in {**values, "sigma": parameters.sigma}.items()
                if name not in free
            },
            bounds,
        )

    def _search_space(self, guess: Mapping[str, float | Floats]) -> tuple[Floats, Floats]:
        """Logarithms of typical values and of their bounds. They follow the data's own scales."""
        for name, length, *_ in self.model.free:
            if length is None and guess.get(name) == 0:
                raise InputError(
                    f"{name} is free, and cannot start from 0. Give a first guess of the right sign."
                )
        area = float(np.exp(on_grid(self.sizes.samples[-1], self.grid) @ np.log(self.grid.areas)))
        days = float(np.ptp(self.sizes.time))
        # It bounds the work, which is greater per event where cells grow or pass stages.
        most_events = 400 if self.model.transported is None else 100
        space = {
            "gamma_max": (min(1.0, 10 / days), 1e-3, min(1e3, most_events / days)),
            "a0": (1.5 * area, area / 100, min(area * 100, 1e9)),
            "m": (3.0, 0.2, 50.0),
            "alpha": (min(1.0, 3 / days), 1e-3, min(1e3, 60 / days)),
            "sigma": (0.1, 0.003, 3.0),
        }
        logs = np.hstack(
            [
                one.around(guess[one.name]) if one.name in guess else np.log(space[one.name])[:, None]
                for one in self.model.free
            ]
        )
        return logs[0], logs[1:]

    def starts(self, count: int) -> Floats:
        """Logarithms of values, spread within a factor of 2.5 of the typical ones."""
        spread = qmc.Halton(len(self.labels), scramble=False).random(count) * 2 - 1
        spread[0] = 0
        return np.asarray(self._typical + math.log(2.5) * spread)

    def loss(self, **values: Any) -> Any:
        names = [one.name for one in self.model.free]
        if sorted(values) not in (sorted(names), sorted(self.labels)):
            raise InputError(f"The loss takes the free values by name. Give {', '.join(names)}.")
        logs = coordinates.positions_of(self.model.free, values)
        with precisely_on_cpu():
            found = division_loss.losses(self.model, self.problem, logs.reshape(-1, len(self.labels)))
        return np.asarray(found).reshape(logs.shape[:-1])[()]

    @property
    def _most_steps(self) -> int:
        return MOST_STEPS * (5 if self.model.own else 1)  # Without the curvature, steps are smaller.

    def descend(self, starts: int) -> Descent:
        """With an entry for each start."""
        if starts not in self.descents:
            enable_disk_cache()
            with precisely_on_cpu():
                optimise = own_loss.optimise if self.model.own else division_loss.optimise
                found = optimise(self.model, self.problem, self.starts(starts), self._most_steps)
                self.descents[starts] = jax.device_get(found)
        return self.descents[starts]

    def solve(self, starts: int) -> Fit:
        found = self.descend(starts)
        with precisely_on_cpu():
            if not np.isfinite(found.loss).any():
                raise InputError(
                    "The loss is not finite at any start. Check your own functions, and the guesses."
                )
            best = int(np.nanargmin(found.loss))
            logs = np.asarray(found.position[best])
            terms = division_loss.terms_for(self.model, self.problem, logs)
            linear = jax.device_get(division_loss.sensitivities(self.model, self.problem, logs, terms))
            fit = Fit("division", {}, self.parameters, notes=list(self.sizes.notes), loss=self.loss)
            cells = [one.cells for one in self.classes]
            if not all(cells):
                equivalent = uncertainty.equivalent_cells(self.classes[1:], linear[0])
                cells = [count or equivalent for count in cells]
                fit.notes.append(
                    f"No cell counts: the scatter about the fit is that of {equivalent:,.0f} cells a time."
                )
            covariance, excess = uncertainty.sandwich(linear, self.problem.first, cells)
            variance, least = np.abs(covariance.diagonal()), _CONVERGED
            if self.model.own:
                covariance, excess = own_loss.resampled(self.model, self.problem, logs, cells)
                # Refits stay put where the loss is flat. The usual curvature still shows that.
                variance, least = np.maximum(variance, covariance.diagonal()), 0
            level = float(found.loss[best]) + max(excess * LOSS_WITHIN_INTERVAL, least)
            rivals, margin = found.position[found.loss <= level], Z95 * np.sqrt(variance)
            plausible = [*rivals, logs - margin, logs + margin]
            gap, warning = uncertainty.misfit(self.sizes, self.classes[1:], linear[0], self.grows)
            if not (warning or self.model.own or margin.max() < _NEARLY_LINEAR):
                plausible += self._profile(logs, level, starts)
            self._add_estimates(fit, logs, np.array(plausible))
            fit.curves = {"sizes": self._size_table(linear[0]), "rate": self._rate_table(logs, covariance)}
        converged = bool(found.gain_left[best] < _CONVERGED)
        if not converged:
            fit.warnings.append(
                "The optimiser has not converged. Raise --starts, or fix a parameter with --set."
            )
        fit.warnings[:0] = [warning] if warning else []
        fit.data_label = self.sizes.label
        fit.details = {
            "loss": "own" if self.model.own else "likelihood" if self.model.likelihood else "l2",
            "loss_value": float(found.loss[best]),
            "excess_noise": excess,
            "converged": converged,
            "starts": starts,
            "starts_at_optimum": len(rivals),
            "steps": int(found.steps[best]),
            "largest_cumulative_gap": gap,
            "log_covariance": covariance.tolist(),
            "times_d": self.sizes.time.tolist(),
            "distribution_kinds": sorted({one.kind for one in self.classes}),
        }
        self._set_parameters(fit)
        return fit

    def _profile(self, logs: Floats, level: float, starts: int) -> list[Floats]:
        """Far points whose loss stays under `level`, which the curvature at the optimum doesn't show."""
        plausible, bounds = [], self.problem.log_bounds
        spread = (self.starts(starts) - self._typical) / 3
        for index, end in itertools.product(range(logs.size), bounds):
            last = logs
            for share in _PROFILE_LADDER:
                held = bounds.copy()
                held[:, index] = logs[index] + share * (end[index] - logs[index]) + np.array([-1e-6, 1e-6])
                problem = self.problem._replace(log_bounds=held)
                found = jax.device_get(
                    division_loss.optimise(self.model, problem, last + spread, _PROFILE_STEPS)
                )
                if not (found.loss < level).any():
                    break
                last = found.position[np.nanargmin(found.loss)]
                plausible.append(last)
        return plausible

    def _add_estimates(self, fit: Fit, logs: Floats, plausible: Floats) -> None:
        least, most = self.problem.log_bounds
        low = np.maximum(np.nanmin(plausible, axis=0), least)
        high = np.minimum(np.nanmax(plausible, axis=0), most)
        loose = ~(high - low < math.log(_WIDEST_USEFUL)) | (low < least + 0.01) | (high > most - 0.01)
        entries = coordinates.entries_at(self.model.free, np.array([logs, low, high]), np)
        for name, (value, *span) in zip(self.labels, entries.T.tolist(), strict=True):
            fit.estimates[name] = Interval(value, *sorted(span))
        if loose.any():
            fit.warnings.append(
                f"The data do not determine {', '.join(np.array(self.labels)[loose])}. "
                "Add cells, or an early "
                "and a late time, or fix a parameter with --set."
            )

    def _set_parameters(self, fit: Fit) -> None:
        values = {name: found.value for name, found in fit.estimates.items()}
        if self.model.rate is not stable_rate:
            curve = fit.curves["rate"]
            nearest, gap = _nearest_paper_rate(curve.area.to_numpy(), curve.rate.to_numpy())
            values = {"sigma": values.get("sigma", self.parameters.sigma), **nearest}
            fit.notes.append(
                "A run takes no Python function. Its parameters are set to the paper's nearest γ(A), "
                f"which is within {gap:.2g} /d of yours. A --rule would run as it is."
            )
        fit.parameters, fit.model = Point(fit.scenario, self.parameters, self.rules).changed(values)[1:]
        if (laws := self.model.laws) is not None:
            with precisely_on_cpu():
                known = {**self.problem.fixed, **values}
                fit.model, cut_off = bounded(fit.model, laws, known, float(self.problem.times[-1]))
            fit.warnings += cut_off
            fit.notes += [f"{rule} = {fit.model.formula(rule)}" for rule, _ in laws.rules]
            fit.notes += ["Cells do not grow."] * (not self.grows)
        largest = max(as_points(sample)[0].max() for sample in self.sizes.samples)
        if self.grows and largest > self.parameters.a_max:
            fit.warnings.append(
                f"Cells reach {largest:.0f} µm², but stop at a_max={self.parameters.a_max:g}. Raise it."
            )

    def _size_table(self, predicted: Floats) -> pd.DataFrame:
        def rows(time: float, one: Classes, share: Any) -> pd.DataFrame:
            heights = {"measured": one.share / one.width, "model": share[: one.share.size] / one.width}
            return pd.DataFrame({"time": time, "area": one.area, **heights, "kind": one.kind})

        shares = [np.full(self.classes[0].share.size, np.nan), *predicted]
        return pd.concat(map(rows, self.sizes.time, self.classes, shares), ignore_index=True)

    def _rate_table(self, logs: Floats, covariance: Floats) -> pd.DataFrame:
        """γ(A) over the measured areas, with a 95% band."""
        areas = np.concatenate([as_points(sample)[0] for sample in self.sizes.samples])
        smallest, largest = np.quantile(areas, [0.003, 1])
        problem = self.problem._replace(areas=np.geomspace(0.9 * smallest, largest, 120))
        draws = np.random.default_rng(0).multivariate_normal(logs, covariance, 1000, check_valid="ignore")
        points = np.vstack([logs, np.clip(draws, *problem.log_bounds)])
        rates = np.asarray(division_loss.rate_curves(self.model, problem, points))
        low, high = np.quantile(rates[1:], [0.025, 0.975], axis=0)
        return pd.DataFrame({"area": problem.areas, "rate": rates[0], "low": low, "high": high})


def _nearest_paper_rate(area: Floats, rate: Floats) -> tuple[dict[str, float], float]:
    start = np.log([np.clip(rate.max(), 1e-5, 100), np.median(area), 2])
    found = least_squares(
        lambda logs: rules.division_rate(area, *np.exp(logs), np) - rate,  # type: ignore[call-arg]
        start,
        bounds=(np.log([1e-6, 1e-6, 0.1]), np.log([999, 9e8, 50])),
    )
    return dict(zip(RATE_NAMES, np.exp(found.x).tolist(), strict=True)), float(np.abs(found.fun).max())
