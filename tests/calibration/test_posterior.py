"""The sampler's stopping rule, and the likelihood of replicates, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from scipy.stats import t as student

import cellca_jax as ca
from cellca_jax.calibration.automaton import waves
from cellca_jax.calibration.automaton.assays.colonies import colony_target
from cellca_jax.calibration.automaton.assays.tissues import ScratchProfiles, WoundCurves
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.posterior import Posterior
from cellca_jax.calibration.automaton.sampling import memory_of, sample
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.thinning import evenly
from cellca_jax.data.measurements import Curve
from cellca_jax.model.point import Point

SQUARE = np.array([[-8.0, -8], [8, 8]])
TIMES = np.arange(5.0)


def normal(points):
    return -np.sum(points**2, axis=1) / 2


def test_a_chain_is_trusted_from_50_autocorrelation_times_on_and_never_if_it_stands_still():
    chain = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(4000, 32, 2)), axis=0)
    assert memory_of(chain) == (pytest.approx((1 + 0.9) / (1 - 0.9), rel=0.1), True)
    assert not memory_of(chain[:500])[1]
    for value in (0.1, 0):
        chain[:, 3, 1] = value
        assert memory_of(chain) == (math.inf, False)


def test_sampling_goes_on_until_it_is_trusted_or_says_that_it_is_not():
    chain = sample(normal, SQUARE, 40, 5000, np.random.default_rng(0))
    assert chain.converged
    assert chain.steps > 50 * chain.memory > 40
    np.testing.assert_allclose(chain.draws.std(axis=0), 1, rtol=0.1)
    short = sample(normal, SQUARE, 40, 60, np.random.default_rng(0))
    assert (short.steps, short.converged) == (60, False)


@pytest.mark.slow
def test_a_fit_warns_of_a_short_chain_and_draws_its_error_bars(monkeypatch, tmp_path):
    for name in ("_SCOUTING_STEPS", "_FINAL_STEPS", "MOST_STEPS"):
        monkeypatch.setattr(waves, name, 40)
    area = 20_000 * np.exp(TIMES / 4)
    table = {"time_d": TIMES / 4, "area_um2": area, "SD": area / 10, "n": [3] * 5}
    with pytest.warns(ca.CellcaWarning) as caught:
        fit = ca.fit_colony(table, free="alpha", simulations=40, seed=1, progress=False, out=tmp_path)
    assert any("sampling has not converged" in str(warning.message) for warning in caught)
    assert "a mean of 3 colonies" in fit.report()
    assert "Measured ± SD" in ca.plots.plot_prediction(fit).get_legend_handles_labels()[1]


def posterior_of(curve, scatter=1.0):
    rng, space = np.random.default_rng(0), SearchSpace(("alpha",), {}, Point(ca.Colony(), ca.Parameters()))
    target = colony_target({"": {"colony_area": curve}}, ca.Colony())
    emulator = Emulator(
        space, target.blocks, space.whole, rng.random((60, 1)), scatter * rng.normal(size=(60, 5))
    )
    return target, emulator, Posterior(target, emulator, 1, None)


def test_means_scatter_together_as_far_as_they_share_colonies():
    seen = {"a": [0, 1, 2, 3, 4], "b": [0, 1, 2], "c": [2, 3]}
    time, series = np.concatenate(list(seen.values())), np.repeat(list(seen), [5, 3, 2])
    target, emulator, posterior = posterior_of(Curve(time * 1.0, np.exp(time / 3), series=series))
    means = np.array([[at in times for times in seen.values()] for at in range(5)], float)
    count = means.sum(axis=1)
    shared = (means @ means.T) / np.outer(count, count)
    terms, drift = emulator.terms(np.array([[0.3]])), 0.05 * target.noise.drift_modes(target.table)
    covariance = (
        (1 + emulator.leverage(terms)[0] / np.mean(1 / count))
        * shared
        * (emulator.modes[0] @ emulator.modes[0].T)
    )
    covariance += drift @ drift.T + np.diag(0.1**2 / count)
    measured = TIMES / 3 - (1 - 1 / count) * emulator.variance / 2
    expected = multivariate_normal(terms[0, 0] @ emulator.coefficients, covariance).logpdf(measured)
    assert posterior.log_density(np.array([[0.3, *np.log([0.1, 0.05])]]))[0] == pytest.approx(expected)


def test_stated_errors_bound_the_noise_and_a_point_with_a_large_one_counts_less():
    ones, position = np.ones(5), np.array([[0.5, *np.log([0.3, 0.011])]])
    _, _, even = posterior_of(Curve(TIMES, ones, sd=0.4 * ones, n=4 * ones), scatter=1e-4)
    assert math.exp(even.bounds[0, 1]) == pytest.approx(0.4 / math.sqrt(4))

    def cost_of_an_outlier(share):
        values = np.array([[1, 1, outlier, 1, 1] for outlier in (1, 2.0)])
        shares = np.array([0.1, 0.1, share, 0.1, 0.1])
        fits = [posterior_of(Curve(TIMES, one, sd=shares * one), scatter=1e-4)[2] for one in values]
        return fits[0].log_density(position)[0] - fits[1].log_density(position)[0]

    assert cost_of_an_outlier(0.1) == pytest.approx((math.log(2) / 0.3) ** 2 / 2, rel=0.01)
    assert cost_of_an_outlier(1.0) < cost_of_an_outlier(0.1) / 20


def test_hundreds_of_noisy_outputs_leave_a_value_without_effect_undetermined():
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 600)
    table = {
        "time_h": np.repeat([0, 1], 600),
        "x_um": np.tile(places * 1e3, 2),
        "density_per_mm2": [1.0] * 1200,
    }
    target = ScratchProfiles(ca.read_scratches(table), ca.Scratch()).target(["1"], {}, evenly)
    space, scores = SearchSpace(("alpha", "v_max"), {}, Point(ca.Scratch(), ca.Parameters())), []
    wave = np.sin(40 * places)
    for _ in range(12):
        points = rng.random((121, 2))
        points[0] = 0.5
        outputs = 1 + 0.2 * points[:, :1] * wave + rng.normal(0, 0.1, (121, 600))
        target.table["measured"] = outputs[0]
        posterior = Posterior(
            target, Emulator(space, target.blocks, space.whole, points[1:], outputs[1:], rough=True), 1, None
        )
        draws = sample(posterior.log_density, posterior.bounds, 120, 120, rng).draws
        scores.append([(draws[:, 0].mean() - 0.5) / draws[:, 0].std(), draws[:, 0].std(), draws[:, 1].std()])
    deviation, sd, without_effect = np.sqrt(np.mean(np.square(scores), axis=0))
    assert deviation < 1.5
    assert sd == pytest.approx(0.1 / 0.2 / np.linalg.norm(wave), rel=0.25)
    assert without_effect == pytest.approx(12**-0.5, rel=0.25)


def wounds(widths, groups):
    rows = [
        (name, time, width) for name, some in widths.items() for time, width in zip(TIMES, some, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["well", "time_d", "wound_width_um"])
    return WoundCurves(ca.read_scratches(table), ca.Scratch()).target(list(widths), groups, evenly)


def test_the_likelihood_of_tissues_that_differ_is_that_of_the_full_covariance():
    rng, groups = np.random.default_rng(0), {"A1": "a", "A2": "a", "B1": "b"}
    target = wounds({name: [500, *rng.uniform(300, 500, 4)] for name in groups}, groups)
    space = SearchSpace(("alpha", "v_max"), {}, Point(ca.Scratch(), ca.Parameters()), ["v_max"], ["a", "b"])
    points, slopes = rng.random((20, 3)), rng.normal(size=(3, 12))
    slopes[1, 8:] = slopes[2, :8] = 0
    outputs = points @ slopes + rng.normal(0, 0.01, (20, 12))
    emulator = Emulator(space, target.blocks, space.whole, points, outputs)
    point, spreads = np.array([[0.3, 0.6, 0.2]]), np.array([0.2, 0.1])
    np.testing.assert_allclose(emulator.mean(point), point @ slopes, atol=0.02)
    per_log = emulator.slopes(point[0]) / np.log([40, 100, 100])
    expected, leverage = (
        np.log(spreads / (1 + (spreads / 0.15) ** 2)).sum(),
        emulator.leverage(emulator.terms(point)),
    )
    for (rows, _, _), group, modes in zip(target.blocks, (0, 0, 1), emulator.modes, strict=True):
        # What the scatter does along a group's own slope is kept apart, and the drift does nothing there.
        slope = per_log[rows][:, [1 + group]]
        along = slope @ slope.T / (slope.T @ slope)
        across = np.eye(4) - along
        own = np.c_[
            per_log[rows][:, [0, 1 + group]] * spreads,
            0.05 * across @ target.noise.drift_modes(target.table.iloc[rows]),
        ]
        scatter = sum(part @ modes @ modes.T @ part for part in (along, across))
        scatter += emulator.remainder[rows].mean() * np.eye(4)
        covariance = (1 + leverage[group]) * scatter + own @ own.T + 0.1**2 * np.eye(4)
        measured = target.table.measured[rows] / 500
        expected += multivariate_normal(emulator.mean(point)[0, rows], covariance).logpdf(measured)
    position = np.c_[point, np.log([[0.1, 0.05, *spreads]])]
    assert Posterior(target, emulator, 1, None).log_density(position)[0] == pytest.approx(expected)


def test_with_precise_tissues_the_interval_is_students():
    rng, logs = np.random.default_rng(0), np.log(30) + 0.15 * np.linspace(-1.4, 1.4, 8)
    target = wounds({f"A{index + 1}": 500 + 200 * TIMES * (log - 3) for index, log in enumerate(logs)}, {})
    space, points = SearchSpace(("v_max",), {}, Point(ca.Scratch(), ca.Parameters())), rng.random((60, 1))
    outputs = 1 + 0.4 * np.outer(np.log(space.values(points)["v_max"]) - 3, np.tile(TIMES[1:], 8))
    emulator = Emulator(
        space, target.blocks, space.whole, points, outputs + rng.normal(0, 1e-3, outputs.shape)
    )
    posterior = Posterior(target, emulator, 1, None)
    draws = sample(posterior.log_density, posterior.bounds, 600, 600, rng).draws
    ends = np.log(np.quantile(space.values(draws[:, :1])["v_max"], [0.025, 0.975]))
    np.testing.assert_allclose(
        ends - logs.mean(), student.interval(0.95, 7, 0, logs.std(ddof=1) / 8**0.5), rtol=0.2
    )
