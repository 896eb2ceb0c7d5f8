"""Gradients of ensemble means, against closed forms, `simulate` and each other."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SMALL_DISC, run_process, simulate

import cellca_jax as ca
from cellca_jax import core
from cellca_jax.ensemble.executing import stages
from cellca_jax.ensemble.executing.hardware import GPU_PATH_VARIABLE
from cellca_jax.runtime import compiler

KEY, TIMES = jax.random.key(1), np.array([0.5, 1])
SIDE = ca.Parameters().square_side
LONE = ca.Disc(radius=600, density=1e6 / 990, cell_area=200)  # A cell on each square.
STILL = {"v_max": 0, "alpha": 0, "gamma_max": 0}


def assert_slope(means, values, loss, exact):
    """Within four of its own standard errors, which must be small, and the 3% of the step and the engine."""
    ((name, _),) = values.items()
    slope = jax.jacfwd(lambda values: loss(means(values, KEY)))(values)[name]
    error = means.gradient_error(values, KEY, loss)[name]
    assert (error < 0.04 * np.abs(exact)).all()
    assert (np.abs(slope - exact) < 4 * error + 0.03 * np.abs(exact)).all(), (slope, error, exact)


def lone(ranges=None, **parameters):
    means = core.expected(core.System(LONE, STILL | parameters, ranges=ranges), TIMES, 128)
    return means, np.count_nonzero(LONE.sowing(ca.Parameters()).most)


@pytest.mark.parametrize("alpha", [0.0, 1.3])
def test_lone_cells_grow_logistically(alpha):
    means, cells = lone()
    area = 990 / (1 + (990 / 200 - 1) * np.exp(-alpha * TIMES))
    exact = cells * TIMES * area * (1 - area / 990)
    assert_slope(means, {"alpha": alpha}, lambda seen: seen["total_cell_area"], exact)


@pytest.mark.parametrize("rate", [0.0, 1.3])
def test_lone_cells_multiply_exponentially(rate):
    means, cells = lone(a0=0)
    exact = cells * TIMES * np.exp(rate * TIMES)
    assert_slope(means, {"gamma_max": rate}, lambda seen: seen["cell_count"], exact)


@pytest.mark.parametrize(
    ("rate", "span"), [(0, (0, 2)), (0.02, (0, 2)), (1, (0, 2)), (1, (0, 1)), (1, (1, 2))]
)
def test_cells_die_exponentially_also_at_the_ends_of_a_range(rate, span):
    means, cells = lone({"death_max": span})
    exact = cells * TIMES * np.exp(-rate * TIMES)
    assert_slope(means, {"death_max": float(rate)}, lambda seen: seen["deaths"], exact)


@pytest.mark.parametrize("along", ["radius", "x"])
def test_sparse_cells_diffuse(along):
    """A move to one of eight neighbours adds ¾ of a square's area to the variance along each axis."""
    strip = ca.Scratch(
        profile=[(x, 5000 * (x == 1000)) for x in range(0, 2001, 100)], width=2000, cell_area=5
    )
    scenario = ca.Disc(radius=100, density=20_000, cell_area=5) if along == "radius" else strip
    means = core.expected(core.System(scenario, STILL | {"v_max": 100}), TIMES, 64)

    def variance(seen):
        if along == "x":
            return (seen["density_profile"] * (means.x - 1000) ** 2).sum(1) / seen["density_profile"].sum(1)
        return (
            (seen["radial_density"] * means.radius**3).sum(1)
            / (seen["radial_density"] * means.radius).sum(1)
            / 2
        )

    assert_slope(means, {"v_max": 100.0}, variance, 0.75 * SIDE * 24 * TIMES)


