"""The public step, as its users call it."""

import sys
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_process, simulate
from stepping import LAYOUTS, advance

import cellca_jax as ca
from cellca_jax import core

KEY = jax.random.key(1)
DISC = ca.Disc(radius=120, density=3000, cell_area=200)
# Each system compiles for some seconds.
every_layout = pytest.mark.parametrize("layout", ["cells", pytest.param("squares", marks=pytest.mark.slow)])
both_layouts = pytest.mark.parametrize("layout", LAYOUTS)
EVERYTHING = ca.Model(
    {
        "death": "fill * density / (density + K)",
        "potential": "density_b / K + x / 1000",
        "switch": "time < 1",
    },
    {"K": 2000},
    {"a": {"share": 0.8, "becomes": "b", "switch_max": 1}, "b": {"share": 0.2, "stages": 3, "v_max": 30}},
)
LIVELY = ca.Parameters(death_max=0.5, persistence=0.3)


@cache
def small(layout="cells"):
    return core.System(DISC, days=0.5, layout=layout)


def steps(system, state, count, values=None):
    for _ in range(count):
        state = system.step(state, values)
    return state


def living(system, state):
    """Rows of alive, area, x and y."""
    cells = jax.device_get(system.cells(state))
    return sorted(zip(*(values[cells["alive"]].tolist() for values in cells.values()), strict=True))


@every_layout
def test_a_step_is_pure_and_keeps_the_shapes(layout):
    system = small(layout)
    first = system.init(KEY, system.values)
    once, again = (steps(system, first, 10, system.values) for _ in range(2))
    np.testing.assert_equal(jax.device_get(once), jax.device_get(again))
    assert jax.tree.map(jax.typeof, once) == jax.tree.map(jax.typeof, first)
    assert living(system, once) != living(system, steps(system, system.init(jax.random.key(2)), 10))
    assert system.observe(once)["time"] == pytest.approx(10 * system.dt) == pytest.approx(1 / 24)
    assert system.reason(once) == ""


@every_layout
def test_what_is_observed_follows_from_the_cells(layout):
    system = small(layout)
    state = steps(system, system.init(KEY), 60)
    seen, cells = system.observe(state), jax.device_get(system.cells(state))
    x, y, area = (cells[name][cells["alive"]] for name in ("x", "y", "area"))
    _, square = np.unique([x, y], axis=1, return_inverse=True)
    assert np.bincount(square.ravel(), area).max() <= 990.001
    assert seen["cell_count"] == area.size == seen["size_distribution"].sum()
    assert seen["colony_area"] == pytest.approx(990 * (square.max() + 1))
    assert seen["total_cell_area"] == pytest.approx(area.sum(), rel=1e-5)
    assert seen["median_cell_area"] == pytest.approx(np.median(area), rel=0.01)
    assert seen["density"] == pytest.approx(1e6 * area.size / seen["colony_area"])


@every_layout
def test_values_act_from_the_step_that_they_are_given_to(layout):
    system = small(layout)
    first = steps(system, system.init(KEY), 5)

    def change(name, **values):
        return system.observe(steps(system, first, 20, values))[name] - system.observe(first)[name]

    assert living(system, steps(system, first, 20, {"alpha": 0, "gamma_max": 0, "v_max": 0})) == living(
        system, first
    )
    assert change("total_cell_area", alpha=0) == 0 < change("cell_count", alpha=0)
    assert change("cell_count", a0=1e5) == 0 < change("total_cell_area", a0=1e5)


@every_layout
@pytest.mark.parametrize("value", [1.63, -0.1, np.nan])
def test_a_value_outside_its_range_clears_ok_for_good(layout, value):
    system = small(layout)
    fine = steps(system, system.init(KEY), 24, {"alpha": 1.3 * 1.25})
    assert system.observe(fine)["ok"]
    failed = steps(system, system.step(fine, {"alpha": value}), 2)
    seen = system.observe(failed)
    assert not seen.pop("ok")
    assert all(np.isnan(values).all() for values in seen.values())
    assert f"alpha={value} lay outside its range of 0 to 1.625 on day 0.1. Widen" in system.reason(failed)
    assert living(system, failed) == living(system, fine)


