"""Lineages, velocities and geometry."""

import math

import numpy as np
import pytest
from helpers import SMALL_DISC, simulate
from reference import ENGINES, table

import cellca_jax as ca


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_lineage_is_a_tree_whose_daughters_add_up(engine):
    # Without growth, a mother's area at birth is her area at division, which the log never saw together.
    result = simulate(SMALL_DISC, ca.Parameters(alpha=0), days=1.5, replicas=2, engine=engine, track=True)
    tree = ca.lineage(result, 1).set_index("cell")
    born = tree[tree.mother >= 0]
    daughters = born.groupby("mother").birth_area_um2.agg(["size", "sum"])
    assert len(daughters) > 300
    assert (born.mother < born.index).all()
    assert (daughters["size"] == 2).all()
    np.testing.assert_array_equal(born.birth_time_d, tree.division_time_d[born.mother])
    known = tree.birth_area_um2[daughters.index].dropna()
    np.testing.assert_allclose(daughters["sum"][known.index], known, rtol=1e-12)
    living = ca.cell_table(result, replica=1).set_index("cell")
    assert sorted(living.index) == tree.index[tree.division_time_d.isna()].tolist()
    young = living.dropna(subset="birth_area_um2")
    np.testing.assert_allclose(young.area_um2, young.birth_area_um2, rtol=1e-6)


def test_free_cells_have_the_closed_form_velocity():
    sparse = ca.Disc(radius=2000, density=1000, cell_area=1)
    result = simulate(sparse, ca.Parameters(alpha=0, gamma_max=0), days=0.5, replicas=2, track=True)
    hours = 582 / 60
    expected = math.sqrt(1.5 * 100 * hours * 990**0.5) / hours
    assert ca.rms_velocity(result)["mean"].sel(time=0.5) == pytest.approx(expected, rel=0.015)
    cells, field = ca.cell_table(result), ca.velocity_field(result, squares=2)
    assert field.cells.sum() == len(cells)
    assert float((field.vx * field.cells).sum()) == pytest.approx(cells.dx_um.sum() / hours, abs=0.1)


def test_division_times_give_back_the_rate_despite_cells_that_never_divide():
    result = simulate(ca.Disc(radius=600), ca.Parameters(a0=0, alpha=0), days=1, replicas=2, track=True)
    (row,) = ca.division_times(result, edges=[0, 990]).itertuples()
    assert row.tau2_d == pytest.approx(math.log(2) / 1.3, rel=0.04)
    assert row.mean_d < 0.5 / 1.3
    survival = ca.division_time_distribution(result, edges=[0, 0.251, 0.501]).undivided
    np.testing.assert_allclose(survival, np.exp(-1.3 * np.array([0.25, 0.5])), rtol=0.04)


def test_an_even_disc_has_a_flat_profile_and_a_smooth_edge():
    result = simulate(ca.Disc(), days=0, replicas=1)
    profile = ca.radial_density(result).squeeze()
    np.testing.assert_allclose(profile.sel(radius=slice(200, 1500)), 3300, rtol=0.04)
    assert (profile.sel(radius=slice(1700, None)) == 0).all()
    assert ca.edge_roughness(result).item() < 990**0.5


def test_the_rim_fit_gives_the_known_figures_for_the_reference_curve():
    result = simulate(ca.Box(), days=10, replicas=1)
    result["colony_area"].values[0] = table("colony").loc["colony_area_um2"]["mean"]
    fit = ca.rim_fit(result)
    assert fit.rim_thickness == pytest.approx(363, abs=2)
    assert fit.t0 == pytest.approx(2.93, abs=0.03)
    result["density"].values[0] = 1000 * np.exp(np.maximum(result.time - 5, 0))
    assert ca.transition_time(result).item() == pytest.approx(5 + math.log(1.5))


def test_the_papers_colony_has_its_rim_its_fit_to_the_data_and_its_outward_flow():
    result = simulate(ca.Colony(), track=True)
    assert ca.rim_fit(result).rim_thickness == pytest.approx(363, rel=0.05)
    area, density = ca.datasets.puliafito_area(), ca.datasets.puliafito_density()
    assert ca.log_error(result, "colony_area", area.time, area.value) < 0.15
    assert ca.log_error(result, "density", density.time, density.value) < 0.25
    rings = ca.radial_velocity(result).query("moving > 2000")
    assert rings.angular.abs().max() < 0.05
    assert np.average(rings.radial, weights=rings.moving) > 0.05


@pytest.mark.parametrize(
    "analysis", [ca.rms_velocity, ca.velocity_field, ca.radial_velocity, ca.lineage, ca.division_times]
)
def test_without_tracking_the_message_says_how_to_get_it(analysis):
    with pytest.raises(ca.InputError, match="--track"):
        analysis(simulate(SMALL_DISC, days=0, replicas=1))


def test_tissue_maps_are_the_means_of_the_listed_cells():
    wall = np.zeros((10, 14), bool)
    wall[2, 3:9] = True
    pattern = ca.Pattern(image=np.tri(10, 14, dtype=bool), obstacles=wall, pixel_size=990**0.5, density=2000)
    model = ca.Model(types={"red": {"share": 0.5}, "green": {"share": 0.5}})
    result = simulate(pattern, model=model, days=1, replicas=2, maps="all", cells=[1], track=True)
    maps, cells = ca.tissue_maps(result, 1), ca.cell_table(result, 1, 1)
    cells = cells.assign(speed=np.hypot(cells.dx_um, cells.dy_um) / 9.7, red=cells.type == "red")
    means = cells.groupby(["x_um", "y_um"], as_index=False)[["area_um2", "speed", "red"]].mean()
    places = {name: means[f"{name}_um"].to_xarray() for name in "xy"}
    found = maps.sel(time=1).sel(places, method="nearest")
    np.testing.assert_allclose(found["size"], means.area_um2, rtol=1e-5)
    np.testing.assert_allclose(found.speed, means.speed, rtol=1e-5)
    np.testing.assert_allclose(found.share.sel(type="red"), means.red, rtol=1e-5)
    assert maps["size"].count() == maps.density.sel(time=1).count() == len(means)
    assert found.is_open.all()
    assert (~maps.is_open).sum() == wall.sum()