@pytest.mark.parametrize("layout", ["cells", pytest.param("squares", marks=pytest.mark.slow)])
def test_the_means_are_those_of_simulate_whether_or_not_they_are_differentiated(layout):
    means = core.expected(core.System(SMALL_DISC, layout=layout), ["12 h", 0, 0.25], 4)
    seen, _ = jax.jvp(lambda speed: means({"v_max": speed, "alpha": 1.7}, KEY), (100.0,), (1.0,))
    result = simulate(SMALL_DISC, {"alpha": 1.7}, days=0.5, every=0.25, replicas=4, engine=layout)
    for name in ("cell_count", "colony_area", "density", "size_distribution"):
        np.testing.assert_allclose(seen[name], result[name].mean("replica")[[2, 0, 1]], rtol=1e-6)
    np.testing.assert_allclose(seen["radial_density"][1, :2], 3000, rtol=0.05)
    assert not seen["radial_density"][1, 4:].any()


def test_a_jacobian_takes_two_ensembles_a_value_on_one_schedule_and_compiles_once(monkeypatch):
    means, started, real = core.expected(core.System(SMALL_DISC), 0.25, 2), [], stages.Replica
    monkeypatch.setattr(stages, "Replica", lambda *given: started.append(real(*given)) or started[-1])
    slopes = jax.jacrev(lambda varied, key: means({"m": 2.0, **varied}, key)["cell_count"])
    slopes({"v_max": 100.0, "alpha": 1.0, "switch_max": 0.0}, KEY)
    ticks = {one.job.parameters.v_max: one.ticks_per_step for one in started}
    assert (len(started), ticks) == (2 * 5, {100: 1, 90: 2, 110: 2})
    monkeypatch.setattr(compiler, "_compiled", lambda program, *_: pytest.fail(f"{program.key} again"))
    slopes({"v_max": 250.0, "alpha": 0.0, "gamma_max": 2.0}, jax.random.key(2))


