"""Each example shows what it says, and the docs have them as they are. `test_rules.py` has nine more."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, simulate, sweep

import cellca_jax as ca

DOCS = Path(__file__).parents[2] / "docs"


def cycles_of(name):
    result = simulate(**ca.example(name), replicas=4)
    cells = pd.concat(ca.lineage(result, replica) for replica in range(4))
    return cells[cells.birth_time_d < 1].assign(age=lambda some: some.division_time_d - some.birth_time_d)


def test_the_colony_example_is_the_papers():
    arguments = ca.example("colony") | {"days": 1, "replicas": 2}
    assert_same(simulate(**arguments), simulate("colony", days=1, replicas=2))


@pytest.mark.slow
def test_a_sizer_divides_past_its_size_and_small_daughters_take_longer():
    cells = cycles_of("sizer")
    assert 300 < cells.division_area_um2.min() < 301
    assert np.polyfit(np.log(cells.birth_area_um2), cells.age.fillna(2), 1)[0] == pytest.approx(
        -1 / 0.9, rel=0.15
    )


@pytest.mark.slow
def test_erlang_cycles_are_regular():
    age = cycles_of("erlang").age
    assert age.std() / age.mean() == pytest.approx(12**-0.5, rel=0.06)


@pytest.mark.slow
def test_two_types_sort():
    result = simulate(**ca.example("sorting"), replicas=1).isel(map_replica=0)
    minority = np.minimum(result.density_map_epithelial, result.density_map_stromal)
    mixing = minority.sum(["x", "y"]) / result.density_map.sum(["x", "y"])
    assert mixing[0] == pytest.approx(5 / 16, abs=0.02)  # Of four cells at random.
    assert mixing[-1] < 0.1


@pytest.mark.slow
def test_an_adder_adds_the_same_area_whatever_its_size_at_birth():
    tree = ca.lineage(simulate(**ca.example("adder") | {"days": 2.5}, replicas=1, track=True))
    cells = tree[(tree.mother >= 0) & (tree.fate == "divided")]
    np.testing.assert_allclose(cells.birth_area, cells.birth_area_um2, rtol=1e-5)
    assert 150 <= (cells.division_area_um2 - cells.birth_area_um2).min() < 151


@pytest.mark.slow
def test_a_fitter_mutant_takes_over_and_a_neutral_one_does_not():
    last = simulate(**ca.example("mutation"), replicas=8, maps="none").isel(time=-1).mean("replica")
    assert last.fitter_percent > 50 and last.cell_count_fitter > 10 * last.cell_count_neutral > 0


@pytest.mark.slow
def test_a_grown_sheet_is_scratched_and_its_edge_gives_more_than_its_share_of_the_repair():
    mean = simulate(**ca.example("regrowth"), replicas=2, maps="none").mean("replica")
    before, at, after = (mean.sel(time=time) for time in (2.75, 3, 6))
    assert before.cells_in_wound > 3000 and at.cells_in_wound == before.cell_count_labelled == 0
    at_first = at.cell_count_labelled / at.cell_count
    assert after.cells_in_wound > 2000 and after.labelled_in_wound / after.cells_in_wound > 2 * at_first > 0


@pytest.mark.slow
def test_cells_flock_only_if_they_align_faster_than_they_forget():
    example = ca.example("flock") | {"every": 4}
    order = sweep(vary={"alignment": [8, 20]}, **example, replicas=8).order.median("replica")
    assert order[:, 0].max() < 0.1 and order[0, -1] < 0.2 and order[1, -1] > 0.8


@pytest.mark.slow
def test_a_colony_starves_from_its_core():
    profile = ca.radial_profiles(simulate(**ca.example("nutrient"), replicas=1), 100).nutrient[0, -1]
    assert profile[0] < 0.1 and (np.diff(profile[:9]) > 0).all() and profile.sel(radius=950) > 0.8


@pytest.mark.slow
def test_a_sheet_grows_faster_after_a_change_of_medium():
    mean = simulate(**ca.example("medium"), every=0.25, replicas=8, maps="none").mean("replica")
    assert mean.felt.sel(time=2.75) < 0.15 * mean.felt.sel(time=2.5)
    before, after = np.diff(mean.cell_count.sel(time=[2.5, 2.75, 3]))
    assert after > 3 * before > 0


@pytest.mark.slow
def test_cells_gather_only_if_they_follow_their_signal():
    crowding = sweep(vary={"sensitivity": [0, 2000]}, **ca.example("chemotaxis"), replicas=1).crowding[
        :, 0, -1
    ]
    assert crowding[0] < 0.33 and crowding[1] > 0.65


@pytest.mark.slow
def test_a_spheroid_has_a_dead_core_within_a_resting_and_a_growing_layer():
    result = simulate(**ca.example("necrosis"), replicas=1)
    last, profiles = result.isel(replica=0, time=-1), ca.radial_profiles(result).isel(replica=0, time=-1)
    assert 100 < last.necrotic_radius_um < last.inhibited_radius_um - 50 < last.outer_radius_um - 100
    dead = (profiles.density_dead / profiles.density).sel(radius=[60, 260])
    assert dead[0] > 0.95 and dead[1] == 0


def test_the_gallery_shows_every_example_as_it_is():
    page = (DOCS / "gallery.md").read_text("utf-8")
    for name, shows in ca.examples().items():
        assert shows in page
        assert ca.example_path(name).read_text("utf-8").split("\n", 1)[1] in page


@pytest.mark.slow
def test_the_tutorial_shows_what_it_says(tmp_path, capsys):
    page, names = (DOCS / "tutorial.md").read_text("utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert "(1 - density/capacity)' gave -" in capsys.readouterr().out
    (tmp_path / "mutant.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert_same(simulate(**ca.read_config(tmp_path / "mutant.toml")), names["result"])
