"""Three dimensions: closed forms of lone cells, and what must always hold."""

import jax
import numpy as np
import pytest
from helpers import GPU_PATH, simulate
from reference import assert_close
from stepping import STEP, advance, seen_by

import cellca_jax as ca

SIDE = 30
STILL = ca.Parameters(a_max=SIDE**2, v_max=0, gamma_max=0, alpha=0)
ONE_EACH = 1e9 / SIDE**3
LONE = ca.Spheroid(radius=0, density=900 * ONE_EACH, cell_volume=20)
in_space = pytest.mark.parametrize(
    "way",
    [
        "cells",
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("sequential", STEP + "cells")),
        pytest.param("cells" + GPU_PATH, marks=pytest.mark.verify),
    ],
)


@in_space
@pytest.mark.parametrize(("neighbours", "share"), [({}, 18 / 26), ({"neighbours": 6}, 2 / 6)])
def test_lone_cells_spread_alike_along_all_axes(way, neighbours, share):
    model = ca.Model(
        observables={f"of_{axis}": f"mean({axis}**2)" for axis in "xyz"} | {"skew": "mean(x * z)"}
    )
    seen = seen_by(way, LONE, STILL.replace(v_max=20, **neighbours), model, 1, 1, 16)
    for axis in "xyz":
        assert_close(seen[f"of_{axis}"][:, -1], share * 20 * 24 * SIDE, 0.005)
    assert_close(seen["skew"][:, -1], 0, 0)


@in_space
def test_lone_cells_drift_at_any_angle(way):
    model = ca.Model(
        {"drift": "along(0.3, -0.5, 0.8)"}, observables={f"of_{axis}": f"mean({axis})" for axis in "xyz"}
    )
    seen = seen_by(way, LONE, STILL.replace(drift_max=10), model, 1, 1, 8)
    assert_close(
        np.c_[*(seen[f"of_{axis}"][:, -1] for axis in "xyz")], np.array([0.3, -0.5, 0.8]) * 240, 0.005
    )


@in_space
def test_cells_sense_volumes_and_densities_per_cubic_mm(way):
    observables = {"felt": "mean(density)", "share": "mean(volume) / volume_max", "top": "mean(z)"}
    observables |= {"neighbours_have": "mean(around(own))", "full": "mean(fill)"}
    model = ca.Model(variables={"own": {"start": "2"}}, observables=observables)
    block = ca.Block(width=150, height=120, depth=90, density=3 * ONE_EACH, cell_volume=2700)
    seen = seen_by(way, block, STILL.replace(reach=40), model, 0.05, 0.05, 1)
    wanted = {"felt": 3 * ONE_EACH, "density": 3 * ONE_EACH, "share": 0.1, "top": 45, "neighbours_have": 2}
    wanted |= {"full": 0.3, "tissue_volume": 150 * 120 * 90, "median_cell_volume": 2700, "cell_count": 180}
    assert {name: seen[name][0, -1] for name in wanted} == pytest.approx(wanted, rel=1e-4)


@in_space
def test_the_radius_is_that_of_an_even_ball(way):
    ball = ca.Spheroid(radius=300, density=ONE_EACH)
    seen = seen_by(way, ball, STILL, ca.Model(observables={"size_um": "radius"}), 0.05, 0.05, 1)
    assert seen["size_um"][0, -1] == pytest.approx(300, rel=0.005)


@pytest.mark.parametrize("engine", ["cells", pytest.param("sequential", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "scenario",
    [ca.Block(width=95, height=130, depth=60, cell_volume=3000), ca.Spheroid(radius=40, width=160)],
    ids=["block", "walled"],
)
def test_no_cube_is_overfilled_no_cell_leaves_and_tracks_cross_the_edges(engine, scenario):
    model, parameters = ca.Model({"drift": "along(0, 0, -1)"}), ca.Parameters(drift_max=30, persistence=0.5)
    result = simulate(
        scenario, parameters, model=model, engine=engine, days=1.5, replicas=2, track=True, lag=120
    )
    cells, lattice = ca.cell_table(result), scenario.geometry(parameters)
    assert cells.groupby(["x_um", "y_um", "z_um"]).volume_um3.sum().max() <= 990**1.5 * (1 + 1e-6)
    for name, axis in zip("xyz", lattice.axes, strict=True):
        assert cells[f"{name}_um"].between(*axis.span(990**0.5)).all()
    assert cells.volume_um3.sum() == pytest.approx(result.total_cell_volume[0, -1].item(), rel=1e-6)
    speeds = np.linalg.norm(cells[["dx_um", "dy_um", "dz_um"]], axis=1) / 2
    assert np.sqrt(np.mean(speeds**2)) == pytest.approx(result.rms_velocity[0, -1].item(), rel=1e-5)
    assert speeds.max() > 0


@pytest.mark.parametrize("engine", ["cells", pytest.param("sequential", marks=pytest.mark.slow)])
def test_a_track_goes_on_past_the_edges_of_a_block(engine):
    block = ca.Block(width=90, height=90, depth=90, density=30 * ONE_EACH, cell_volume=20)
    model = ca.Model({"drift": "along(-1, 0.5, 1)"})
    result = simulate(
        block,
        STILL.replace(drift_max=100),
        model=model,
        engine=engine,
        days=1,
        track=True,
        lag=1440,
        replicas=1,
    )
    assert_close(ca.cell_table(result)[["dx_um", "dy_um", "dz_um"]], np.array([-2400, 1200, 2400]), 0.005)


@pytest.mark.slow
def test_a_user_reads_and_gives_cells_with_a_volume_and_a_z():
    system = ca.core.System(ca.Block(width=90, height=90, depth=90), STILL, days=0.1)
    state = system.with_cells(
        system.init(jax.random.key(1)),
        {"x": np.array([15, 45]), "y": 15, "z": np.array([75, 45]), "volume": 2700},
    )
    cells = system.cells(advance(system, state, 2))
    assert [cells[name][cells["alive"]].tolist() for name in ("z", "volume")] == [[75, 45], [2700, 2700]]
