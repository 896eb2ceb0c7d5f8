"""What changes within a few steps: chains of switches, short pulses, and the density that cells sense."""

import math

import numpy as np
import pytest
from helpers import GPU_PATH, simulate
from reference import assert_close
from scipy import stats
from stepping import LAYOUTS, ensemble

import cellca_jax as ca

STILL = ca.Parameters(gamma_max=0, alpha=0, v_max=0)
SHEET = ca.Sheet(density=4040.404, cell_area=20)  # 4,096 cells.
STEP = "step of "
# All ways share the biology, and each case is a program of its own in each.
every_way = pytest.mark.parametrize(
    "way",
    [
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("cells", "sequential")),
        *(
            pytest.param(way, marks=pytest.mark.verify)
            for way in ("squares", "cells" + GPU_PATH, *(STEP + layout for layout in LAYOUTS))
        ),
    ],
)


def run(way, scenario, parameters, model, days, replicas, every=None):
    """By name, arrays of [replica, time]."""
    if way.startswith(STEP):
        system = ca.core.System(scenario, parameters, model, days, way.removeprefix(STEP))
        return ensemble(system, replicas, every or days)
    options = {"days": days, "every": every or days, "replicas": replicas, "maps": "none"}
    return {
        name: one.values
        for name, one in simulate(scenario, parameters, model=model, engine=way, **options).items()
    }


@every_way
@pytest.mark.parametrize(("types", "days", "replicas"), [(3, 0.1, 200), (8, 1.25, 40)])
def test_a_chain_of_switches_keeps_its_pace(way, types, days, replicas):
    chain = {f"t{index}": {"becomes": f"t{index + 1}", "switch_max": 2} for index in range(types - 1)}
    chain["t0"]["share"] = 1
    model = ca.Model(types=chain | {f"t{types - 1}": {}})
    arrived = run(way, SHEET, STILL, model, days, replicas)[f"cell_count_t{types - 1}"][:, -1]
    assert_close(arrived, 4096 * stats.poisson(2 * days).sf(types - 2), 0.01)


@every_way
def test_a_short_pulse_kills_as_many_as_it_should(way):
    """Of 15 and 30 min, which are two and a half steps and five."""
    for minutes in (15, 30):
        model = ca.Model({"death": "(time > a) * (time < b)"}, {"a": 0.52, "b": 0.52 + minutes / 1440})
        dead = run(way, SHEET, STILL.replace(death_max=2), model, 0.6, 40)["deaths"][:, -1]
        assert_close(dead, -4096 * math.expm1(-2 * minutes / 1440), 0.01)


@every_way
def test_a_lone_cell_counts_itself_wherever_it_goes(way):
    """It senses 15.9 cells/mm², and would sense 15.1 at most from the square that it has left."""
    parameters, model = ca.Parameters(gamma_max=0, death_max=20), ca.Model({"death": "density < 15.5"})
    assert (run(way, ca.Colony(start_area=990), parameters, model, 1, 50)["cell_count"] == 1).all()


@pytest.mark.parametrize("way", [pytest.param(way, marks=pytest.mark.slow) for way in ("cells", "squares")])
def test_the_engines_agree_on_a_crowding_that_every_move_changes(way):
    sheet, model = (
        ca.Sheet(width=400, height=400, density=1000, cell_area=200),
        ca.Model({"death": "density > 1500"}),
    )
    parameters = STILL.replace(v_max=100, death_max=2, reach=10)
    ours, truth = (
        run(one, sheet, parameters, model, 1, 64)["cell_count"][:, -1] for one in (way, "sequential")
    )
    assert abs(ours.mean() - truth.mean()) < 0.03 * truth.mean() + 4 * np.hypot(
        stats.sem(ours), stats.sem(truth)
    )


@every_way
def test_density_is_as_fresh_as_the_step_is_short(way):
    """Cells die fast while they are over 2,000/mm², which is 335 here. A stale density lets too many die."""
    sheet, model = (
        ca.Sheet(width=400, height=400, density=3000, cell_area=200),
        ca.Model({"death": "density > 2000"}),
    )
    parameters = STILL.replace(death_max=30, dt=0.5)
    left = run(way, sheet, parameters, model, 0.25, 32)["cell_count"][:, -1]
    assert 320 < left.mean() < 335


@every_way
@pytest.mark.parametrize("dt", [6, 0.2])
def test_cells_that_gain_less_than_a_unit_of_area_still_grow(way, dt):
    sheet = ca.Sheet(width=5000, height=5000, density=10, cell_area=100)
    seen = run(way, sheet, STILL.replace(a_max=1e5, alpha=0.2, dt=dt), None, 0.2, 8)
    mean = seen["total_cell_area"] / seen["cell_count"]
    assert_close(mean[:, 1] - mean[:, 0], mean[:, 0].mean() * math.expm1(0.04 * (1 - 1e-3)), 0.01)


@pytest.mark.parametrize("call", [simulate, ca.core.System])
def test_a_size_that_cannot_be_held_is_refused(call):
    with pytest.raises(ca.CellcaError, match="a_max"):
        call(ca.Sheet(width=5e4, height=5e4, density=0.1, cell_area=100), STILL.replace(a_max=1e7), days=1)
