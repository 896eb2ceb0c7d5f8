"""The search and the descent, on stand-ins for the automaton whose posterior is known."""

from types import SimpleNamespace

import numpy as np
import pytest

import cellca_jax as ca
from cellca_jax.calibration.automaton import budget, kalman
from cellca_jax.calibration.automaton.assays.tissues import ScratchProfiles
from cellca_jax.calibration.automaton.campaign import Search
from cellca_jax.calibration.automaton.descending import descend
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.space import SearchSpace
from cellca_jax.calibration.automaton.targets import TissueBlock
from cellca_jax.calibration.automaton.thinning import evenly
from cellca_jax.calibration.automaton.waves import infer
from cellca_jax.model.point import Point

PLACES, NOISE = np.linspace(0, 1, 200), 0.1
WAVES = np.sin(2 * np.pi * np.outer([5, 8, 11], PLACES))
TRUTH = {"alpha": 0.7, "v_max": 120, "stages": 4}
SPACE = SearchSpace(tuple(TRUTH), {"alpha": "0.1:2", "v_max": "10:200"}, Point(ca.Scratch(), ca.Parameters()))


def effort(pace):
    return budget.usual(pace, budget.Size(3, 3, 1))


def profiles(values, rng, paired=0):
    """Each value sets the size of a wave of its own, so their errors are independent."""
    columns = np.broadcast_arrays(values["alpha"], values["v_max"] / 100, values.get("stages", 4) / 10)
    noise = rng.normal(0, NOISE, (columns[0].size, PLACES.size))
    noise[1:paired:2] = 0.8 * noise[:paired:2] + 0.6 * noise[1:paired:2]  # A pair shares most of its chance.
    return 1 + np.c_[*columns] @ WAVES + noise


def simulator(works):
    rng = np.random.default_rng(0)
    table = {"time_h": np.repeat([0, 1], 200), "x_um": np.tile(PLACES * 1e3, 2), "density_per_mm2": [1] * 400}
    target = ScratchProfiles(ca.read_scratches(table), ca.Scratch()).target(["1"], {}, evenly)
    target.table["measured"] = profiles(TRUTH, rng)[0]
    return SimpleNamespace(
        target=target,
        seed=1,
        failure="It broke.",
        decided=lambda _, decide: decide(),
        run=lambda _, values, title, paired: np.where(
            works(values)[:, None], profiles(values, rng, paired), np.nan
        ),
    )


def assert_is_the_posterior(stand_in, space, found):
    exact = np.linalg.lstsq(WAVES.T, stand_in.target.table.measured - 1)[0]
    draws, sd = space.values(found.chain.draws[:, : len(space.names)]), NOISE / np.sqrt(PLACES.size / 2)
    assert found.failed > 0
    assert not found.hemmed_in
    for name, scale, size in zip(("alpha", "v_max"), (1, 100), exact, strict=False):
        assert space.values(found.best)[name] / scale == pytest.approx(size, abs=sd)
        assert draws[name].mean() / scale == pytest.approx(size, abs=sd / 2)
        assert draws[name].std() == pytest.approx(sd * scale, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    "works",
    [lambda values: values["v_max"] > 105, lambda values: values["alpha"] > 0.6],
    ids=["start", "overshoot"],
)
def test_a_descent_leads_to_the_posterior_past_failed_runs(works):
    space = SearchSpace(
        ("alpha", "v_max"), {"alpha": "0.1:2", "v_max": "10:200"}, Point(ca.Scratch(), ca.Parameters())
    )
    stand_in = simulator(works)
    assert_is_the_posterior(stand_in, space, descend(stand_in, space, Search(effort(budget.BY_GRADIENT))))


def test_a_descent_gives_up_if_all_runs_fail():
    with pytest.raises(ca.LimitError, match=r"Narrow the ranges.*It broke"):
        descend(simulator(lambda values: values["v_max"] < 0), SPACE, Search(effort(budget.BY_GRADIENT)))


def test_kalmans_update_is_that_of_the_textbook_and_rests_if_all_runs_give_the_same():
    rng = np.random.default_rng(0)
    points, outputs, aims = rng.random((9, 2)), rng.random((9, 20)), rng.random((9, 20))
    joint = np.cov(np.c_[points, outputs].T)
    gain = joint[:2, 2:] @ np.linalg.inv(joint[2:, 2:] + 0.3 * np.eye(20))
    np.testing.assert_allclose(kalman.updated(points, outputs, aims, 0.3), points + (aims - outputs) @ gain.T)
    with np.errstate(all="raise"):
        np.testing.assert_array_equal(
            kalman.moved(points, np.ones((9, 20)), np.ones(20), 0, 9, rng).round(12), points.round(12)
        )


@pytest.mark.slow
def test_kalman_steps_lead_to_the_posterior_past_failed_runs_and_with_a_whole_number():
    stand_in = simulator(lambda values: values["v_max"] > 60)
    found = infer(stand_in, SPACE, Search(effort(budget.BY_KALMAN), by_kalman=True))
    assert np.mean(SPACE.values(found.chain.draws[:, :3])["stages"] == 4) > 0.95
    assert_is_the_posterior(stand_in, SPACE, found)


def test_kalman_steps_give_up_if_nearly_all_runs_fail():
    with pytest.raises(ca.LimitError, match=r"Narrow the ranges.*It broke"):
        infer(
            simulator(lambda values: values["v_max"] > 195),
            SPACE,
            Search(effort(budget.BY_KALMAN), by_kalman=True),
        )


def test_an_emulator_is_distrusted_only_away_from_its_runs():
    rng = np.random.default_rng(0)
    points = rng.uniform(0.2, 0.8, (200, 1)) + rng.normal(0, 0.05, (200, 3))
    emulator = Emulator(
        SPACE,
        [TissueBlock(np.arange(200), "", 1)],
        SPACE.whole,
        points,
        profiles(SPACE.values(points), rng),
        rough=True,
    )
    among, away = emulator.optimism(emulator.leverage(emulator.terms(np.array([[0.5] * 3, [0.2, 0.8, 0.2]]))))
    assert (among, away > 10) == (0, True)


def test_every_parameter_has_a_default_range_that_it_allows():
    for name in ca.Parameters.model_fields:
        low, high, _ = SearchSpace((name,), {}, Point(ca.Scratch(), ca.Parameters())).ranges[name]
        assert low < high and getattr(ca.Parameters(**{name: high}), name) == high
