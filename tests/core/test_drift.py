"""Drift and several fates, against closed forms."""

import math

import numpy as np
import pytest
from helpers import simulate
from reference import ENGINES, assert_close
from stepping import every_way, seen_by

import cellca_jax as ca

SIDE = math.sqrt(990)
STILL = ca.Parameters(gamma_max=0, alpha=0, v_max=0)
TINY_CELLS = ca.Disc(radius=300, density=3030.303, cell_area=1)  # They never get in each other's way.
MOMENTS = {
    "mean_x": "mean(x)",
    "mean_y": "mean(y)",
    "variance_x": "mean((x - mean(x))**2)",
    "of_slow": "sum(is_slow * x) / cell_count_slow",
}
WALKERS = ca.Model(
    {"drift": "along(a, b)", "migration": "random", "potential": "slope * x"},
    {"a": 0, "b": 0, "random": 0, "slope": 0},
    {"fast": {"share": 1}, "slow": {"drift_max": 5}},
    observables=MOMENTS,
)


@every_way
@pytest.mark.parametrize("degrees", [0, 117, 225])
def test_lone_cells_drift_at_their_velocity_at_any_angle(way, degrees):
    """Neither the potential nor the heading may hinder or turn them."""
    a, b = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    model, given = WALKERS.with_values({"a": a, "b": b, "slope": 5}), STILL.replace(v_max=10, persistence=0.6)
    seen = seen_by(way, TINY_CELLS, given.replace(drift_max=20), model, 0.5, 0.5, 8)
    assert_close(np.c_[seen["mean_x"][:, 1], seen["mean_y"][:, 1]], 20 * 12 * np.round([a, b], 9), 0.002)


@every_way
def test_drift_comes_on_top_of_random_moves_and_each_type_has_its_own(way):
    given = STILL.replace(v_max=10, persistence=0.6, drift_max=20)
    model = WALKERS.with_values({"a": 0.5, "random": 1, "slow.share": 0.5})
    seen = seen_by(way, TINY_CELLS, given, model, 1, 1, 8)
    assert_close(np.diff(seen["of_slow"]), 5 * 0.5 * 24, 0.002)
    assert_close(np.diff(seen["mean_x"]), 12.5 * 0.5 * 24, 0.002)
    # The two types part, each scatters by its steps, and n persistent moves add (3/4) Σ p^|i − j|.
    moves, p = 240 / SIDE, 0.6
    of_moves = moves * (1 + p) / (1 - p) - 2 * p / (1 - p) ** 2 * (1 - math.exp(-moves * (1 - p)))
    assert_close(np.diff(seen["variance_x"]), 90**2 + 150 * SIDE + 0.75 * 990 * of_moves, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_drift_needs_room_and_stops_at_walls(engine):
    closed = ca.Pattern(
        image=np.ones((4, 10)), pixel_size=SIDE, boundary="walls", density=1010.101, cell_area=490
    )
    options = {"engine": engine, "days": 4, "replicas": 1, "cells": "last"}
    cells = ca.cell_table(
        simulate(closed, STILL.replace(drift_max=30), model=ca.Model({"drift": "along(1, 0)"}), **options)
    )
    assert (cells.x_um // SIDE).value_counts().to_dict() == dict.fromkeys(range(5, 10), 8)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_lone_cell_is_not_driven_by_its_own_density(engine):
    """Each of its random moves leaves a trace in a map that is a period old."""
    model = ca.Model(
        {"drift": "along(1, 0) * (steepness(density) > 1e-3)"}, observables={"mean_x": "mean(x)"}
    )
    given = STILL.replace(v_max=100, drift_max=100, reach=30)
    seen = seen_by(engine, ca.Disc(radius=10, density=1010.101), given, model, 1, 1, 40)
    assert (seen["cell_count"] == 1).all() and seen["mean_x"][:, 1].std() > 100
    assert_close(seen["mean_x"][:, 1], 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_drift_out_of_bounds_ends_the_run(engine):
    with pytest.raises(ca.CellcaError, match=r"The rule drift = .* gave -1.\d+ for a cell .* from -1 to 1"):
        model = ca.Model({"drift": "along(0, -abs(x) / 200)"})
        simulate(TINY_CELLS, STILL.replace(drift_max=20), model=model, engine=engine, days=0.1, replicas=1)


@every_way
def test_fates_are_met_in_the_ratio_of_their_shares(way):
    types = {
        "first": {"share": 1, "becomes": {"rare": "0.2", "usual": "0.6 * is_first"}},
        "rare": {},
        "usual": {"becomes": "last", "switch_max": 1},
        "last": {},
    }
    sheet, time = ca.Sheet(density=4040.404, cell_area=100), np.array([0, 0.5, 1])
    seen = seen_by(way, sheet, STILL.replace(switch_max=2.5), ca.Model(types=types), 1, 0.5, 8)
    left = np.exp(-2 * time)
    expected = {"first": left, "rare": (1 - left) / 4, "usual": 1.5 * (np.exp(-time) - left)}
    for name, share in expected.items():
        assert_close(seen[f"cell_count_{name}"] / seen["cell_count"], share, 0.01)
