"""Events do what they say, when they say, and in their order."""

import jax
import numpy as np
import pytest
from helpers import simulate
from reference import ENGINES, assert_close
from stepping import advance, every_way, seen_by

import cellca_jax as ca

STILL = ca.Parameters(gamma_max=0, alpha=0, v_max=0)
SHEET = ca.Sheet(width=630, height=630, density=4040.404, cell_area=100)
DT = 1 / 240
DOSING = ca.Model(
    constants={"dose": 0, "other": 5, "begin": 0.25},
    types={"plain": {"share": 0.5}, "spared": {"share": 0.5, "dose": 0}},
    variables={"taken": {"rate": "dose"}},
    events=[
        {"at": "begin", "set": {"dose": 1}},
        {"at": "begin", "every": "12 h", "set": {"dose": "2 * dose", "other": "dose"}},
        {"at": 1, "set": {"spared": {"dose": "dose + 3"}}},
    ],
    observables={
        "now": "dose",
        "before": "other",
        **{f"of_{name}": f"sum(taken * is_{name}) / cell_count_{name}" for name in ("plain", "spared")},
    },
)


@every_way
def test_constants_change_in_the_order_written_and_outputs_show_the_state_after(way):
    seen = seen_by(way, SHEET, STILL, DOSING, 1.25, 0.25, 2)
    assert seen["now"].tolist() == [[0, 2, 2, 4, 4, 8]] * 2
    assert seen["before"].tolist() == [[5, 1, 1, 2, 2, 4]] * 2
    np.testing.assert_allclose(seen["of_plain"][0], [0, 0, 0.5, 1, 2, 3], atol=1e-4)
    np.testing.assert_allclose(seen["of_spared"][0], [0, 0, 0, 0, 0, 0.75], atol=1e-4)


@every_way
def test_an_event_falls_on_its_step_within_a_period(way):
    seen = seen_by(way, SHEET, STILL, DOSING.with_values({"begin": 4 * DT}), 8 * DT, DT, 1)
    np.testing.assert_allclose(seen["of_plain"][0] / DT, [0, 0, 0, 0, 0, 2, 4, 6, 8], atol=1e-3)


@every_way
def test_cells_are_removed_and_given_types_by_their_chances(way):
    model = ca.Model(
        types={"plain": {"share": 1}, "left": {}, "some": {}, "few": {}},
        events=[
            {"at": 0, "become": {"left": "x < 315"}},
            {"at": 0.1, "every": 0.1, "remove": "0.3 * is_left"},
            {"at": 0.2, "remove": "y < 315", "become": {"some": "0.5 * is_plain", "few": "0.25 * is_plain"}},
        ],
        observables={"in_last_stage": "sum((is_some + is_few) * stage)"},
    )
    seen = seen_by(way, SHEET, STILL.replace(stages=2), model, 0.3, 0.1, 16)
    assert_close(seen["cell_count_left"], 800 * 0.7 ** np.arange(4) * [1, 1, 0.5, 0.5], 0)
    assert_close(seen["cell_count_some"], np.array([0, 0, 200, 200]), 0)
    assert_close(seen["cell_count_few"], np.array([0, 0, 100, 100]), 0)
    assert not seen["in_last_stage"].any() and "deaths" not in seen
    assert (seen["colony_area"][:, 2] <= 200 * 990).all()
    np.testing.assert_allclose(seen["total_cell_area"], 100 * seen["cell_count"], rtol=1e-5)


@every_way
def test_a_colonys_events_count_from_time_zero_and_may_leave_nothing(way):
    model = ca.Model(
        variables={"clock": {"rate": 1}},
        events=[{"at": 0.25, "remove": 1}],
        observables={"mean_clock": "mean(clock)", "total": "sum(clock)", "size": "radius"},
    )
    seen = seen_by(way, ca.Colony(start_area=5000), ca.Parameters(death_max=1e-9), model, 0.5, 0.125, 3)
    assert ((seen["cell_count"] > 0) == [True, True, False, False, False]).all() and not seen["deaths"].any()
    np.testing.assert_allclose(seen["mean_clock"][:, 0], seen["burn_in"].reshape(3, -1)[:, 0], atol=1.01 * DT)
    assert np.isnan([seen["mean_clock"][:, 2:], seen["size"][:, 2:]]).all() and not seen["total"][:, 2:].any()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            {"a": 1},
            r"In event 1, remove = 'a \* x / 400' gave 1.\d+ for a cell of the type one on day 0.1",
        ),
        ({"b": 0.6}, r"In event 1, the sum of the chances of become gave 1.2 for a cell"),
    ],
)
def test_a_chance_above_one_ends_the_run(engine, values, message):
    event = {"at": 0.1, "remove": "a * x / 400", "become": {"one": "b * (x > 300)", "two": "b"}}
    model = ca.Model(
        constants={"a": 0, "b": 0} | values, types={"one": {"share": 1}, "two": {}}, events=[event]
    )
    with pytest.raises(ca.CellcaError, match=message):
        simulate(SHEET, STILL, model=model, engine=engine, days=0.2, replicas=1)


@pytest.mark.slow
def test_the_public_step_traces_the_times_and_the_constants_of_events():
    system = ca.core.System(SHEET, STILL, DOSING, 0.5)

    def run(begin):
        values = {"begin": begin, "dose": 0.5, "other": 7}
        return system.observe(advance(system, system.init(jax.random.key(1), values), 120, values))

    seen = jax.jit(jax.vmap(run))(np.array([0, 0.25, 9]))
    assert "time before zero" in system.reason(system.init(jax.random.key(1), {"begin": -1}))
    assert (seen["now"].tolist(), seen["before"].tolist()) == ([4, 2, 0.5], [2, 1, 7])
    np.testing.assert_allclose(seen["of_plain"], [1, 0.625, 0.25], atol=1e-4)
