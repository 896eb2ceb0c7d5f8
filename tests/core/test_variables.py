"""Variables, the maps of them, and observables of one's own, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from helpers import GPU_PATH, advance, simulate
from reference import ENGINES, assert_close
from scipy import stats
from smoothing import density_by_scipy
from stepping import every_way, seen_by

import cellca_jax as ca
from cellca_jax.core.bits import to_normal
from cellca_jax.model.lattice import Axis, Lattice
from cellca_jax.model.tissue import Tissue

SIDE = math.sqrt(990)
STILL = ca.Parameters(gamma_max=0, alpha=0, v_max=0, reach=0)
FOUR_IN_A_SQUARE = ca.Sheet(width=630, height=630, density=4040.404, cell_area=100)
CLOSED_FORMS = ca.Model(
    constants={"k": 4, "s": 3},
    variables={
        "v": {"rate": "-k * v", "noise": "s"},
        "ramp": {"rate": "time"},
        "sine": {"rate": "6.283185 * cosine"},
        "cosine": {"start": 1, "rate": "-6.283185 * sine"},
        "twice": {"start": "2 * flat"},
        "flat": {"start": "uniform"},
        "bell": {"start": "normal"},
        "shared": {"rate": "30 * (around(shared) - shared) + 1"},
    },
    observables={
        "variance": "mean(v**2)",
        "of_squares": "mean(around(v)**2)",
        **{name: f"mean({name})" for name in ("ramp", "sine", "cosine", "flat", "shared")},
        "off": "sum(abs(twice - 2 * flat))",
        "spread": "mean((flat - mean(flat))**2)",
        "kurtosis": "mean(bell**4)",
        "covariance": "mean(bell * (flat - 0.5))",
        "per_cell": "s * time * sum(area) / cell_count",
    },
)


@every_way
def test_variables_follow_their_closed_forms(way):
    seen, time = seen_by(way, FOUR_IN_A_SQUARE, STILL, CLOSED_FORMS, 2, 0.25, 8), np.arange(9) / 4
    assert_close(seen["variance"], 9 / 8 * (1 - np.exp(-8 * time)), 0.005)
    assert_close(
        seen["of_squares"][:, -1], 9 / 8 / 4, 0.005
    )  # The cells of a square each have their own noise.
    np.testing.assert_allclose(seen["ramp"][0], time**2 / 2, atol=1e-4)
    np.testing.assert_allclose(seen["sine"][0], np.sin(2 * math.pi * time), atol=0.005)
    np.testing.assert_allclose(seen["cosine"][0], np.cos(2 * math.pi * time), atol=0.005)
    np.testing.assert_allclose(seen["per_cell"][0], 300 * time, rtol=1e-5)
    np.testing.assert_allclose(seen["shared"][0], time, rtol=0.02)  # Neighbours that agree hold nothing back.
    assert not seen["off"].any()
    for name, expected in {"flat": 0.5, "spread": 1 / 12, "kurtosis": 3, "covariance": 0}.items():
        assert_close(seen[name][:, 0], expected, 0)


def test_normal_numbers_are_scipys_to_three_decimals_and_always_finite():
    uniform = np.r_[np.arange(64), np.arange(0, 2**24, 4097), 2**24 - 1 - np.arange(64)] / 2**24
    found = to_normal(uniform.astype(np.float32), lambda values: values)
    np.testing.assert_allclose(found, stats.norm.ppf(uniform + 2**-25), atol=5e-4)


@every_way
def test_a_stiff_decay_is_split(way):
    stiff = CLOSED_FORMS.with_values({"k": 2000})
    assert_close(
        seen_by(way, FOUR_IN_A_SQUARE, STILL, stiff, 0.025, 0.025, 8)["variance"][:, -1], 9 / 4000, 0.012
    )


@every_way
def test_daughters_get_what_their_formulas_say(way):
    model = ca.Model(
        {"division": "1", "death": "age > 0.5"},
        variables={
            "age": {"rate": 1, "daughters": 0},
            "size": {"start": "area", "daughters": "area"},
            "label": {"start": 1, "daughters": "label * area / size"},
            "home": {"start": "x"},
        },
        observables={
            "old": "sum(age > 0.99)",
            "wrong": "sum(max(abs(size - area), abs(100 * label - area), abs(home - x)) > 0.01)",
        },
    )
    seen = seen_by(way, FOUR_IN_A_SQUARE, STILL.replace(gamma_max=1, death_max=3), model, 1, 0.5, 16)
    assert not seen["wrong"].any() and seen["cell_count"].min() > 1000
    # Of the seeded cells, those that have neither divided in a day nor died in half a day.
    assert_close(seen["old"][:, -1], 1600 * math.exp(-1 - 3 * 0.5), 0.02)


@pytest.mark.parametrize(
    "engine",
    [
        "cells",
        *(pytest.param(one, marks=pytest.mark.slow) for one in ("squares", "sequential", "cells" + GPU_PATH)),
    ],
)
@pytest.mark.parametrize(
    "edges",
    [("periodic", "walls"), pytest.param(("walls", "periodic"), marks=pytest.mark.verify)],
    ids="-".join,
)
def test_around_and_steepness_are_those_of_the_smoothed_cells(engine, edges):
    rng, shape = np.random.default_rng(0), (14, 19)
    blocked = np.zeros(shape, bool)
    blocked[4:7, 8:13] = blocked[0, 3] = True
    lattice = Lattice((Axis(edges[0], 19), Axis(edges[1], 14)), blocked)
    y, x = np.transpose(rng.choice(np.argwhere(~blocked), 500))
    variables = {
        "v": {"start": "1e-9 * (x * y - 20000)"},
        "near": {"start": "around(v)"},
        "steep": {"start": "steepness(density)"},
    }
    cells = advance(
        engine, Tissue.of(x, y, 50), STILL.replace(reach=45), 0, lattice, model=ca.Model(variables=variables)
    )

    def smoothed(weights):
        sums = np.zeros(shape)
        np.add.at(sums, (cells.y, cells.x), weights)
        return density_by_scipy(sums, 1.0 * ~blocked, lattice, 45)

    def beside(step, axis):
        is_open = np.roll(~blocked, -step, axis)
        if edges[1 - axis] == "walls":
            is_open.swapaxes(0, axis)[-1 if step > 0 else 0] = False
        return np.where(is_open, np.roll(density, -step, axis), density)

    density, own = smoothed(1), (cells.y, cells.x)
    np.testing.assert_allclose(cells.columns["v"], 1e-9 * (cells.x * cells.y * 990 - 20000), atol=1e-10)
    np.testing.assert_allclose(
        cells.columns["near"], smoothed(cells.columns["v"])[own] / density[own], atol=1e-9
    )
    slopes = [(beside(1, axis) - beside(-1, axis)) / (2 * SIDE) for axis in (0, 1)]
    np.testing.assert_allclose(cells.columns["steep"], np.hypot(*slopes)[own], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_what_goes_wrong_with_a_variable_in_a_run_is_named(engine):
    model = ca.Model(
        {"growth": "v / (1 + v)"},
        {"k": 0, "floor": 0},
        variables={"v": {"start": "0.5 + 0 * log(floor + 1)", "rate": "k * v * (1 - v)"}},
    )
    options = {"engine": engine, "days": 0.1, "replicas": 1}
    with pytest.raises(ca.CellcaError, match=r"The variable v became NaN for a cell on day 0"):
        simulate(FOUR_IN_A_SQUARE, STILL, model=model.with_values({"floor": -2}), **options)
    with pytest.raises(
        ca.CellcaError, match=r"v.rate = .* is too stiff .* Lower dt to ([\d.]+) min"
    ) as error:
        simulate(FOUR_IN_A_SQUARE, STILL, model=model.with_values({"k": 300}), **options)
    shorter = STILL.replace(dt=float(str(error.value).split("Lower dt to ")[1].split()[0]))
    result = simulate(FOUR_IN_A_SQUARE, shorter, model=model.with_values({"k": 300}), cells="last", **options)
    np.testing.assert_allclose(ca.cell_table(result).v, 1, rtol=1e-4)
