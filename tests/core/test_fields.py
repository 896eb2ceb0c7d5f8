"""Fields against closed forms, and against SciPy's solvers on the same grid."""

import math

import jax
import numpy as np
import pytest
from helpers import GPU_PATH, simulate
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from reference import assert_close
from scipy import integrate, linalg, sparse
from scipy.sparse.linalg import spsolve
from stepping import STEP, advance, every_way, fields_by, seen_by

import cellca_jax as ca
from cellca_jax.model.fields import outside

SIDE, SECONDS = 30, 86_400
STILL = ca.Parameters(a_max=SIDE**2, v_max=0, gamma_max=0, alpha=0)
ONE_EACH = 1e6 / SIDE**2
SLAB = ca.Scratch(width=1200, height=60, density=ONE_EACH, gap=0)
X = (np.arange(40) + 0.5) * SIDE


def cosine(angle):
    """Formulas have none, so this is its series. Within ±π it is right to 2e-7."""
    text = "1"
    for order in range(16, 0, -2):
        text = f"1 - ({angle})**2 / {order * (order - 1)} * ({text})"
    return text


@every_way
def test_between_two_walls_a_fast_and_a_slow_field_settle_to_a_cosh(way):
    fields = {
        "oxygen": {"diffusion": "2e-5 cm²/s", "edge": "1", "uptake": "4320"},
        "signal": {"diffusion": 5, "edge": "1", "decay": "10.8"},
    }
    found = fields_by(way, SLAB, STILL, ca.Model(fields=fields), 1, 0.0125)
    settled = np.cosh((X - 600) / 200) / np.cosh(600 / 200)
    np.testing.assert_allclose(found["oxygen"][2, 0], settled, rtol=0.005)
    np.testing.assert_allclose(found["signal"][-1, 0], settled, rtol=0.005)
    assert found["signal"][2, 0, 20] < 0.1 * settled[20]


@every_way
def test_a_wave_fades_at_its_rate_whether_that_takes_days_or_minutes(way):
    q, diffusions = 2 * math.pi / 1920, {"slow": 0.5, "quick": 60}
    fields = {name: {"diffusion": D, "start": cosine(f"{q} * (y - 960)")} for name, D in diffusions.items()}
    found = fields_by(way, ca.Sheet(width=90, height=1920), STILL, ca.Model(fields=fields), 1, 0.025)
    days, y = np.arange(41)[:, None] * 0.025, (np.arange(64) + 0.5) * SIDE
    for name, D in diffusions.items():
        wave = np.exp(-D * SECONDS * q**2 * days) * np.cos(q * (y - 960))
        np.testing.assert_allclose(found[name][..., 0], wave, atol=1e-3)


@every_way
def test_the_sum_changes_by_just_what_is_secreted(way):
    """The second is asked of each cell, and the first once for each type in a square."""
    model = ca.Model(
        constants={"k": 3},
        types={"busy": {"share": 0.5}, "idle": {"share": 0.5, "k": 0}},
        variables={"own": {"start": "0.2 - uniform"}},
        fields={
            "far": {"diffusion": 2000, "secretion": "k"},
            "near": {"diffusion": 0.1, "secretion": "own * area"},
        },
        observables={"far_rate": "sum(k * area) / a_max", "near_rate": "sum(own * area**2) / a_max"},
    )
    given = (
        ca.Sheet(width=510, height=390, density=400, cell_area=300),
        STILL.replace(v_max=30),
        model,
        0.5,
        0.25,
    )
    found, seen = fields_by(way, *given), seen_by(way, *given, replicas=1)
    for name in model.fields:
        np.testing.assert_allclose(
            found[name].sum(axis=(1, 2)), seen[f"{name}_rate"][0] * [0, 0.25, 0.5], rtol=1e-4
        )
    assert found["far"].min() >= 0 > found["near"].min()


