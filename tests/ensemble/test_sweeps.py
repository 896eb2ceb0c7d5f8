import numpy as np
import pandas as pd
import pytest
from helpers import SMALL_DISC, assert_same, simulate, sweep
from reference import ENGINES

import cellca_jax as ca

SERIES = ["colony_area", "cell_count", "median_cell_area", "size_distribution"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_point_equals_the_plain_run(engine):
    options = {"days": 1, "replicas": 3, "engine": engine}
    grid = sweep(ca.Box(), {"v_max": [50, 400], "a0": "60:100:3"}, **options)
    assert grid.cell_count.dims == ("v_max", "a0", "replica", "time")
    assert ca.transition_time(grid).v_max.units == "µm/h"
    for v_max, a0 in ((50, 100), (400, 60)):
        plain = simulate(ca.Box(), ca.Parameters(v_max=v_max, a0=a0), **options)
        assert_same(grid[SERIES].sel(v_max=v_max, a0=a0, drop=True), plain[SERIES])


def test_scenario_fields_vary_and_the_folder_replays(tmp_path):
    result = sweep(
        SMALL_DISC, {"density": [1000, 4000], "radius": "50:200:3:log"}, days=0.5, replicas=2, out=tmp_path
    )
    np.testing.assert_allclose(result.radius, [50, 100, 200])
    rows = pd.read_csv(tmp_path / "replicas.csv")
    assert len(rows) == 6 * 2 * 2
    assert rows.query("time_d == 0").groupby(["density", "radius"]).cell_count.mean().idxmax() == (4000, 200)
    assert_same(ca.sweep(**ca.read_config(tmp_path / "config.toml"), progress=False), result)


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_samples_fill_every_stratum(method):
    vary = {"v_max": (10, 160, "log"), "alpha": "1:2"}
    result = sweep(SMALL_DISC, vary, sample=method, samples=8, days=0, replicas=1)
    assert result.cell_count.dims == ("point", "replica", "time")
    assert sorted((2 * np.log2(result.v_max.values / 10)).astype(int)) == list(range(8))
    assert sorted((8 * (result.alpha.values - 1)).astype(int)) == list(range(8))


def test_a_table_of_points_has_units_and_points_share_random_numbers_unless_told(tmp_path):
    (tmp_path / "points.csv").write_text("My points\nV max (mm/d);alpha;remark\n2,4;1,3;twice\n2,4;1,3;\n")
    shared, apart = (
        sweep(SMALL_DISC, points=tmp_path / "points.csv", days=0.5, replicas=1, independent=independent)
        for independent in (False, True)
    )
    assert shared.v_max.values.tolist() == [100, 100]
    assert np.unique(shared.total_cell_area.isel(time=-1)).size == 1
    assert np.unique(apart.total_cell_area.isel(time=-1)).size == 2


def test_a_failed_point_is_recorded_and_the_others_finish():
    with pytest.warns(ca.CellcaWarning, match="partial"):
        result = sweep(ca.Box(), {"a0": [0, 80]}, replicas=2)
    assert "runs away" in result.failure.sel(a0=0).item()
    assert result.cell_count.sel(a0=0).isnull().all()
    assert_same(result.cell_count.sel(a0=80, drop=True), simulate(ca.Box(), replicas=2).cell_count)


def test_a_dry_run_counts_and_writes_nothing(tmp_path):
    cost = sweep(ca.Colony(), {"v_max": "10:100:20", "alpha": "1:2:20"}, dry_run=True, out=tmp_path / "out")
    assert (cost.points, cost.runs) == (400, 6000)
    assert cost.disk > cost.result > 6000 * 21 * 5 * 8
    assert not (tmp_path / "out").exists()


def test_sensitivity_finds_the_name_that_matters():
    vary = {"alpha": (0.5, 2), "sigma": (0.1, 0.11)}
    result = sweep(SMALL_DISC, vary, sample="sobol", samples=32, days=1, replicas=1, independent=True)
    found = ca.sensitivity(result, "total_cell_area")
    assert found["alpha"] > 0.9
    assert abs(found["sigma"]) < 0.6