@every_layout
def test_cells_can_be_read_and_changed(layout):
    system = small(layout)
    state = steps(system, system.init(KEY), 10)
    cells = system.cells(state)
    assert living(system, system.with_cells(state, cells)) == living(system, state)
    cut = system.with_cells(state, cells | {"alive": cells["alive"] & (cells["x"] < 0)})
    assert living(system, cut) == [cell for cell in living(system, state) if cell[2] < 0]
    later = system.observe(steps(system, cut, 10))
    assert later["time"] == pytest.approx(20 * system.dt)
    assert system.observe(cut)["cell_count"] < later["cell_count"] < system.observe(state)["cell_count"]


@every_layout
@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"x": [0, 0], "area": [500, 490]}, ""),
        ({"x": [0, 10], "area": [500, 491]}, "overfill a square"),
        ({"x": [0, 100], "area": [500, 991]}, "above a_max"),
        ({"x": [0, 100], "area": [500, 0]}, "no area"),
        ({"x": [0, np.nan], "area": [500, 100]}, "at NaN"),
        ({"x": [0, 1e5], "area": [500, 100]}, "Raise margin"),
    ],
)
def test_cells_that_cannot_be_are_named(layout, cells, reason):
    system = small(layout)
    state = system.with_cells(system.init(KEY), cells | {"y": 0})
    assert system.observe(state)["ok"] == (not reason)
    assert reason in system.reason(state)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: core.System(DISC, layout="square"), "Did you mean 'squares'"),
        (lambda: core.System(DISC, days=-1), "days=-1"),
        (lambda: core.System(DISC, capacity=0), "capacity"),
        (lambda: core.System(DISC, ranges={"alpa": (0, 1)}), "Did you mean 'alpha'"),
        (lambda: core.System(DISC, ranges={"alpha": 3}), "no pair"),
        (lambda: core.System(DISC, ranges={"alpha": (3, 1)}), "is empty"),
        (lambda: core.System(DISC, ranges={"dt": (1, 6)}), "cannot be traced"),
        (lambda: core.System(ca.Disc(radius=1e7)), "large|limit"),
        (lambda: core.System(ca.Colony(), days=1e4), "limit"),
        (lambda: small().init(1), "jax.random.key"),
        (lambda: small().init(jax.random.split(KEY)), "jax.vmap"),
        (lambda: small().init(KEY, ca.Parameters()), "no dict"),
        (lambda: small().init(KEY, {"alpa": 1}), "Did you mean 'alpha'"),
        (lambda: small().init(KEY, {"a_max": 990}), "cannot be traced"),
        (lambda: small().init(KEY, {"alpha": "1/d"}), "plain numbers"),
        (lambda: small().init(KEY, {"alpha": None}), "plain numbers"),
        (lambda: small().init(KEY, {"alpha": jnp.ones(2)}), "jax.vmap"),
        (lambda: small().step(KEY), "no state"),
        (lambda: core.System(DISC, days=3).step(small().init(KEY)), "another system"),
        (lambda: core.System(ca.Box()).adopt(small().init(KEY), small()), "same scenario"),
        (lambda: small().with_cells(small().init(KEY), {"x": [0.0], "y": [0.0]}), "need x, y, area"),
        (lambda: small().with_cells(small().init(KEY), {"aera": [1.0]}), "Did you mean 'area'"),
        (lambda: jax.jit(small().reason)(small().init(KEY)), "cannot be traced"),
        (
            lambda: jax.grad(lambda a: small().observe(small().init(KEY, {"a0": a}))["density"])(1.0),
            "no gradient",
        ),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ca.CellcaError, match=message):
        call()


@pytest.mark.slow
@both_layouts
def test_vmap_and_scan_give_the_replicas_of_a_plain_loop(layout):
    system, keys, alphas = small(layout), jax.random.split(KEY, 3), jnp.array([0.5, 9, 1.5])

    def replica(key, alpha):
        return advance(system, system.init(key), 30, {"alpha": alpha})

    states = jax.jit(jax.vmap(replica))(keys, alphas)
    assert system.observe(states)["ok"].tolist() == [True, False, True]
    assert system.reason(states).startswith("Replica 1: alpha=9 ")
    for index in (0, 2):
        alone = steps(system, system.init(keys[index]), 30, {"alpha": alphas[index]})
        assert living(system, jax.tree.map(lambda leaf: leaf[index], states)) == living(system, alone)  # noqa: B023