@pytest.mark.parametrize("gpu_path", ["0", pytest.param("1", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["gamma_max", "v_max"])
def test_a_pair_shares_its_chance(name, gpu_path, monkeypatch):
    monkeypatch.setenv(GPU_PATH_VARIABLE, gpu_path)
    system = core.System(SMALL_DISC)
    means, value = core.expected(system, 1, 32, observables="cell_count"), system.values[name]
    counts, slopes = jax.jvp(lambda one: means.each({name: one}, KEY)["cell_count"], (value,), (0.2 * value,))
    assert slopes.var() < 0.3 * 2 * counts.var()


def test_the_standard_error_is_the_scatter_between_keys():
    means, values = core.expected(core.System(SMALL_DISC), 0.25, 8, observables="density"), {"v_max": 60.0}
    keys = jax.random.split(KEY, 40)

    def loss(seen):
        return jnp.log(seen["density"][0]) ** 2

    slopes = [jax.grad(lambda values, key: loss(means(values, key)))(values, key)["v_max"] for key in keys]
    errors = [means.gradient_error(values, key, loss)["v_max"] for key in keys[:10]]
    assert np.std(slopes) == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.35)
    assert means.gradient_error(values, KEY)["density"]["v_max"].shape == (1,)


def test_a_constant_at_the_end_of_what_its_rule_allows_takes_the_other_side():
    model = ca.Model({"division": "part * (area > 1)"}, {"part": 1})
    means = core.expected(core.System(LONE, STILL | {"gamma_max": 1}, model), TIMES)
    assert_slope(means, {"part": 1.0}, lambda seen: jnp.log(seen["cell_count"]), TIMES)


def test_what_no_replica_has_does_not_spoil_the_gradient_of_the_rest():
    means = core.expected(core.System(SMALL_DISC, {"death_max": 40}), [0.05, 1], 4)
    assert np.isnan(means({}, KEY)["density"][1])
    assert jax.grad(lambda rate: means({"death_max": rate}, KEY)["cell_count"][0])(40.0) < 0


IN_A_COMPILED_LOOP = """
import warnings, jax, jax.numpy as jnp, numpy as np, optax, cellca_jax as ca
system = ca.core.System(ca.Disc(radius=150))
means, key = ca.core.expected(system, [0.25], 4), jax.random.key(1)
count = lambda values, key: means(values, key)["cell_count"][0]
values, keys = {"gamma_max": 1.0, "a0": 80.0}, jax.random.split(key, 2)
plain = [jax.value_and_grad(count)(values, one) for one in keys]
for found in (
    jax.jit(jax.vmap(jax.value_and_grad(count), (None, 0)))(values, keys),
    jax.vmap(lambda key: (count(values, key), jax.jacfwd(jax.jit(count))(values, key)))(keys),
):
    np.testing.assert_allclose(jax.tree.leaves(found), np.transpose([*map(jax.tree.leaves, plain)]), 1e-5)
with warnings.catch_warnings(record=True) as warned:
    assert np.isnan(jax.jit(jax.grad(count))({"alpha": -1.0}, key)["alpha"])
assert "alpha=-1 is out of range" in str(warned[0].message)

# More calls than a device queues, with no wait between them.
optimiser, aim = optax.adam(optax.cosine_decay_schedule(0.2, 80), b1=0.5), count({"gamma_max": 2.0}, key)
@jax.jit
def step(rate, state, ballast):
    slope = jax.grad(lambda rate: jnp.log(count({"gamma_max": rate}, key) / aim) ** 2)(rate + ballast.sum())
    change, state = optimiser.update(slope, state)
    return rate + change, state
rate, state, zeros = jnp.float32(1), optimiser.init(jnp.float32(1)), jnp.zeros((600, 600))
for _ in range(80):
    rate, state = step(rate, state, zeros @ zeros)
assert abs(rate - 2) < 0.05, rate
"""


@pytest.mark.slow
def test_it_works_under_jit_and_vmap_and_in_a_loop_of_optax(tmp_path):
    (tmp_path / "unguarded.py").write_text(IN_A_COMPILED_LOOP)
    done = run_process([sys.executable, tmp_path / "unguarded.py"])
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


SYSTEM = core.System(SMALL_DISC, ranges={"alpha": (1, 2), "m": (3, 3)})


def _count(values, key=KEY):
    return core.expected(SYSTEM, 0.1, 2)(values, key)["cell_count"][0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jax.grad(_count)({"neighbours": 8.0}), "neighbours shapes the system.*no gradient"),
        (lambda: _count({"alpah": 1}), "Did you mean 'alpha'"),
        (lambda: _count({"alpha": 3}), "outside its range, 1 to 2"),
        (lambda: _count({"a0": np.nan}), "not a finite number"),
        (lambda: _count({"a0": np.ones(2)}), "Use jax.vmap"),
        (lambda: _count({}, 1), "not one key"),
        (lambda: _count({}, jax.random.split(KEY)), "not one key"),
        (lambda: jax.grad(_count)({"m": 3.0}), "m cannot move from 3"),
        (lambda: jax.hessian(_count)({"a0": 80.0}), "first derivatives only"),
        (lambda: core.expected(SMALL_DISC), "no system"),
        (lambda: core.expected(SYSTEM, [-1]), "before the start"),
        (lambda: core.expected(SYSTEM, []), "0 times"),
        (lambda: core.expected(SYSTEM, observables="wound_area"), "Unknown observable of this scenario"),
        (lambda: core.expected(SYSTEM, rings=5), "would hold no square"),
        (lambda: core.expected(SYSTEM, rings=[100, 50]), "rising radii"),
        (lambda: core.expected(SYSTEM, steps={"a0": 0}), "the step of a0"),
        (lambda: core.expected(SYSTEM, out="there"), "Unknown argument 'out'"),
        (lambda: core.expected(SYSTEM, 1, 1).gradient_error({"a0": 80}, KEY), "no scatter"),
        (lambda: core.expected(SYSTEM, np.ones(1000), 10**5)({}, KEY), "Lower replicas"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ca.InputError, match=words):
        call()