@every_way
def test_a_ball_in_stirred_medium_holds_a_sinh(way):
    oxygen = {"diffusion": 2000, "supply": "1e8 * outside", "decay": "1e8 * outside", "uptake": "7680"}
    ball = ca.Spheroid(radius=300, width=690, density=1e9 / SIDE**3)
    if "squares" in way:
        with pytest.raises(ca.InputError, match=r"two dimensions.*cells"):
            fields_by(way, ball, STILL, ca.Model(fields={"oxygen": oxygen}), 0.025, 0.025)
        return
    found = fields_by(way, ball, STILL, ca.Model(fields={"oxygen": oxygen}), 0.025, 0.025)["oxygen"][-1]
    r = np.linalg.norm(np.indices(found.shape) - 11, axis=0) * SIDE + 1e-9
    # The medium begins with the first empty cubes, so they are the edge of the ball.
    is_tissue = r <= 300 + 1e-6
    is_edge = ~is_tissue & np.any(
        [np.roll(is_tissue, step, axis) for step in (1, -1) for axis in range(3)], 0
    )
    R, L = r[is_edge].mean(), 150
    np.testing.assert_allclose(
        found[r < 250], (R * np.sinh(r / L) / (r * np.sinh(R / L)))[r < 250], rtol=0.02
    )
    np.testing.assert_allclose(found[~is_tissue], 1, atol=2e-3)


@every_way
def test_uptake_that_saturates_is_solved_within_each_step_and_stays_positive(way):
    cases = {"oxygen": (2000, 2e4, 1e-3), "glucose": (100, 150, 0.5)}
    fields = {
        name: {"diffusion": D, "start": "1", "edge": "1", "uptake": f"{most} / ({half} + {name})"}
        for name, (D, most, half) in cases.items()
    }
    found, days = fields_by(way, SLAB, STILL, ca.Model(fields=fields), 0.2, 0.05), np.arange(5) * 0.05
    for name, (D, most, half) in cases.items():

        def rate(_, c, D=D, most=most, half=half):
            return D * SECONDS / SIDE**2 * np.diff(np.r_[2 - c[0], c, 2 - c[-1]], 2) - most * c / (
                half + abs(c)
            )

        truth = integrate.solve_ivp(rate, (0, 0.2), np.ones(40), "Radau", days, rtol=1e-7, atol=1e-10).y.T
        np.testing.assert_allclose(found[name][:, 0], truth, atol=1e-3)
        assert found[name].min() >= 0


@every_way
def test_fields_that_feed_each_other_and_themselves(way):
    fields = {
        "free": {"start": "1", "supply": "20 * bound", "decay": "30"},
        "bound": {"supply": "30 * free", "decay": "20"},
        "held": {"supply": "1e6 * (free - held)"},
        "capped": {"supply": "capped < 0.105"},
    }
    found = fields_by(way, SLAB, STILL, ca.Model(fields=fields), 0.2, 0.025)
    truth = [linalg.expm(np.array([[-30, 20], [30, -20]]) * 0.025 * step)[:, 0] for step in range(9)]
    np.testing.assert_allclose(np.c_[found["free"][:, 0, 0], found["bound"][:, 0, 0]], truth, atol=0.01)
    np.testing.assert_allclose(found["held"][-1], 0.4, atol=1e-3)
    assert 0.105 <= found["capped"][-1, 0, 0] <= 0.105 + 0.0125


