import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import simulate
from hypothesis import given
from hypothesis import strategies as st
from reference import ENGINES

import cellca_jax as ca

GRID = ca.SizeGrid(1, 1000)
START = GRID.count([150.0, 300.0, 700.0])


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@jax.jit
def solved(values):
    return ca.solve_division(GRID, START, [0, 0.5, 6], *values)


def log_spread(values):
    counts = solved(values)[1:]
    return jnp.sum(counts * np.log(GRID.areas) ** 2 / counts.sum(axis=1, keepdims=True))


@given(st.floats(0, 20), st.floats(0, 2000), st.floats(0.1, 100), st.floats(0, 10))
def test_area_is_conserved_nothing_is_negative_and_gradients_are_finite(gamma_max, a0, m, sigma):
    values = jnp.array([gamma_max, a0, m, sigma])
    counts = np.asarray(solved(values))
    assert counts.min() >= 0
    np.testing.assert_allclose(counts @ GRID.areas, 1150, rtol=1e-12)
    assert np.isfinite(jax.grad(log_spread)(values)).all()


@pytest.mark.parametrize("f_min", [0.1, 0.25, 0.5])
def test_a_constant_rate_multiplies_cells_exponentially(f_min):
    grid = ca.SizeGrid(1e-6, 1000)
    counts = ca.solve_division(grid, grid.count([900]), [1], a0=0, f_min=f_min)
    assert counts.sum() == pytest.approx(math.exp(1.3), rel=1e-6)


def test_symmetric_division_gives_poisson_generations():
    grid = ca.SizeGrid(1024 / 2**20, 1024)
    counts = ca.solve_division(grid, grid.count([1024]), [1], a0=0, sigma=0)[0]
    expected = [math.exp(-1.3) * 2.6**k / math.factorial(k) for k in range(5)]
    np.testing.assert_allclose(counts[::-20][:5], expected, rtol=1e-3)


def test_gradients_agree_with_finite_differences():
    values = np.array([1.3, 80, 3, 0.125])
    steps = np.diag(values * 1e-5)
    differences = [
        (log_spread(values + step) - log_spread(values - step)) / (2 * step.sum()) for step in steps
    ]
    np.testing.assert_allclose(jax.grad(log_spread)(values), differences, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_gradients_stay_finite_under_vmap_with_empty_bins_and_tiny_sizes(x64):
    grid = ca.SizeGrid(1e-6, 1000, 8)

    def cells(values):
        return ca.solve_division(grid, grid.count([2e-6, 500]), [2], *values).sum()

    with jax.enable_x64(x64):
        values = jnp.array([[1.3, 80, 3, 0.125], [1.3, 900, 60, 0], [0, 0, 1, 5]])
        gradients = np.asarray(jax.vmap(jax.grad(cells))(values))
    assert np.isfinite(gradients).all()
    assert gradients[0, 0] > 0 > gradients[0, 1]


def test_each_kind_of_density_integrates_as_its_name_says():
    areas, counts = GRID.areas, np.asarray(solved(jnp.array([1.3, 80, 3, 0.125]))[2])
    assert np.trapezoid(GRID.density(counts, "number"), areas) == pytest.approx(counts.sum(), rel=1e-3)
    assert np.trapezoid(GRID.density(counts, "log-number"), np.log(areas)) == pytest.approx(
        counts.sum(), rel=1e-3
    )
    assert np.trapezoid(GRID.density(counts, "area-weighted"), areas) == pytest.approx(1150, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_the_equation_agrees_with_the_automaton_without_growth_and_migration(engine):
    with jax.enable_x64(False):
        result = simulate(
            ca.Box(), ca.Parameters(alpha=0, v_max=0), days=4, every=1, replicas=64, engine=engine
        )
    grid = ca.SizeGrid(990 / 2**8, 990, 60)
    counts = np.asarray(ca.solve_division(grid, 72 * grid.count([990]), result.time))
    error = result.cell_count.std("replica") / 8
    assert (abs(result.cell_count.mean("replica") - counts.sum(axis=1)) <= 4 * error + 1e-6).all()
    sizes = result.size_distribution.sum("replica").isel(time=-1)
    ours = np.interp(
        sizes.area_bin_high, grid.areas * math.exp(grid.spacing / 2), counts[-1].cumsum() / counts[-1].sum()
    )
    assert np.abs(sizes.cumsum() / sizes.sum() - ours).max() < 0.015
