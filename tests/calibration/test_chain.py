"""Asymmetry, speed and growth, and how fits pass their parameters on."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import simulate

import cellca_jax as ca
from cellca_jax.calibration.growth import monte_carlo_exponent


def daughters(sigma, count, seed):
    share = np.random.default_rng(seed).normal(0.5, sigma, 3 * count)
    share = share[np.abs(share - 0.5) <= 0.25][:count]
    return pd.DataFrame({"daughter 1 area": 400 * share, "daughter 2 area": 400 * (1 - share)})


def test_asymmetry_intervals_cover_the_sigma_before_the_cut_off():
    found = [ca.fit_asymmetry(daughters(0.125, 400, seed))["sigma"] for seed in range(100)]
    assert 90 <= sum(low < 0.125 < high for _, low, high in found) <= 99
    assert np.mean([value for value, _, _ in found]) == pytest.approx(0.125, rel=0.02)


def test_shares_beyond_the_cut_off_are_counted():
    table = daughters(0.1, 400, 1)
    table.iloc[:3] = [10, 90]
    assert ca.fit_asymmetry(table).details["outside_cut_off"] == 3


@pytest.mark.parametrize("cycle_time", ["0.75+-0.14", "18 ± 3.36 h", "18 h +/- 3.36", (0.75, 0.14)])
def test_the_speed_range_is_the_known_one(cycle_time):
    assert ca.fit_speed(cycle_time, "6±1")["v_max"] == pytest.approx((95.6, 8.6, 95.6), abs=0.05)


def test_alpha_is_the_known_one():
    assert ca.fit_growth()["alpha"] == pytest.approx((1.34, 1.01, 2.21), abs=0.006)
    assert ca.growth_exponent(ca.Parameters()) == pytest.approx(0.910, abs=0.001)


@pytest.mark.parametrize(
    "changes", [{}, {"alpha": 0.5, "sigma": 0}, {"alpha": 3, "a0": 300, "m": 2}], ids=str
)
def test_the_growth_exponent_agrees_with_a_monte_carlo_of_free_cells(changes):
    parameters = ca.Parameters(**changes)
    assert ca.growth_exponent(parameters) == pytest.approx(monte_carlo_exponent(parameters), rel=0.005)


def test_a_cycle_faster_than_any_division_is_refused_or_leaves_the_range_open():
    with pytest.raises(ca.InputError, match="Raise gamma_max"):
        ca.fit_growth(0.9 * math.log(2) / 1.3)
    with pytest.warns(ca.CellcaWarning, match="upper end"):
        ca.fit_growth("0.75+-0.3")


def test_fits_chain_into_one_file_that_runs(tmp_path):
    asymmetry = ca.fit_asymmetry(daughters(0.1, 400, 1), fixed={"a0": 70}, out=tmp_path / "a")
    speed = ca.fit_speed(parameters=tmp_path / "a" / "parameters.toml", start_area=9000)
    growth = ca.fit_growth(parameters=speed, out=tmp_path / "b")
    config = ca.read_config(tmp_path / "b" / "parameters.toml")
    fitted = {
        "sigma": asymmetry["sigma"].value,
        "v_max": speed["v_max"].value,
        "alpha": growth["alpha"].value,
    }
    assert config["parameters"] == ca.Parameters(a0=70, **fitted)
    assert simulate(**config, days=0, replicas=1).colony_area.item() in (9900, 10890)