@every_way
def test_squares_have_a_place_a_time_and_densities_and_events_renew_fields(way):
    model = ca.Model(
        constants={"k": 2},
        types={"first": {"share": 1, "k": 7}, "second": {}},
        variables={"met": {"start": "ramp"}},
        fields={
            "ramp": {"diffusion": 2000, "start": "x", "edge": "x"},
            "clock": {"supply": "k * time"},
            "crowd": {
                "supply": f"(density_second / {ONE_EACH} + fill + steepness(density)) * steepness(ramp)"
            },
        },
        events=[
            {"at": 0, "become": {"second": "1"}},
            {
                "at": 0.5,
                "set": {"k": 4},
                "fields": {"clock": "k * crowd", "crowd": "clock"},
                "remove": "clock > 3",
            },
        ],
        observables={"first_x": "mean(met)", "felt": "mean(clock)"},
    )
    given = SLAB, STILL, model, 0.5, 0.25
    found, seen = fields_by(way, *given), seen_by(way, *given, replicas=1)
    np.testing.assert_allclose(found["ramp"][-1, 0], X, rtol=1e-4)
    # Beside a wall the square's own value stands in, which halves the slope.
    slope = np.r_[0.5, np.ones(38), 0.5]
    np.testing.assert_allclose(found["clock"][:, 0], [0 * slope, 0 * slope + 0.0625, 4 * slope], rtol=1e-3)
    np.testing.assert_allclose(found["crowd"][1:, 0], [0.5 * slope, 0 * slope + 0.25], rtol=1e-3)
    assert seen["cell_count"][0].tolist() == [80, 80, 4]
    np.testing.assert_allclose([seen["first_x"][0, 0], seen["felt"][0, -1]], [600, 2], rtol=1e-3)


@every_way
def test_cells_drift_up_a_field_and_settle_in_its_potential(way):
    model = ca.Model(
        {"drift": "is_climber * 500 * slope(cue)", "potential": "-3 * cue"},
        types={"climber": {"share": 0.5, "v_max": 0}, "walker": {"share": 0.5}},
        variables={"x0": {"start": "x"}},
        fields={"cue": {"start": "x / 600"}},
        observables={
            "climbed": "sum(is_climber * (x - x0) * (abs(x0 - 90) < 50)) / starters",
            "starters": "sum(is_climber * (abs(x0 - 90) < 50))",
            "settled": "sum(is_walker * x) / cell_count_walker",
        },
    )
    scenario = ca.Scratch(width=600, height=900, density=4 * ONE_EACH, cell_area=2, gap=0)
    # The climbers pile up at the wall.
    seen = seen_by(way, scenario, STILL.replace(v_max=400, drift_max=4), model, 2, 2, slots=64)
    assert_close(seen["climbed"][:, -1], 4 * 48 * 500 / 600, 0.01)
    assert_close(seen["settled"][:, -1], np.average(X[:20], weights=np.exp(3 * X[:20] / 600)), 0.01)


def _maze():
    walls = np.zeros((61, 45), bool)
    walls[3::4], walls[3::8, -2:], walls[7::8, :2] = True, False, False
    walls[-6, :] = True  # Nothing gets past this one.
    return walls


@every_way
def test_a_field_goes_round_obstacles_and_never_through(way):
    """This takes more turns than a GPU allows at first."""
    obstacles, cells = _maze(), np.zeros((61, 45), bool)
    cells[0, :5] = True
    scenario = ca.Pattern(
        image=cells, obstacles=obstacles, pixel_size=SIDE, boundary="walls", density=ONE_EACH
    )
    model = ca.Model(fields={"signal": {"diffusion": 2000, "decay": "400", "secretion": "1e4"}})
    found = fields_by(way, scenario, STILL, model, 0.1, 0.1)["signal"][-1]
    number = np.arange(obstacles.size).reshape(obstacles.shape)
    pairs = np.hstack(
        [[number[:, 1:].ravel(), number[:, :-1].ravel()], [number[1:].ravel(), number[:-1].ravel()]]
    )
    pairs = pairs[:, ~obstacles.ravel()[pairs].any(axis=0)]
    links = sparse.coo_array((np.ones(pairs.shape[1]), pairs), (number.size,) * 2)
    outflow = sparse.csgraph.laplacian(links + links.T) * (2000 * SECONDS / SIDE**2)
    truth = spsolve((outflow + 400 * sparse.eye_array(number.size)).tocsc(), 1e4 * cells.ravel())
    assert (np.isnan(found) == obstacles).all()
    np.testing.assert_allclose(found[~obstacles], truth[~obstacles.ravel()], atol=1e-3 * truth.max())
    assert np.nanmax(found[-5:]) < 1e-5 * truth.max()