@pytest.mark.slow
@both_layouts
def test_a_system_that_is_too_small_says_so_and_a_larger_one_goes_on(layout):
    tight = core.System(ca.Box(grid=6), layout=layout, capacity={"cells": 200, "squares": 4}[layout])
    last = state = tight.init(KEY)
    while tight.observe(state)["ok"]:
        last, state = state, steps(tight, state, 12)
    assert f"outgrew capacity={tight.capacity} on day" in tight.reason(state)

    roomy = core.System(ca.Box(grid=6), layout=LAYOUTS[LAYOUTS.index(layout) - 1])
    state = roomy.adopt(last, tight)
    assert living(roomy, state) == living(tight, last)
    later = roomy.observe(steps(roomy, state, 24))
    assert later["time"] == pytest.approx(tight.observe(last)["time"] + 0.1)
    assert later["cell_count"] > tight.observe(last)["cell_count"]


@pytest.mark.slow
@both_layouts
def test_a_cell_at_the_edge_of_what_is_held_clears_ok(layout):
    system = core.System(DISC, days=2, layout=layout, margin="0.05 mm")
    assert "Raise margin" in system.reason(steps(system, system.init(KEY), 480))


@pytest.mark.slow
@both_layouts
def test_a_range_lets_a_rate_rise_from_zero_and_a_share_is_checked(layout):
    sheet = ca.Sheet(width=2000, height=2000, density=8080.808, cell_area=100)
    still, model = ca.Parameters(alpha=0, gamma_max=0, v_max=0), ca.Model({"death": "dose"}, {"dose": 1})
    system = core.System(sheet, still, model, 1, layout, ranges={"death_max": (0, 8)})
    first = system.init(KEY)
    state = steps(system, steps(system, first, 10), 60, {"death_max": 8, "dose": 0.5})
    before, after = system.observe(first), system.observe(state)
    error = np.sqrt(np.exp(-1) * (1 - np.exp(-1)) / int(before["cell_count"]))
    assert after["cell_count"] / before["cell_count"] == pytest.approx(np.exp(-1), abs=4 * error)
    assert after["cell_count"] + after["deaths"] == before["cell_count"]
    assert "death = 'dose' gave 1.5" in system.reason(system.step(state, {"death_max": 1, "dose": 1.5}))


def island():
    y, x = np.indices((20, 24))
    return ca.Pattern(image=np.hypot(x - 8, y - 10) < 6, obstacles=x == 18, pixel_size=20, boundary="walls")


@pytest.mark.slow
@both_layouts
@pytest.mark.parametrize(
    "scenario",
    [ca.Colony(start_area=5000), ca.Scratch(width=500, height=200, gap=200), island()],
    ids=lambda one: one.name,
)
def test_observables_are_named_and_shaped_as_in_a_result(scenario, layout):
    given = (
        (scenario, LIVELY, EVERYTHING)
        if scenario.name == "scratch"
        else (scenario, ca.Parameters(), ca.Model())
    )
    system = core.System(*given, days=0.1, layout=layout)
    seen = system.observe(steps(system, system.init(KEY), 24))
    result = simulate(*given[:2], model=given[2], days=0.1, replicas=1, maps="none", engine="cells")
    last = result.isel(replica=0, time=-1).reset_coords("time")
    assert seen.pop("ok")
    assert {name: values.shape for name, values in seen.items()} == {name: last[name].shape for name in last}


ELSEWHERE = """
import sys, jax, numpy as np, cellca_jax as ca
from jax.sharding import Mesh, PartitionSpec

model = ca.Model({"death": "density / (density + K)", "potential": "x / 1000"}, {"K": 9000})
system = ca.core.System(ca.Colony(start_area=4000), {"death_max": 0.2}, model, 0.2, sys.argv[1], margin=1200)

def replica(key):
    step = lambda state, _: (system.step(state, system.values), None)
    return system.observe(jax.lax.scan(step, system.init(key, system.values), length=48)[0])

keys, each = jax.random.split(jax.random.key(0), 4), PartitionSpec("devices")
plain = jax.device_get(jax.jit(jax.vmap(replica))(keys))
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
mesh = Mesh(np.array(jax.devices("cpu")), ("devices",))
shared = jax.jit(jax.shard_map(jax.vmap(replica), mesh=mesh, in_specs=each, out_specs=each))(keys)
assert len(shared["ok"].devices()) == 2 and plain["ok"].all() and plain["cell_count"].std() > 0
np.testing.assert_equal(jax.device_get(shared), plain)
"""


@pytest.mark.slow
@both_layouts
def test_shard_map_and_64_bits_change_no_number(layout):
    done = run_process([sys.executable, "-c", ELSEWHERE, layout], JAX_NUM_CPU_DEVICES="2")
    assert done.returncode == 0, done.stderr
