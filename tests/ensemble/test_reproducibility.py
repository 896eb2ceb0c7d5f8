"""A replica depends on its seed and its index, and on nothing else."""

import numpy as np
import pytest
from helpers import SMALL_DISC, assert_same, simulate
from reference import ENGINES

import cellca_jax as ca

SERIES = ["colony_area", "cell_count", "median_cell_area", "total_cell_area", "size_distribution", "burn_in"]
SCENARIOS = [ca.Colony(), ca.Box()]


@pytest.mark.parametrize(
    "engine", [pytest.param(one, marks=[pytest.mark.slow] * (one == "squares")) for one in ENGINES]
)
@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.name)
def test_a_replica_ignores_count_batch_cores_and_output_times(engine, scenario):
    whole = simulate(scenario, days=1.5, replicas=5, engine=engine)[SERIES]
    assert np.unique(whole.total_cell_area.isel(time=1)).size == 5
    fewer = simulate(scenario, days=1.5, replicas=1, engine=engine, workers=1)
    assert_same(fewer[SERIES], whole.isel(replica=[0]))
    assert_same(
        simulate(scenario, days=1.5, replicas=5, engine=engine, batch_size=8, workers=3)[SERIES], whole
    )
    finer = simulate(scenario, days=2, every=0.1, maps=[0.33], cells=[0.77], replicas=5, engine=engine)
    assert_same(finer[SERIES].sel(time=whole.time), whole)


@pytest.mark.parametrize("engine", ENGINES)
def test_tracking_leaves_the_trajectory_unchanged(engine):
    plain, tracked = (
        simulate(SMALL_DISC, days=1, replicas=2, engine=engine, track=track) for track in (False, True)
    )
    assert_same(tracked[[*SERIES, "density_map"]], plain[[*SERIES, "density_map"]])


def test_a_drawn_seed_is_shown_and_saved_and_the_config_replays_it(tmp_path, capsys):
    first = ca.simulate(
        SMALL_DISC, ca.Parameters(v_max="2 mm/d"), days=1, replicas=2, track=True, out=tmp_path
    )
    assert f"seed {first.attrs['seed']}" in capsys.readouterr().err
    assert_same(ca.simulate(**ca.read_config(tmp_path / "config.toml")), first)
    assert ca.simulate(SMALL_DISC, days=0, replicas=1).attrs["seed"] != first.attrs["seed"]
