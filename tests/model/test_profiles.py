"""Discs and scratches that start from a measured profile."""

import math

import numpy as np
import pytest
from helpers import assert_same, simulate

import cellca_jax as ca

PARAMETERS = ca.Parameters()


def test_a_disc_has_each_rings_cells_and_they_fit_their_squares():
    disc = ca.Disc(profile=[(250, 6000), (750, 1000), (1250, 0)], cell_area=400)
    tissue = disc.seed(PARAMETERS, np.random.default_rng(0))
    counts = np.histogram(np.hypot(tissue.x, tissue.y) * PARAMETERS.square_side, [0, 500, 1000, 2000])[0]
    np.testing.assert_allclose(counts, [6000 * math.pi * 0.25, 1000 * math.pi * 0.75, 0], rtol=0.02)
    assert disc.initial_size(PARAMETERS)[0] == pytest.approx(tissue.area.size, rel=0.02)
    squares = np.unique(np.c_[tissue.x, tissue.y], axis=0, return_inverse=True)[1]
    assert np.bincount(squares, tissue.area).max() == pytest.approx(PARAMETERS.a_max)
    assert tissue.area.max() == 400


def test_a_scratch_keeps_its_profile_and_its_config_replays(tmp_path):
    scratch = ca.Scratch(profile="100:2000,300:100,500:0,700:1000", width=800, height=8000)
    result = simulate(scratch, days=0, replicas=2, engine="sequential", out=tmp_path)
    along = ca.density_along_x(result).isel(time=0).mean("replica")
    np.testing.assert_allclose(
        along.sel(x=[100, 300, 500, 700], method="nearest"), [2000, 100, 0, 1000], atol=30
    )
    assert float(result.wound_width.mean()) == pytest.approx(400, abs=1.5 * PARAMETERS.square_side)
    assert ca.read_config(tmp_path / "config.toml")["scenario"] == scratch
    assert_same(simulate(**ca.read_config(tmp_path / "config.toml")), result)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"profile": [1, 2, 3]}, "pairs of a place"),
        ({"profile": "0:0,100:0"}, "some cells"),
        ({"profile": "0:1,0:2"}, "each place once"),
        ({"profile": "0:1,100:2", "gap": 50}, "takes no gap"),
        ({"profile": "0:1,5000:2"}, "Raise the width"),
    ],
)
def test_a_profile_that_cannot_start_is_refused(fields, words):
    with pytest.raises(ca.InputError, match=words):
        simulate(ca.Scratch(**fields))
