"""The search in waves, on stand-ins for the automaton whose posterior is known."""

from types import SimpleNamespace

import numpy as np
import pytest

import cellca_jax as ca
from cellca_jax.calibration.automaton.campaign import Search
from cellca_jax.calibration.automaton.emulator import Emulator
from cellca_jax.calibration.automaton.space import Space
from cellca_jax.calibration.automaton.tissues import ScratchProfiles
from cellca_jax.calibration.automaton.waves import infer
from cellca_jax.model.point import Point

PLACES, NOISE = np.linspace(0, 1, 200), 0.1
WAVES = np.sin(2 * np.pi * np.outer([5, 8, 11], PLACES))
TRUTH = {"alpha": 0.7, "v_max": 120, "stages": 4}
SPACE = Space(tuple(TRUTH), {"alpha": "0.1:2", "v_max": "10:200"}, Point(ca.Scratch(), ca.Parameters()))


def profiles(values, rng):
    """Each value sets the size of a wave of its own, so their errors are independent."""
    sizes = np.c_[values["alpha"], np.divide(values["v_max"], 100), np.divide(values["stages"], 10)]
    return 1 + sizes @ WAVES + rng.normal(0, NOISE, (len(sizes), PLACES.size))


def simulator(works):
    rng = np.random.default_rng(0)
    table = {"time_h": np.repeat([0, 1], 200), "x_um": np.tile(PLACES * 1e3, 2), "density_per_mm2": [1] * 400}
    target = ScratchProfiles(ca.read_scratches(table), ["1"], ca.Scratch())
    target.table["measured"] = profiles(TRUTH, rng)[0]
    return SimpleNamespace(
        target=target,
        seed=1,
        failure="It broke.",
        decided=lambda _, decide: decide(),
        run=lambda _, values, title, paired: np.where(works(values)[:, None], profiles(values, rng), np.nan),
    )


@pytest.mark.slow
def test_kalman_steps_lead_to_the_posterior_past_failed_runs_and_with_a_whole_number():
    stand_in = simulator(lambda values: values["v_max"] > 60)
    found = infer(stand_in, SPACE, Search(750, by_kalman=True))
    exact = np.linalg.lstsq(WAVES.T, stand_in.target.table.measured - 1)[0]
    draws, sd = SPACE.values(found.chain.draws[:, :3]), NOISE / np.sqrt(PLACES.size / 2)
    assert found.failed > 0
    assert not found.hemmed_in
    assert np.mean(draws["stages"] == 4) > 0.95
    for name, scale, size in zip(("alpha", "v_max"), (1, 100), exact, strict=False):
        assert draws[name].mean() / scale == pytest.approx(size, abs=sd / 2)
        assert draws[name].std() == pytest.approx(sd * scale, rel=0.25)


def test_kalman_steps_give_up_if_nearly_all_runs_fail():
    with pytest.raises(ca.LimitError, match=r"Narrow the ranges.*It broke"):
        infer(simulator(lambda values: values["v_max"] > 195), SPACE, Search(750, by_kalman=True))


def test_an_emulator_is_distrusted_only_away_from_its_runs():
    rng = np.random.default_rng(0)
    points = rng.uniform(0.2, 0.8, (200, 1)) + rng.normal(0, 0.05, (200, 3))
    emulator = Emulator(SPACE, SPACE.whole, points, profiles(SPACE.values(points), rng), rough=True)
    among, away = emulator.optimism(emulator.leverage(emulator.terms(np.array([[0.5] * 3, [0.2, 0.8, 0.2]]))))
    assert (among, away > 10) == (0, True)