FAILING = ca.Model(
    constants={"binding": 1, "root": 1, "least": 0},
    fields={
        "a": {"start": "1", "supply": "binding * b", "decay": "binding"},
        "b": {"supply": "binding * a", "decay": "binding"},
        "c": {"supply": "sqrt(root)", "uptake": "least"},
    },
)


@every_way
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"binding": 1e6}, "The field [ab] did not converge on day 0.0.*Lower dt"),
        ({"root": -1}, "The field c came to a size of NaN"),
        ({"least": -1}, "of the field c fell below 0"),
    ],
)
def test_a_solve_that_fails_is_an_error_and_never_a_result(way, values, message):
    with pytest.raises((ca.LimitError, AssertionError), match=message):
        seen_by(way, SLAB, STILL, FAILING.with_values(values), 0.05, 0.05, replicas=1)


@given(arrays(bool, array_shapes(min_dims=2, max_dims=3, max_side=6)), st.data())
def test_outside_is_what_a_line_from_the_edge_reaches(is_empty, data):
    edges = data.draw(st.tuples(*[st.sampled_from(["walls", "periodic"])] * is_empty.ndim))

    def is_outside(place):
        lines = {
            is_empty[*place[:along], part, *place[along + 1 :]].all()
            for along, edge in enumerate(edges[::-1])
            for part in (slice(place[along] + 1), slice(place[along], None))
            if edge == "walls"
        }
        return any(lines)

    assert outside(is_empty, edges, np).ravel().tolist() == [*map(is_outside, np.ndindex(is_empty.shape))]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["cells", "sequential", STEP + "cells"])
def test_a_colony_between_walls_has_its_field_during_the_burn_in(way):
    model = ca.Model(fields={"clock": {"supply": "1"}}, observables={"felt": "mean(clock)"})
    seen = seen_by(way, ca.Colony(width=500), None, model, 0.5, 0.5)
    burn_in = np.reshape(seen["burn_in"], (4, -1))[:, :1]
    np.testing.assert_allclose(seen["felt"], burn_in + np.array([0, 0.5]), atol=0.005)
    assert burn_in.min() > 0.5


@pytest.mark.slow
def test_a_user_reads_and_sets_the_fields_of_a_state_and_traces_a_diffusion():
    model = ca.Model(constants={"D": 1}, fields={"dye": {"diffusion": "D"}})
    system = ca.core.System(ca.Sheet(width=930, height=930), STILL, model, 0.1)
    drop, offset = np.zeros((31, 31)), (np.arange(31) - 15) * SIDE
    drop[15, 15] = 1

    def variance(D):
        state = system.with_fields(system.init(jax.random.key(1)), {"dye": drop})
        return system.fields(advance(system, state, 12, {"D": D}))["dye"].sum(axis=0) @ offset**2

    found = jax.vmap(variance)(np.array([0.2, 1]))
    np.testing.assert_allclose(found, 2 * np.array([0.2, 1]) * SECONDS * 0.05, rtol=0.005)
    state = system.init(jax.random.key(1))
    assert "no number" in system.reason(system.with_fields(state, {"dye": np.nan}))
    with pytest.raises(ca.InputError, match=r"shape \(3,\), and the frame \(31, 31\)"):
        system.with_fields(state, {"dye": np.zeros(3)})


@pytest.mark.slow
def test_the_gpu_path_goes_back_for_more_turns_and_loses_nothing():
    """Fields that bind each other need some forty."""
    model = FAILING.with_values({"binding": 1000})
    found = simulate(SLAB, STILL, model=model, days=0.05, replicas=1, engine="cells" + GPU_PATH)
    np.testing.assert_allclose([found.field_map_a[0, -1], found.field_map_b[0, -1]], 0.5, atol=1e-3)
    np.testing.assert_allclose(found.field_map_c[0, -1], 0.05, rtol=1e-4)
